"""The papers' data."""
