"""Take one cell from its observations to a selected level, by Wan and Davis's method."""
