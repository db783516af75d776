"""Join a model to the sensitivity analysis."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from gmmselect.arguments import probability
from gmmselect.arrays import Vector
from gmmselect.design.targets import Targets
from gmmselect.errors import GmmSelectError, listed, unknown, warn
from gmmselect.inference.sensitivity import bias_aware_critical, max_bias
from gmmselect.moments.fits import Fits
from gmmselect.moments.linear import LinearFits, LinearMoments
from gmmselect.search.candidates import Candidates, labels
from gmmselect.search.procedure import target_gradient, target_values
from gmmselect.search.scan import scan_candidates

#: A bias that can move the residuals by this share of their own size is no longer local.
_LOCAL = 1 / 3


def sensitivity_frame(
    moments: LinearMoments,
    candidates: Candidates,
    targets: Targets,
    bounds: Any,
    alpha: float,
    df: int | None,
) -> pd.DataFrame:
    """Each candidate's worst-case bias and bias-aware interval; `df` asks for Student's t."""
    if len(targets.names) > 1:
        raise GmmSelectError(
            f"sensitivity() takes one target at a time; got {listed(targets.names)}."
        )
    alpha, system = probability("alpha", alpha), moments.system
    reference = moments.baseline if len(moments.baseline) else moments.full
    assert isinstance(reference, LinearFits)
    error_sd = float(np.sqrt(system.mean_square(reference.residuals)[0]))
    correlations = _by_block(bounds, moments)[system.block_of[system.n_baseline :]]
    gradient = target_gradient(targets, reference)

    def statistics(fits: Fits) -> dict[str, np.ndarray]:
        assert isinstance(fits, LinearFits)
        return {
            "estimate": target_values(targets, fits)[:, 0],
            "std_err": fits.std_errors(gradient)[:, 0],
            "max_bias": error_sd * max_bias(fits, fits.loading(gradient), correlations)[:, 0],
            "distortion": np.linalg.norm(
                max_bias(fits, fits.estimate.loading, correlations), axis=1
            ),
        }

    found = scan_candidates(moments, candidates, statistics)
    if found["distortion"].max() > _LOCAL:
        warn(
            "These bounds allow a bias that could move the residuals by "
            f"{found['distortion'].max():.0%} of their standard deviation, which the bounds are "
            "measured in. The intervals are guaranteed only for small correlations, of order "
            f"1/√n = {moments.nobs**-0.5:.2g}: read them as a rough guide, or tighten the bounds."
        )
    index = pd.Index(labels(found.membership, moments.block_names), name="candidate")
    frame = pd.DataFrame({name: found[name] for name in ("estimate", "std_err", "max_bias")}, index)
    frame["max_amse"] = moments.nobs * (found["max_bias"] ** 2 + found["std_err"] ** 2)
    ratio = found["max_bias"] / found["std_err"]
    if df is None:
        critical = bias_aware_critical(ratio, alpha, special.ndtr, -special.ndtri(alpha / 2))
    else:
        conventional = -float(special.stdtrit(df, alpha / 2))
        critical = bias_aware_critical(ratio, alpha, lambda x: special.stdtr(df, x), conventional)
    reach = critical * found["std_err"]
    return frame.assign(lower=found["estimate"] - reach, upper=found["estimate"] + reach)


def _by_block(bounds: Any, moments: LinearMoments) -> Vector:
    blocks = list(moments.block_names)
    if isinstance(bounds, Mapping | pd.Series):
        written = [block.name for block in moments.system.design.blocks]
        given = dict(bounds.items())
        for name in set(given) - set(written):
            raise GmmSelectError(unknown("block", name, written))
        if missing := [name for name in blocks if name not in given]:
            raise GmmSelectError(
                f"bounds lacks the block {listed(missing)}. Give each block a bound; 0 trusts it."
            )
        values = [given[name] for name in blocks]
    else:
        values = [bounds] * len(blocks)
    if not all(
        isinstance(value, Real) and value is not True and 0 <= float(value) <= 1 for value in values
    ):
        raise GmmSelectError(
            "bounds are absolute correlations with the error: one number from 0 to 1, or a dict of "
            f"them by block. Got {bounds!r}."
        )
    return np.array(values, dtype=float)
