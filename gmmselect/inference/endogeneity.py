"""Whether the endogenous regressors need instruments, judged by the trusted ones."""

from contextlib import suppress

import numpy as np

from gmmselect.errors import GmmSelectError, IdentificationError, room_for
from gmmselect.fitting.fit import Fit
from gmmselect.moments.block_tests import BlockTest
from gmmselect.moments.interface import Fits
from gmmselect.moments.linear.endogeneity import regressor_test
from gmmselect.moments.linear.jackknife.moments import RowMoments
from gmmselect.moments.linear.moments import LinearFits

#: A summary does not wait for a robust test with more rows × instruments² than this.
_QUICK_WORK = 1e9


def endogeneity_test(fit: Fit) -> BlockTest:
    """The test, however long it takes. After a choice, its `block` says what it rests on."""
    if (stored := fit.known.get("endogeneity")) is not None:
        return stored
    fit.specification.require_source("endogeneity_test()")
    with room_for("endogeneity_test()", "Use fewer instruments."):
        return _least_significant(fit, _trusted_sets(fit))


def quick_endogeneity_test(fit: Fit) -> BlockTest | None:
    """The test for a summary or a file; None if it is slow or cannot be had."""
    if "endogeneity" in fit.known:
        return fit.known["endogeneity"]
    is_linear = fit.about.has_first_stage and fit.specification.source is not None
    if is_linear and not isinstance(fit.moments, RowMoments):
        with suppress(GmmSelectError):
            sets = _trusted_sets(fit)
            work = fit.about.nobs * int(sets[0].rank[0]) ** 2
            if fit.moments.covariance.homoskedastic or work <= _QUICK_WORK:
                return _least_significant(fit, sets)
    return None


def _least_significant(fit: Fit, sets: list[LinearFits]) -> BlockTest:
    name = ""
    if fit.procedure.chooses:
        name = "the baseline" if fit.procedure.judges_validity else "all the instruments"
    return max((regressor_test(fits, name) for fits in sets), key=lambda test: test.pvalue)


def _trusted_sets(fit: Fit) -> list[LinearFits]:
    """After a choice by validity, each reading of the baseline; otherwise all that is in use."""
    moments, procedure = fit.moments.dense, fit.procedure
    sets: list[Fits] = [moments.baseline]
    if not procedure.judges_validity:
        blocks = moments.used_blocks if procedure.chooses else fit.decision.scan.membership[0]
        own = fit.specification.linear_source("endogeneity_test()").self_instrumenting()
        sets = [moments.fit_one(blocks & ~np.isin(moments.block_names, own) if own else blocks)]
    if not len(sets[0]):
        raise IdentificationError(
            "endogeneity_test() compares OLS with instruments that are trusted before any choice, "
            "and here those do not identify the model. Put only the doubtful instruments in "
            "suspect(), or ask a candidate(label), which takes its own as valid."
        )
    if procedure.judges_validity:
        sets += [own.moments.baseline for own in fit.trusted_candidates[1:] if own.is_baseline]
    plain = [fits.unrestricted() for fits in sets]
    return [fits for fits in plain if isinstance(fits, LinearFits)]
