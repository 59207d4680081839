"""Infer the structure of a table: where it lies in the file, and which parts are names, dates and numbers."""
