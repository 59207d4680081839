"""Format results as sentences and terminal tables, in the units of the user's data."""
