import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IVGMM
from numpy.testing import assert_allclose
from scipy import stats
from support import slow
from support.designs import COVARIANCES, block_formula, blocks_of, matrices, random_frame, terms

import gmmselect as gs
from gmmselect.simulation import ChoosingIVs, Design, Estimate, run
from gmmselect.simulation.designs import frame

DATA = random_frame(12, n_endog=2, invalid=0.4)
MODEL = gs.MomentSelection.from_formula(block_formula(2), DATA)
pytestmark = pytest.mark.filterwarnings("ignore::gmmselect.UnreliableChoiceWarning")


@pytest.mark.parametrize("center", [True, False])
@pytest.mark.parametrize("cov", COVARIANCES)
def test_j_and_the_estimates_agree_with_the_formulas_written_slowly(cov, center):
    results = MODEL.fit(center=center, **COVARIANCES[cov])
    for label, row in results.candidates.iterrows():
        y, X, Z = matrices(DATA, 2, blocks_of(label))
        beta, _, j = slow.two_step(y, X, Z, slow.kernel(DATA, cov), center)
        df, clusters = Z.shape[1] - 5, DATA["g"].nunique()
        pvalue = stats.chi2.sf(j, df)
        if cov == "cluster" and center:
            pvalue = stats.f.sf(j * (clusters - df) / (clusters * df), df, clusters - df)
        assert_allclose(results.candidate_params.loc[label], beta)
        assert_allclose(
            row[["j", "df", "pvalue", "criterion"]],
            [j, df, pvalue, j - df * np.log(400)],
        )
    assert results.selected == results.candidates["criterion"].idxmin()


def test_j_is_linearmodels_centred_two_step_j_over_many_subsets():
    model = gs.MomentSelection.from_formula(f"y ~ w1 + [x1 + x2 ~ {terms('z', 1, 9)}]", DATA)
    results = model.fit(inference="conventional")
    assert len(results.candidates) == 2**9 - 10
    assert "Left out 10 candidates" in str(results.summary())
    for label, j in results.candidates["j"].iloc[50::60].items():
        assert j == pytest.approx(
            IVGMM.from_formula(f"y ~ 1 + w1 + [x1 + x2 ~ {label}]", DATA, center=True)
            .fit()
            .j_stat.stat
        )


@pytest.mark.parametrize(
    ("options", "kappa"),
    [
        ({"criterion": "aic"}, 2),
        ({"criterion": "HQIC"}, 2.01 * np.log(np.log(400))),
        ({"penalty": "aic"}, 2),
        ({"penalty": 3.5}, 3.5),
        ({"penalty": lambda overid, nobs: overid * nobs**0.25}, 400**0.25),
    ],
)
def test_penalties(options, kappa):
    table = MODEL.fit(**options).candidates
    assert_allclose(table["criterion"], table["j"] - kappa * table["df"])


@pytest.mark.parametrize("weighted", [False, True])
def test_relevance_criteria_agree_with_the_formulas_written_slowly(weighted):
    model = gs.MomentSelection.from_formula(
        block_formula(2), DATA, weights="wt" if weighted else None
    )
    fits = {
        name: model.fit(criterion=name, cov_type="nonrobust")
        for name in ("rmsc", "ccic", "gr2", "amse")
    }
    robust, n = model.fit(criterion="rmsc"), 400
    root = np.sqrt(DATA["wt"].to_numpy()) if weighted else np.ones(n)

    def projection(Z):
        return Z @ np.linalg.solve(Z.T @ Z, Z.T)

    y, X, every = ((part.T * root).T for part in matrices(DATA, 2))
    full = projection(every)
    h = np.linalg.solve(X.T @ full @ X / n, [0, 0, 0, 0.5, 0.5])
    a, pilot = (X - full @ X) @ h, y - X @ slow.tsls(y, X, every)[0]
    for label in robust.candidates.index:
        Z = matrices(DATA, 2, blocks_of(label))[2] * root[:, None]
        P, size, beta = projection(Z), Z.shape[1] - 3, slow.tsls(y, X, Z)[0]
        V = np.mean((y - X @ beta) ** 2) * np.linalg.inv(X.T @ P @ X / n)
        net = X[:, 3:] - projection(X[:, :3]) @ X[:, 3:]
        squares = np.linalg.eigvals(np.linalg.solve(net.T @ net, net.T @ P @ net))
        fit = np.mean(((X - P @ X) @ h) ** 2) + 2 * (a @ a / n) * size / n
        kappa = np.log(n**0.5) / n**0.5
        expected = {
            "rmsc": np.linalg.slogdet(V)[1] + kappa * (size - 2),
            "ccic": n * np.log(1 - squares).sum() + np.log(n) * (size - 2),
            "gr2": 1
            - np.sum((y - P @ X @ beta) ** 2)
            / np.sum((y - root * (root @ y) / (root @ root)) ** 2),
            "amse": (a @ pilot / n) ** 2 * size**2 / n
            + pilot @ pilot / n * (fit - a @ a / n * size / n),
        }
        for name, value in expected.items():
            assert fits[name].candidates.loc[label, "criterion"] == pytest.approx(value), name
        sandwich = np.linalg.slogdet(n * robust.candidate(label).cov_params())[1]
        assert robust.candidates.loc[label, "criterion"] == pytest.approx(
            sandwich + kappa * (size - 2)
        )
    assert fits["gr2"].selected == fits["gr2"].candidates["criterion"].idxmax()


