"""Alerts of a rolling store: detect them, log them, announce each once, and word them."""
