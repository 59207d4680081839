"""Select thresholds: for one cell in memory, or for a whole panel into a store."""
