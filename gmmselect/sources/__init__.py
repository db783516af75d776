"""What stands behind a model, with one file for each kind: rows, or a moment function."""
