"""The moments of several equations, each a formula or a residual with its instruments."""
