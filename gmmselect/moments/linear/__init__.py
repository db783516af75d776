"""Linear moments: one pass over the rows, then every candidate from small matrices."""
