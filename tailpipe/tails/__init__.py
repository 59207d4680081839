"""The fitted tail: the angular distribution above the threshold, with its band, its structure and samples from it."""
