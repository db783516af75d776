"""Choosing or averaging first stages, among many valid instruments."""
