"""A grid of trainings, each with a study of its own."""
