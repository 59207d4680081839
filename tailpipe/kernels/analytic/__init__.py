"""The path without drawing: the moments of each level, and the mean p-value that follows from them."""
