"""Which candidates get fitted, and on which rows."""
