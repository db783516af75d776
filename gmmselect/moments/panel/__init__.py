"""The moments of a dynamic panel, whose independent rows are its units."""
