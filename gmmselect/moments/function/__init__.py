"""Moments from a user's function."""