def test_a_later_rule_chooses_within_the_earlier_choice():
    first, both, alone = (
        MODEL.fit(criterion=c, inference="conventional") for c in ("bic", ("bic", "ccic"), "ccic")
    )
    assert "C" in alone.selected_blocks
    assert "C" not in first.selected_blocks
    within = [
        label
        for label in first.candidates.index
        if set(blocks_of(label)) <= set(first.selected_blocks)
    ]
    assert both.selected == alone.candidates.loc[within, "criterion"].idxmin()
    assert both.candidates["criterion"].dropna().index.tolist() == within
    assert "GMM-BIC chose" in str(both.summary())


def by_the_book(table, direction, level):
    """Sections 4 and 5, read literally."""
    passes = {
        df: df == 0 or group["j"].min() <= stats.chi2.isf(level, df)
        for df, group in table.groupby("df")
    }
    if direction == "downward":
        sizes = [k for k in passes if passes[k]]
    else:
        sizes = [k for k in passes if all(passes[smaller] for smaller in passes if smaller <= k)]
    return table.loc[table["df"] == max(sizes), "j"].idxmin()


def test_testing_rules_match_a_brute_force_reading():
    blocks = " + ".join(f"suspect({z})" for z in ("z9", "z2 + z3", "z4 + z5 + z6", "z7"))
    formula = f"y ~ w1 + w2 + [x1 ~ z1 + {blocks}]"
    differ = 0
    for seed, level in itertools.product(range(12), (0.05, 0.4)):
        model = gs.MomentSelection.from_formula(formula, random_frame(seed, n=200, invalid=0.2))
        fits = {d: model.fit(criterion=d, test_level=level) for d in ("downward", "upward")}
        for direction, results in fits.items():
            assert results.selected == by_the_book(results.candidates, direction, level)
        differ += fits["downward"].selected != fits["upward"].selected
        down, up = (results.testing_path() for results in fits.values())
        assert down["rejected"].tolist() == [True] * (len(down) - 1) + [False]
        assert up.index[~up["rejected"]][-1] == fits["upward"].selected
    assert differ > 0


def test_the_summary_and_table_show_j_and_the_testing_path():
    results = MODEL.fit(criterion="downward", inference="conventional")
    assert "Testing path" in str(results.summary())
    assert f"{0.276 / np.log(400):.4g}" in str(results.summary())
    table = results.criterion_table()
    assert all(f"{j:.3f}" in str(table) for j in results.candidates["j"])
    assert table.to_frame(part=1).index[-1] == results.selected


def test_rejecting_every_candidate_gives_the_smallest_j():
    model = gs.MomentSelection.from_formula(
        "y ~ w1 + w2 + [x1 + x2 ~ z1 + z2 + z3 + z9 + suspect(z4)]", DATA
    )
    with pytest.raises(
        gs.GmmSelectError, match=f"smallest J is {model.fit().candidates['j'].min():.4g}"
    ):
        model.fit(criterion="downward")


@dataclass(frozen=True)
class Groups(Design):
    """Equally strong instruments, each with its own direct effect on y."""

    nobs: int
    effects: tuple
    truth = 1.0

    def draw(self, seed=0):
        rng = np.random.default_rng(seed)
        z, (e, v) = rng.normal(size=(len(self.effects), self.nobs)), rng.normal(size=(2, self.nobs))
        x = 0.4 * z.sum(axis=0) + v + e / 2
        return frame(x + e + np.array(self.effects) @ z, x, z)


