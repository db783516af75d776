"""Intervals that allow for the choice of moments."""
