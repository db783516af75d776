"""Moments that are known only by their mean, derivative and covariance at one point."""
