"""Convex function chasing for Gymnasium."""
