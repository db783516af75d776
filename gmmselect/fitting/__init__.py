"""Run a procedure on a model, check it, and keep the `Fit` record."""
