"""Every setting, declared once with its default, check and help text. Standard library only."""
