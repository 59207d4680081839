"""The risk model: joint probabilities, value at risk and scenarios for the next day, given today's volatility."""
