"""The loops of the estimates that follow above a level."""
