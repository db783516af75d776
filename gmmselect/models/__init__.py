"""The public model and results classes."""
