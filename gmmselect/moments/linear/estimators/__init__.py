"""Estimators of linear models."""
