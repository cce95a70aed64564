"""Convex sets as costs: zero inside, and infinite outside."""
