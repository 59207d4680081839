"""What a user asks of `chance` and of the risk model: limits, books of positions, and the form of the answers."""
