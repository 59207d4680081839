"""Declare each setting once, with its default, its check and its help text."""