@pytest.mark.slow
def test_consistent_rules_find_the_true_set_and_aic_often_does_not():
    def choices(data):
        model = gs.MomentSelection.from_formula(f"y ~ [x ~ {terms('z', 1, 7)}]", data)
        return {
            name: model.fit(criterion=name, inference="conventional")
            for name in ("bic", "downward", "upward", "hqic", "aic")
        }

    study = run(Groups(10_000, (0, 0, 0, 0, 0, 0.3, -0.3)), {"rules": choices}, reps=250)
    found = study[study["statistic"] == f"chosen: {terms('z', 1, 5)}"].set_index("estimator")[
        "value"
    ]
    assert found[["bic", "downward", "upward"]].min() >= 0.94
    assert found["hqic"] > 0.8
    assert found["aic"] < 0.6


def test_two_groups_that_each_agree_are_a_near_tie():
    model = gs.MomentSelection.from_formula(
        f"y ~ [x ~ {terms('z', 1, 6)}]", Groups(5000, (0, 0, 0, 0.4, 0.4, 0.4)).draw(0)
    )
    with pytest.warns(gs.UnreliableChoiceWarning, match="near tie") as caught:
        model.fit()
    assert all(group in str(caught[0].message) for group in (terms("z", 1, 3), terms("z", 4, 6)))
    with warnings.catch_warnings():
        warnings.simplefilter("error", gs.UnreliableChoiceWarning)
        gs.MomentSelection.from_formula(
            f"y ~ [x ~ {terms('z', 1, 6)}]", Groups(5000, (0,) * 6).draw(0)
        ).fit()


def test_a_choice_that_tests_nothing_and_few_clusters_are_warned_of():
    with pytest.warns(gs.UnreliableChoiceWarning, match="no over-identifying"):
        gs.MomentSelection.from_formula(
            "y ~ [x ~ z1 + suspect(z2)]", Groups(2000, (0, 1)).draw()
        ).fit()
    with pytest.warns(gs.FewClustersWarning, match="25 clusters for 9 moments"):
        MODEL.fit(cov_type="cluster", cov_kwds={"groups": "h"})


@pytest.mark.parametrize("each", [False, True])
@pytest.mark.parametrize("criterion", ["aic", "bic", "downward", "upward", ("bic", "aic")])
def test_the_limit_form_at_the_observed_moments_is_the_rule_itself(criterion, each):
    # But for each set's own σ², Sargan's J is its limit form at the sample's moments.
    formula = f"y ~ [x ~ z1 + suspect(z2 + z3 + z4 + z5, each={each}) + suspect(z6)]"
    chosen, in_the_limit = [], []
    for seed in range(10):
        data = Groups(20_000, (0, 0, 0, 0.01, 0.02, 0.02)).draw(seed)
        results = gs.MomentSelection.from_formula(formula, data).fit(
            criterion=criterion, cov_type="nonrobust"
        )
        moments = results.record.moments
        form = results.record.procedure.limit_form(
            moments, results.record.decision, moments.local(np.eye(2)[1:])
        )
        observed = np.sqrt(20_000) * moments.baseline.residuals @ moments.system.cross
        chosen.append(results.selected)
        in_the_limit.append(results.candidates.index[form.decide(form.features @ observed.T)[0]])
    assert len(set(chosen)) > 1
    assert np.equal(chosen, in_the_limit).sum() >= 9


@pytest.mark.parametrize("criterion", ["aic", "downward"])
@pytest.mark.slow
def test_two_step_intervals_cover_where_naive_ones_do_not(criterion):
    design = ChoosingIVs(1000, 0.4**0.5, 0.09)

    def intervals(data):
        results = gs.MomentSelection.from_formula(design.formula, data).fit(
            criterion=criterion,
            test_level=0.01 if criterion == "downward" else None,
            inference="conventional",
        )
        return {
            "naive": results,
            "two-step": Estimate(0, *results.post_selection_conf_int(draws=512).loc["x"]),
        }

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "rule failed in [1-5] of", gs.GmmSelectWarning)
        study = run(design, {"rule": intervals}, reps=300).set_index(["statistic", "estimator"])[
            "value"
        ]
    assert study["coverage", "naive"] < 0.75
    assert study["coverage", "two-step"] > 0.95 - 2 * np.sqrt(0.95 * 0.05 / 300)


