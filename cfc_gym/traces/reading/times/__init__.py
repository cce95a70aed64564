"""Stage 3: which columns hold the time, and the time of each row."""
