"""What only a whole panel can tell: pooled estimates, the series that are extreme together, and what has changed."""
