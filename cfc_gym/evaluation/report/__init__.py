"""Findings in words, tables and plots, for the terminal and the HTML page alike."""
