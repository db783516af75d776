"""Saved results: the archive, the current format, and migrations from the older ones."""
