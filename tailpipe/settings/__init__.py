"""Declare each setting once, with its default, its parser and its help text."""
