"""One model for tomorrow: volatilities, moving correlations and a joint tail, which make one law."""
