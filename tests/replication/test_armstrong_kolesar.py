"""Armstrong and Kolesár's (2021) average markup, against the R package GMMSensitivity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gmmselect as gs

DEMAND, EXCLUDED = [*range(5, 13)], [*range(5, 13), *range(19, 31)]
# Estimate, bias, standard error, half-length, estimate by MSE, least bound and efficiency. Under
# "inf" the least bounds and the last efficiency are not that package's, which searches locally.
ONE = [0.356406, 0.002490, 0.018687, 0.036948, 0.356431, 10.205451, 0.85934]
KNOWN = [
    *(([5], norm, ONE) for norm in (1, 2, "inf")),
    (DEMAND, 1, [0.110458, 0.012772, 0.025753, 0.056096, 0.101569, 9.936159, 0.95038]),
    (DEMAND, "inf", [0.284303, 0.013144, 0.020345, 0.046923, 0.269148, 1.965670, 0.96372]),
    (EXCLUDED, 2, [0.559880, 0.062959, 0.022687, 0.100276, 0.576353, 5.057148, 0.97044]),
    (EXCLUDED, "inf", [0.620996, 0.032576, 0.023807, 0.071736, 0.651919, 1.257937, 0.97489]),
]


@pytest.mark.filterwarnings("ignore:The data reject")
@pytest.mark.parametrize(("columns", "norm", "known"), KNOWN)
def test_the_average_markup(markups, columns, norm, known):
    blp, bound = markups, len(columns) ** (1 / float(norm))
    directions = (blp.ZZ * (blp.perturb.abs() / blp.sdZ)).iloc[:, columns]

    def analysis(cov, criterion="length"):
        model = gs.FMSC.from_summary(blp.g_init, blp.G, cov, blp.n, 0 * blp.H)
        options = {"norm": norm, "directions": directions, "criterion": criterion}
        return model.bias_aware(lambda change: blp.h_init + blp.H @ change, bound, **options)

    best = analysis(blp.Sig)
    found = [best.estimate, best.max_bias, best.std_err, best.upper - best.estimate]
    found.append(analysis(blp.Sig, "mse").estimate)
    found.append(bound * analysis(np.linalg.inv(blp.W)).least_multiple)
    assert_allclose([*found, best.efficiency], known, atol=1e-5, rtol=0)


def test_j_under_the_authors_weight(markups):
    blp = markups
    results = gs.GMM.from_summary(blp.g_init, blp.G, np.linalg.inv(blp.W), blp.n, 0 * blp.H).fit()
    assert results.jval == pytest.approx(426.7276, abs=1e-4)
