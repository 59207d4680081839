"""Work out what a table means: where it lies, and which parts are names, dates and numbers."""
