"""Linear candidates that differ in their regressors: `optional()` and `left_out="control"`."""
