"""Read a file or a Python object into a (time, series) array. Every function takes its data in through here."""
