"""What a user asks of `chance` and of the risk model: limits, portfolios, and the form of the answers."""
