"""The census table's eight sets, against pyfixest on the largest alone; and absorbed effects."""

import pandas as pd
from harness import case, faster, measure, times
from numpy.testing import assert_allclose


def ours():
    from support.census import SETS, with_regions

    import gmmselect as gs

    data, formula = with_regions(gs.datasets.schooling())

    def work():
        model = gs.ModelAveraging.from_formula(formula, data, candidates=SETS)
        results = model.fit(criterion="rmsc", cov_type="HC1")
        return results.candidate_params.loc["Y + S", "education"], results.candidate_bse.loc[
            "Y + S", "education"
        ]

    return work


def peer():
    import pyfixest

    import gmmselect as gs

    data = gs.datasets.schooling()
    cells = [pd.get_dummies(data[name], drop_first=True) for name in ("yob", "sob")]
    cells = pd.concat([*cells, pd.Series(True, data.index)], axis=1).to_numpy()
    columns = [(data["qob"] == quarter) & cell for quarter in (2, 3, 4) for cell in cells.T]
    dummies = pd.DataFrame({f"z{j}": column.astype("int8") for j, column in enumerate(columns)})
    data, formula = data.join(dummies), f"lwage ~ 1 | yob + sob | education ~ {' + '.join(dummies)}"

    def work():
        fit = pyfixest.feols(formula, data, vcov="hetero")
        return fit.coef()["education"], fit.se()["education"]

    return work


@case
def census():
    mine, theirs = measure(ours, repeats=3), measure(peer, repeats=3)
    assert_allclose(mine.answer, theirs.answer, rtol=1e-5)
    name = f"pyfixest, largest set ({theirs.megabytes:,.0f} MB)"
    yield faster("Census: eight sets, robust errors", mine, name, theirs.seconds, 5, within=1)


def interactions(controls, absorb):
    import gmmselect as gs

    data = gs.datasets.schooling()
    formula = f"lwage ~ {controls} + [education ~ C(qob):C(yob) + C(qob):C(sob)]"

    def work():
        results = gs.LinearIV.from_formula(formula, data, absorb=absorb).fit(cov_type="HC1")
        return results.params["education"], results.bse["education"], results.df_resid

    return work


@case
def census_absorbed():
    absorbed = measure(interactions, "1", ["yob", "sob"])
    plain = measure(interactions, "C(yob) + C(sob)", None)
    assert_allclose(absorbed.answer, plain.answer, rtol=1e-8)
    work = "Census: 180 dummy instruments, two effects absorbed"
    yield times(work, absorbed, "`C()` controls", plain, 1.5, within=2)
