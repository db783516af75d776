"""Each `cov_type`: its options, its sums, its corrections, and when to distrust it."""
