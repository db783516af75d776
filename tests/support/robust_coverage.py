"""The robust tests' p-values at the truth, over many samples.

The tests don't depend on the rule that chooses among the suspects, so no rule is run.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from support.weak_designs import TRUTH, exponential_model

from gmmselect.data.columns import Columns
from gmmselect.errors import quiet
from gmmselect.inference.robust.expansions import MomentsExpansion
from gmmselect.inference.robust.methods import ROBUST_METHODS
from gmmselect.inference.robust.restricted_estimates import RestrictedEstimates
from gmmselect.inference.robust.restricted_linear import LinearRestrictedModel
from gmmselect.inference.robust.restricted_nonlinear import NonlinearRestrictedModel
from gmmselect.inference.robust.statistics import RobustStatistics, robust_statistics
from gmmselect.moments.covariance.kinds import Covariance
from gmmselect.moments.linear.moments import LinearMoments
from gmmselect.moments.linear.products import LinearProducts
from gmmselect.moments.linear.system import build_system
from gmmselect.moments.products import DenseReducedForm, MomentsAndJacobian, block_diagonal
from gmmselect.moments.wild import RademacherSigns

TRUSTED, SUSPECT, AT_TRUTH = np.array([False]), np.array([True]), np.array([TRUTH])


def biases(nobs):
    """A valid suspect, one whose bias is two standard errors, and one that is half error."""
    return {"none": 0.0, "local": 2 / np.sqrt(nobs), "gross": 1.0}


def _judged(stats):
    return pd.DataFrame(
        {name: ROBUST_METHODS[name].evaluate(stats)[1] for name in ("ar", "clr", "guided")}
    )


def pvalues_by_bias(design, seeds):
    """AR, CLR, and the guided test for each of `biases`, with one regressor and the score form.

    The sums over rows are formed here, so that no model is built for a sample.
    """
    means, covs, bias = [], [], np.array(list(biases(design.nobs).values()))[:, None]
    for seed in seeds:
        data = design.arrays(np.random.default_rng(seed))
        named = [data[name] for name in ("y", "x", "z1", "z2", "z3")]
        rows, w = np.vstack([*named, data["s"] + bias * data["u"]]), data["w"] - data["w"].mean()
        rows -= rows.mean(axis=1, keepdims=True) + np.outer(rows @ w / (w @ w), w)
        rows[0] -= TRUTH * rows[1]
        scores = (rows[:2, None] * rows[2:]).reshape(12, -1)
        if design.clusters:
            scores = np.add.reduceat(scores, np.unique(data["group"], return_index=True)[1], axis=1)
        means.append(scores.sum(axis=1).reshape(2, 6))
        covs.append((scores @ scores.T).reshape(2, 6, 2, 6).swapaxes(1, 2))
    means, covs, found = np.array(means), np.array(covs), {}
    for j, name in enumerate(biases(1)):
        own = [0, 1, 2, 3 + j]
        samples = zip(means[..., own], covs[..., own, :][..., own], strict=True)
        each = (
            MomentsAndJacobian.of(DenseReducedForm(mean, np.eye(3), np.eye(2), cov))
            for mean, cov in samples
        )
        covariance = Covariance("HC0", design.nobs)
        found[name] = _judged(
            RobustStatistics.joined([robust_statistics(terms, covariance) for terms in each])
        )
    return found["none"][["ar", "clr"]].assign(
        **{name: own["guided"] for name, own in found.items()}
    )


def linear_pvalues(design, seeds, wald=False, bootstrap=None):
    """AR, CLR and guided for any `WeakBaseline`. The formula is read only once."""
    with quiet():
        fit, stats = design.fit(seeds[0]).record, []
    template, weights = fit.moments.system.design, fit.procedure.targets.linear
    names = template.columns.names
    for seed in seeds:
        data = design.arrays(rng := np.random.default_rng(seed)) | {
            "Intercept": np.ones(design.nobs)
        }
        columns = Columns.of(names, np.array([data[name] for name in names]).T)
        moments = LinearMoments(build_system(replace(template, columns=columns)), fit.covariance)
        products = LinearProducts(moments, TRUSTED, SUSPECT, weights, wald)
        draws = bootstrap and products.draws(RademacherSigns.of(fit.covariance, bootstrap, rng))
        rows = block_diagonal(weights[:1], np.eye(1))
        stats.append(LinearRestrictedModel(products, rows, draws).statistics(AT_TRUTH))
    return _judged(RobustStatistics.joined(stats))


def function_pvalues(nobs, strength, bias, seeds):
    """The same for the exponential model. A sample whose baseline has no estimate is left out."""
    with quiet():
        fit, stats = exponential_model(0, nobs, 100).fit(target="b", estimator="gmm").record, []
        for seed in seeds:
            specification = exponential_model(seed, nobs, strength, bias)._specification
            moments = specification.moments(fit.covariance, fit.estimation)
            if (baseline := moments.baseline).converged[0]:
                start = baseline.params[0], baseline.variance(np.eye(2))[0] / nobs
                expansion = MomentsExpansion(moments, TRUSTED, SUSPECT, wald=False)
                estimates = RestrictedEstimates(expansion, fit.procedure.targets, *start)
                restricted = NonlinearRestrictedModel(expansion, estimates, "target")
                stats.append(restricted.statistics(AT_TRUTH))
    return _judged(RobustStatistics.joined(stats))
