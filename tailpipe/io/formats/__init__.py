"""Convert the bytes of each file format to rows of text or to typed columns."""
