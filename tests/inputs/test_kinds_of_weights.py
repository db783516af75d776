"""Other packages' keywords for weights."""

import pytest
from support.inputs import frame, refused

import gmmselect as gs


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("freq_weights", "not counts.*repeat the rows"),
        ("fweight", "not counts"),
        ("var_weights", "inverse variances"),
        ("aweights", "inverse variances"),
        ("pweights", "robust or clustered"),
        ("sample_weight", "not counts"),
    ],
)
def test_the_error_says_what_weights_are(keyword, advice):
    data = frame()
    with refused(advice):
        gs.LinearIV.from_formula("y ~ [x1 ~ z1]", data, **{keyword: "wt"})
    with refused(advice):
        gs.FMSC(data.y, data.x1, data.z1, suspect=data.z2, **{keyword: data.wt})
