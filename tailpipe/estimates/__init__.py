"""Estimate what follows above a selected level: the angular law and the coefficients of tail dependence."""
