"""Test the joint probabilities out of sample, beside counting and the Gaussian and t copulas."""
