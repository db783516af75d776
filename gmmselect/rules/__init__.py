"""The papers' criteria and weights, as functions of small arrays."""
