"""Saved results: the archive, and each version of the format."""
