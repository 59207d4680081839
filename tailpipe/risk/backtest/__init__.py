"""Walk the model through a history, row by row, and score it beside the usual rivals."""
