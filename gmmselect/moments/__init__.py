"""One pass over the rows, covariance kinds, and fits of many candidates at once."""
