"""Prepare a panel for analysis: transform it, check its quality, and extract each cell's observations."""
