"""The risk model's three stages (GJR-GARCH volatility, DCC correlation, joint tail) and their joint distribution."""
