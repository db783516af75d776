"""Averaging over sets of moments (Martins and Gabriel 2014)."""
