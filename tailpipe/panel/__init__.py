"""Make a panel ready for analysis: rebase it, check it, and cut each cell's observations from it."""
