"""A study: every method on the same episodes, under each shift."""
