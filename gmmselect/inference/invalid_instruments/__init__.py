"""Intervals that need only the valid instruments to be the largest group that agrees."""
