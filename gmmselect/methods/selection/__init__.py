"""Selection of valid or relevant moments (Andrews 1999)."""
