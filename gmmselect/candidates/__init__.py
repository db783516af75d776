"""Which sets of moments get fitted, and how they are scored."""
