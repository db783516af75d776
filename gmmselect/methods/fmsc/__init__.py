"""The focused moment selection criterion (DiTraglia 2016)."""
