"""Limit distributions, intervals and sensitivity."""
