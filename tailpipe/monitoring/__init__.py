"""Keep a rolling store up to date: join new rows to its history, and follow a book's value at risk."""
