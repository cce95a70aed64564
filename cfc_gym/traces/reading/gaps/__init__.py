"""Stage 5: rows into order and onto a regular step."""
