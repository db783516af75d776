"""The public models, and the adapter to statsmodels' GMM base."""
