"""The probability of joint extremes on an average day, from one cell or a store, and return curves."""
