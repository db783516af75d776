"""Each public model's rule from start to end: moments in, weights on candidates out."""
