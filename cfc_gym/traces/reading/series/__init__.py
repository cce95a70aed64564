"""Stage 4: the values to read, as named series."""
