"""Instruments that are known by their estimated associations, from two independent samples."""
