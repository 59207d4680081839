"""Select a threshold level from one cell's observations, by the method of Wan and Davis (2019)."""