def test_no_interval_stands_in_where_there_is_no_limit_form_or_baseline():
    for criterion in ("rmsc", ("bic", "ccic")):
        with pytest.raises(gs.NotAvailableError, match="no limit form"):
            MODEL.fit(criterion=criterion).post_selection_conf_int(method="two-step")
    results = gs.MomentSelection.from_formula("y ~ w1 + w2 + [x1 + x2 ~ z1 + z2 + z3]", DATA).fit()
    with pytest.raises(gs.IdentificationError, match="baseline that identifies"):
        results.post_selection_conf_int(method="two-step")


def test_a_saved_selection_gives_the_same_interval(tmp_path):
    results = MODEL.fit(penalty=lambda overid, nobs: 3 * overid)
    results.save(tmp_path / "fit")
    found, expected = (
        fit.post_selection_conf_int(method="two-step", draws=300)
        for fit in (gs.load(tmp_path / "fit"), results)
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bics"}, "Did you mean 'bic'"),
        ({"criterion": "gr2", "penalty": 2}, "penalty has no effect"),
        ({"test_level": 0.1}, "test_level has no effect"),
        ({"penalty": lambda overid, nobs: None}, "one finite number"),
        ({"maxiter": 3}, "from_moments"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        MODEL.fit(**options)


def test_a_later_rule_sees_every_set_that_the_earlier_choice_spans():
    data = Groups(500, (0, 0)).draw().assign(noise=np.random.default_rng(1).normal(size=500))
    model = gs.MomentSelection.from_formula(
        "y ~ [x ~ z1 + suspect(z2) + suspect(z2 + noise, name='Both')]", data
    )
    assert (model.fit().selected, model.fit(criterion=("bic", "ccic")).selected) == ("Both", "z2")


@pytest.mark.parametrize(
    ("options", "caveat", "present"),
    [
        ({"criterion": "bic", "penalty": "aic"}, "not consistent", True),
        ({"criterion": "aic", "penalty": "bic"}, "not consistent", False),
        ({"criterion": "rmsc", "penalty": "bic"}, "absorb=", True),
    ],
)
def test_a_summarys_caveat_follows_the_rule_that_ran(options, caveat, present):
    results = gs.MomentSelection.from_formula(block_formula(), random_frame()).fit(**options)
    assert (caveat in " ".join(str(results.summary()).split())) == present


def test_two_groups_are_warned_of_in_nearly_every_sample():
    warned = 0
    for seed in range(40):
        data = Groups(5000, (0, 0, 0, 0.4, 0.4, 0.4)).draw(seed)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = gs.MomentSelection.from_formula(f"y ~ [x ~ {terms('z', 1, 6)}]", data)
            model.fit(inference="conventional")
        warned += any("near tie" in str(one.message) for one in caught)
    assert warned >= 35


def test_upward_testing_in_the_limit_skips_sizes_that_an_earlier_rule_emptied():
    names = ["z", "a", "b1", "b2", "e", "v"]
    data = pd.DataFrame(np.random.default_rng(1).normal(size=(20_000, 6)), columns=names)
    data = data.eval("x = .15*z + .3*a + .6*b1 + .6*b2 + v + .5*e").eval("y = x + e + .15*a")
    model = gs.MomentSelection.from_formula("y ~ [x ~ z + suspect(a) + suspect(b1 + b2)]", data)
    up, down = (model.fit(criterion=("bic", rule)) for rule in ("upward", "downward"))
    assert up.selected == "b1, b2"
    assert_allclose(
        *(fit.post_selection_conf_int(method="two-step", draws=1000) for fit in (up, down))
    )


def test_a_smaller_group_with_a_close_criterion_is_a_near_tie():
    data = Groups(5000, (0, 0, 0, 0, 0.4, 0.4, 0.4)).draw(0)
    groups = [["z1", "z2", "z3", "z4"], ["z5", "z6", "z7"]]
    model = gs.MomentSelection.from_formula(
        f"y ~ [x ~ {terms('z', 1, 7)}]", data, candidates=groups
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        j = model.fit(penalty=50).candidates["j"]
        model.fit(criterion="downward")
    assert not any("near tie" in str(one.message) for one in caught)
    # With this bonus for its further moment, the larger group wins by one.
    penalty = max(j[terms("z", 1, 4)] - j[terms("z", 5, 7)] + 1, 0)
    with pytest.warns(gs.UnreliableChoiceWarning) as caught:
        model.fit(penalty=penalty)
    assert any(f"near tie: {terms('z', 5, 7)}" in str(one.message) for one in caught)
