"""What stands behind a model: rows, a moment function, a summary or a panel."""
