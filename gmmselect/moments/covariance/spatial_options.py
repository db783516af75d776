"""The options of Conley's covariance, matched to the rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from gmmselect.arguments import positive
from gmmselect.arrays import Mask, Vector
from gmmselect.data.groups import described, read_column
from gmmselect.data.missing import joined_gaps
from gmmselect.data.values import as_numbers
from gmmselect.design.sample import Sample
from gmmselect.errors import DataError, GmmSelectError, listed, one_of, warn
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.covariance.places import SPATIAL_KERNELS, Places

PLACE_OPTIONS = ("lat", "lon", "cutoff")
#: No test holds on fewer independent areas.
FEWEST_AREAS = 3
_DEGREES = {"lat": (-90, 90), "lon": (-360, 360)}


def read_conley(options: Mapping[str, Any], sample: Sample) -> tuple[Covariance, Mask]:
    """The covariance on all rows, and which rows lack a coordinate."""
    if absent := [name for name in PLACE_OPTIONS if name not in options]:
        raise GmmSelectError(
            f"cov_type='conley' needs {listed(absent)} in cov_kwds: each row's place in degrees, "
            "and the distance in km beyond which rows are independent. For example, "
            "cov_kwds={'lat': 'latitude', 'lon': 'longitude', 'cutoff': 100}."
        )
    kernel = one_of("kernel", options.get("kernel", "uniform"), SPATIAL_KERNELS)
    lat, lon = (_degrees(name, options[name], sample) for name in _DEGREES)
    _refuse_mixed_up(options, lat, lon)
    places = Places(lat, lon, positive("cutoff", options["cutoff"]))
    return Covariance("conley", len(lat), kernel=kernel, places=places), np.isnan(lat + lon)


def _refuse_mixed_up(options: Mapping[str, Any], lat: Vector, lon: Vector) -> None:
    """Slips that leave both coordinates in range, and every distance wrong."""
    specs = options["lat"], options["lon"]
    north, east = (spec if isinstance(spec, str) else getattr(spec, "name", "") for spec in specs)
    if str(north).lower().startswith(("lon", "lng")) and str(east).lower().startswith("lat"):
        raise DataError(f"lat={north!r} and lon={east!r} look swapped. Exchange them.")
    if np.array_equal(lat, lon, equal_nan=True) and np.isfinite(lat).any():
        raise DataError("lat and lon hold the same values. Give each its own column.")


def _degrees(name: str, spec: Any, sample: Sample) -> Vector:
    column = read_column(spec, sample, name)
    label, (low, high) = described(column, name), _DEGREES[name]
    values = np.array(as_numbers(column, label), dtype=float)
    if len(outside := values[(values < low) | (values > high)]):
        raise DataError(
            f"{label} must be in degrees, from {low} to {high}, but holds {outside[0]:g}. Check "
            "that lat and lon are not swapped, and convert projected coordinates to degrees, and "
            "codes for missing values to NaN."
        )
    return values


def coordinate_gaps(places: Places, options: Mapping[str, Any]) -> dict[str, Mask]:
    """Where each coordinate that has gaps is missing, under its column's name."""
    return joined_gaps(
        (options[name] if isinstance(options[name], str) else name, np.isnan(values))
        for name, values in (("lat", places.lat), ("lon", places.lon))
    )


def check_cutoff(places: Places) -> None:
    """Refuse a cut-off that joins most rows, whose scores sum to zero. Warn if it joins none."""
    if places.sites.n_levels < FEWEST_AREAS:
        raise DataError(
            f"Conley errors need at least {FEWEST_AREAS} distinct places, and lat and lon give "
            f"{places.sites.n_levels}. Use finer coordinates, or cov_type='HC0'."
        )
    if places.n_pieces < FEWEST_AREAS:
        raise DataError(
            f"Over a third of all pairs of rows lie within cutoff={places.cutoff:g} km of each "
            f"other, which leaves fewer than {FEWEST_AREAS} independent areas: too few to estimate "
            "a variance. Use a shorter cutoff, in km, with lat and lon in degrees."
        )
    if not places.n_pairs:
        warn(
            f"No two distinct places lie within cutoff={places.cutoff:g} km of each other, so the "
            "errors allow for no correlation between places. Raise cutoff, which is in km."
        )
