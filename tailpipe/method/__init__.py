"""The method for one cell, on NumPy arrays."""
