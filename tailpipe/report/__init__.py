"""Write the report, a single HTML page."""
