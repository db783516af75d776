"""The problem as plain arrays, with one file for each way in, and the targets."""
