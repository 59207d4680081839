"""Keep a rolling store up to date: join new data to its history, and track a portfolio's value at risk."""
