"""The papers' data.

`consumption` works offline. The other loaders read their file from the folder that the
environment variable ``GMMSELECT_DATA`` names. When it is not set, they download the file once,
check it, and keep it in the user's cache.
"""

from gmmselect.datasets.loaders import automobiles, consumption, malaria, schooling

__all__ = ["automobiles", "consumption", "malaria", "schooling"]
