"""Stage 2: the one table in a source, upright, with a name for each column."""
