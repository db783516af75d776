"""The papers' data.

`consumption` works offline. The other loaders read their file from the folder that the
environment variable ``GMMSELECT_DATA`` names. When it is not set, they download the file once,
check it, and keep it in the user's cache.
"""

from gmmselect.datasets.loaders import (
    automobiles,
    blood_pressure,
    consumption,
    employment,
    malaria,
    markups,
    patents,
    schooling,
    trade_shock,
    trade_shock_sectors,
)

__all__ = [
    "automobiles",
    "blood_pressure",
    "consumption",
    "employment",
    "malaria",
    "markups",
    "patents",
    "schooling",
    "trade_shock",
    "trade_shock_sectors",
]
