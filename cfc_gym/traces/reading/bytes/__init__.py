"""Stage 1: a path to bytes, unpacked, and bytes to text."""
