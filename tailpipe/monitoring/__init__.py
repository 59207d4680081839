"""Follow a rolling store over time: join new rows to its history, and find and announce alerts."""
