"""Detect the alerts of a rolling store, log them, announce each once, and format them as messages."""
