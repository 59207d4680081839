"""Turn the bytes of each file format into rows of text or typed columns."""
