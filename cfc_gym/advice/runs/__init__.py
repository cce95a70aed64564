"""What training stores: the run folder, and what it remembers of its data."""
