"""Estimates of the tail: the angular distribution, tail dependence coefficients, margins and joint probabilities."""
