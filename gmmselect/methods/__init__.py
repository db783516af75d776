"""Each method from start to end, with its formulas: moments in, weights on candidates out."""
