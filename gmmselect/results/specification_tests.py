"""Tests of each block, and the table of first stages."""

from __future__ import annotations

from dataclasses import astuple
from functools import partial

import numpy as np
import pandas as pd

from gmmselect.errors import IdentificationError, NotAvailableError, listed
from gmmselect.fitting.fit import Fit
from gmmselect.labels import UNAVAILABLE
from gmmselect.moments.block_tests import block_tests
from gmmselect.moments.conventional import cdf
from gmmselect.moments.covariance.sectors import NO_TEST_OF_CONTROLS
from gmmselect.moments.linear.first_stage import first_stage
from gmmselect.moments.linear.moments import LinearFits
from gmmselect.moments.linear.reduced_form import reduced_form
from gmmselect.report.builders import EstimateFrames, comparison_table
from gmmselect.report.layout import Style
from gmmselect.report.marks import named
from gmmselect.report.table import Table
from gmmselect.results import wording
from gmmselect.results.long_lists import folded_parameters
from gmmselect.results.table_notes import facts


def block_test_frame(fit: Fit) -> pd.DataFrame:
    """By block, the difference in J."""
    if not fit.about.block_names:
        by_term = fit.about.term_tests(fit.diagnostics)
        if by_term is not None:
            return by_term
    source = fit.specification.require_source("block_tests()")
    blocks = fit.moments.used_blocks if fit.procedure.chooses else fit.decision.scan.membership[0]
    moments = fit.moments.dense
    names = np.array(moments.block_names)
    own = source.self_instrumenting()
    if own:
        moments.covariance.require_rows(f"The block test of {listed(own)}, an endogeneity test,")
    unused = [name for name in own if not (fit.procedure.chooses or name in names[blocks])]
    if not (blocks.any() or unused):
        raise NotAvailableError(
            f"This fit has no block to test. Mark the doubtful {fit.about.moment_word}s as "
            "suspect, or test them all at once with jtest()."
        )
    tests = [astuple(test) for test in block_tests(moments, blocks)] if blocks.any() else []
    for name in unused:
        added = block_tests(moments, blocks | (names == name))
        tests += [astuple(test) for test in added if test.block == name]
    tests.sort(key=lambda test: moments.block_names.index(test[0]))
    if not tests:
        raise IdentificationError(
            f"No block can be tested: without any one of "
            f"{listed(np.array(moments.block_names)[blocks])}, the parameters are not identified. "
            "Use smaller blocks, or jtest()."
        )
    return pd.DataFrame(tests, columns=["block", "statistic", "df", "pvalue"]).set_index("block")


def first_stage_table(fit: Fit, style: Style) -> Table:
    """A column for each first stage, and one for the reduced form."""
    if not fit.diagnosed_focus:
        raise NotAvailableError("This set keeps no endogenous regressor, so it has no first stage.")
    fit.specification.require_source("first_stage_table()")
    fits = fit.diagnosed.dense.unrestricted()
    assert isinstance(fits, LinearFits)
    found, stage, kind = reduced_form(fits), first_stage(fits), fit.uncertainty
    heads = pd.Index(found.equations)
    df = kind.t_df(fit.about) if kind.cluster_counts or kind.n_groups else found.df_resid
    errors = found.errors
    if fit.lack_errors is not None:
        controls = np.array(fit.about.param_names)[fit.lack_errors]
        errors = np.where(np.isin(found.names, controls), np.nan, errors)
    pvalues = 2 * cdf(-np.abs(found.coefficients / errors), df if kind.use_t else None)
    parts = [pd.DataFrame(x, heads, found.names) for x in (found.coefficients, errors, pvalues)]
    strength = {
        "Partial R²": stage.partial_r2,
        "F": stage.f,
        f"{stage.kind.title()} F": stage.strength,
    }
    statistics = pd.DataFrame(strength, heads[:-1])
    if stage.reason:
        statistics = statistics.astype(object).where(statistics.notna(), UNAVAILABLE + stage.reason)
    statistics = statistics.reindex(heads)
    statistics.insert(0, "N", fit.about.nobs)
    whose = "full" if fit.decision.selected is None else "chosen"
    notes = [
        f"OLS on the instruments{f' of the {whose} set' if fit.procedure.chooses else ''} and the "
        f"controls. The column {named(heads[-1])} is the reduced form. "
        + wording.covariance_note(kind).replace("errors", "errors, in parentheses,", 1)
    ]
    if fit.lack_errors is not None and fit.lack_errors.any():
        notes += facts([NO_TEST_OF_CONTROLS])
    if fit.about.absorbed:
        notes.append(f"Absorbed effects: {listed(map(named, fit.about.absorbed))}.")
    if len(exact := heads[np.flatnonzero(np.isnan(found.errors).all(axis=1))]):
        notes.append(
            f"The instruments fit {listed(map(named, exact))} exactly, so there are no errors."
        )
    if fit.procedure.chooses:
        notes.append("They take the instruments as chosen in advance.")
    cautions = facts(fit.cautions)
    build = partial(comparison_table, title="First stages and reduced form", style=style)
    table = build(EstimateFrames(*parts), statistics, notes=[*notes, *cautions])
    names, folded = folded_parameters(found.names, found.names[: found.n_instruments][:20], "")
    if not folded:
        return table
    brief = EstimateFrames(*(part[names] for part in parts))
    return table.printed_as(build(brief, statistics, notes=[*notes, *folded, *cautions]))
