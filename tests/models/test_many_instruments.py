import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import slow, slow_many
from support.designs import COVARIANCES, matrices, random_frame, terms

import gmmselect as gs

SIZES = np.arange(1, 8)


def case(model, n_endog, seed=0, weighted=False, instruments=None, n=90):
    """A model on seven noisy instruments, with y, X, W, Z and the default λ."""
    data = random_frame(seed, n=n, n_endog=n_endog, n_instruments=12, invalid=0)
    formula = f"y ~ w1 + w2 + [{terms('x', 1, n_endog)} ~ {instruments or terms('z', 1, 7)}]"
    root = np.sqrt(data["wt"].to_numpy()) if weighted else np.ones(n)
    y, X, Z = ((part.T * root).T for part in matrices(data, n_endog))
    lam = np.r_[0, 0, 0, np.ones(n_endog) / n_endog]
    return (
        model.from_formula(formula, data, weights="wt" if weighted else None),
        y,
        X,
        Z[:, :3],
        Z[:, 3:10],
        lam,
    )


@pytest.mark.parametrize("first_stage", ["mallows", "cv"])
@pytest.mark.parametrize("estimator", ["2sls", "liml", "b2sls"])
@pytest.mark.parametrize(("n_endog", "weighted"), [(1, False), (2, True)])
def test_donald_newey_agrees_with_the_slow_version(n_endog, weighted, estimator, first_stage):
    model, y, X, W, Z, lam = case(gs.DonaldNewey, n_endog, weighted=weighted)
    results, cv = (
        model.fit(estimator=estimator, first_stage_criterion=first_stage),
        first_stage == "cv",
    )
    p = slow_many.pilot(y, X, W, Z, SIZES, lam, cv)
    fit = slow_many.first_stage_fit(X @ p.h, p.projections, SIZES, cv)
    if estimator != "2sls":
        expected = p.sigma2 * fit + {"liml": -1, "b2sls": 1}[estimator] * p.r**2 * SIZES / 90
    elif cv:
        expected = p.r**2 * SIZES**2 / 90 + p.sigma2 * (fit - p.s * SIZES / 90)
    else:
        expected = np.array([slow_many.ma_criterion(p, True)(w) for w in np.eye(7)])
    assert_allclose(results.candidates["criterion"], expected[n_endog - 1 :])
    m = results.selected
    assert m == n_endog + expected[n_endog - 1 :].argmin()
    alone = gs.LinearIV(y, X, np.c_[W, Z[:, :m]]).fit(estimator=estimator)
    assert_allclose([results.params, results.bse], [alone.params, alone.bse])
    assert results.selected_instruments == [f"z{j + 1}" for j in range(m)]


@pytest.mark.parametrize("method", ["Ps", "P", "C", "U", "B", "KW"])
@pytest.mark.parametrize(
    ("n_endog", "seed", "target"),
    [(1, 0, None), (1, 1, "w2"), (2, 2, None), (2, 3, "x2"), (1, 4, None)],
)
def test_ma2sls_weights_are_no_worse_than_many_starts_of_a_general_solver(
    n_endog, seed, target, method
):
    model, y, X, W, Z, lam = case(gs.MA2SLS, n_endog, seed, weighted=seed == 4)
    results = model.fit(method=method, target=target)
    p = slow_many.pilot(
        y, X, W, Z, SIZES, lam if target is None else 1.0 * (results.params.index == target)
    )
    criterion, weights = (
        slow_many.ma_criterion(p, method in ("Ps", "KW")),
        results.model_weights.to_numpy(),
    )
    assert_allclose(results.candidates["criterion"], [criterion(w) for w in np.eye(7)])
    bounds = {"Ps": (0, 1), "P": (0, 1), "C": (-1, 1), "KW": (0, 1)}.get(method, (-np.inf, np.inf))
    assert weights.sum() == pytest.approx(1)
    assert bounds[0] <= weights.min() <= weights.max() <= bounds[1]
    constraints = [{"type": "eq", "fun": lambda w: w.sum() - 1}]
    if method == "B":
        constraints.append({"type": "eq", "fun": lambda w: w @ SIZES})
        assert weights @ SIZES == pytest.approx(0, abs=1e-9)
    if method == "KW":
        rivals = [(length >= SIZES) / length for length in range(n_endog, 8)]
    else:
        starts, scale = (
            [*np.eye(7), *np.random.default_rng(0).dirichlet(np.ones(7), 5)],
            abs(criterion(weights)),
        )
        solved = [
            optimize.minimize(
                lambda w: criterion(w) / scale,
                w,
                method="SLSQP",
                bounds=[bounds] * 7,
                constraints=constraints,
                tol=1e-12,
            )
            for w in starts
        ]
        rivals = [found.x for found in solved if found.success]
    best = min(map(criterion, rivals))
    assert best - 1e-4 * abs(best) <= criterion(weights) <= best + 1e-8 * abs(best)
    beta, cov = slow_many.iv(y, X, sum(w * P for w, P in zip(weights, p.projections, strict=True)))
    assert_allclose(results.params, beta)
    assert_allclose(results.cov_params(), cov)
    assert_allclose(results.kw, [SIZES @ weights.clip(0), -SIZES @ weights.clip(None, 0)])


@pytest.mark.parametrize(
    ("n_endog", "instruments", "sizes"),
    [
        (1, None, SIZES),
        (2, None, SIZES),
        (1, "z1 + z2 + suspect(z3 + z4) + suspect(z5 + z6 + z7)", np.array([2, 4, 7])),
    ],
)
def test_shrinkage_is_okuis_estimator(n_endog, instruments, sizes):
    model, y, X, W, Z, lam = case(gs.MA2SLS, n_endog, 1 + (n_endog > 1), instruments=instruments)
    results, p = model.fit(method="shrinkage"), slow_many.pilot(y, X, W, Z, sizes, lam)
    main, rest = p.projections[0], p.projections[-1] - p.projections[0]
    # The share s minimises r²(m + sK)² + σ²(1 − s)²·signal, for m main and K other instruments.
    m, K = sizes[0], sizes[-1] - sizes[0]
    signal = p.sigma2 * (p.h @ X.T @ rest @ X @ p.h - p.s * K)
    share = (signal - p.r**2 * m * K) / (signal + p.r**2 * K**2)
    assert 0 < share < 1
    assert_allclose(results.model_weights, [1 - share, *np.zeros(len(sizes) - 2), share])
    beta, cov = slow_many.iv(y, X, main + share * rest)
    assert_allclose(results.params, beta)
    assert_allclose(results.cov_params(), cov)


@pytest.mark.parametrize("estimator", ["2sls", "liml"])
def test_shrinkage_is_ps_on_two_models_and_is_saved(estimator, tmp_path):
    results = case(gs.MA2SLS, 1)[0].fit(method="shrinkage", estimator=estimator)
    assert not results.model_weights.iloc[1:-1].any()
    two = case(gs.MA2SLS, 1, instruments=f"z1 + suspect({terms('z', 2, 7)})")[0]
    assert_allclose(*(two.fit(method=m, estimator=estimator).params for m in ("shrinkage", "Ps")))
    results.save(tmp_path / "fit.gmm")
    assert str(gs.load(tmp_path / "fit.gmm").summary()) == str(results.summary())


@pytest.mark.parametrize("absorbed", [False, True])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        *((gs.MA2SLS, {"method": m}) for m in ("Ps", "P", "C", "U", "B", "KW", "shrinkage")),
        (gs.MA2SLS, {"estimator": "liml"}),
        *((gs.DonaldNewey, {"estimator": name}) for name in ("2sls", "liml", "b2sls")),
        (gs.CSA2SLS, {}),
        (gs.ModelAveraging, {"criterion": "amse"}),
    ],
)
def test_controls_that_explain_nothing_change_no_criterion(model, options, absorbed):
    names = ["y", "x1", *(f"z{j}" for j in range(1, 7))]
    data = random_frame(3, n=200, invalid=0)[names].assign(group=np.arange(200) % 20)
    data[names] -= data.groupby("group")[names].transform("mean")
    bracket = f"[x1 ~ {terms('z', 1, 6)}]"
    if absorbed:  # By default absorbed effects use up degrees of freedom.
        options = options | {"inference": "conventional"}
    plain = model.from_formula(f"y ~ 0 + {bracket}", data).fit(**options)
    controlled = (
        model.from_formula(f"y ~ {bracket}", data, absorb="group")
        if absorbed
        else model.from_formula(f"y ~ C(group) + {bracket}", data)
    ).fit(**options)
    assert_allclose(controlled.candidates["criterion"], plain.candidates["criterion"])
    assert_allclose(controlled.model_weights, plain.model_weights, atol=1e-8)
    assert controlled.params["x1"] == pytest.approx(plain.params["x1"])


def test_nested_blocks_count_their_instruments():
    blocks = "z1 + suspect(z2 + z3 + z4) + suspect(z5) + suspect(z6 + z7 + I(z2 + z5))"
    model, y, X, W, Z, lam = case(gs.MA2SLS, 1, instruments=blocks)
    results, sizes = model.fit(), np.array([1, 4, 5, 7])
    criterion = slow_many.ma_criterion(slow_many.pilot(y, X, W, Z, sizes, lam), True)
    assert results.candidates.index.tolist() == sizes.tolist()
    rivals = np.random.default_rng(0).dirichlet(np.full(4, 0.3), 5000)
    assert criterion(results.model_weights.to_numpy()) <= min(map(criterion, rivals)) + 1e-12
    chosen = case(gs.DonaldNewey, 1, instruments=blocks)[0].fit()
    assert_allclose(chosen.candidates["criterion"], [criterion(w) for w in np.eye(4)])


@pytest.mark.parametrize(("n_endog", "weighted"), [(1, False), (2, True)])
def test_csa_agrees_with_the_slow_version(n_endog, weighted):
    model, y, X, W, Z, lam = case(gs.CSA2SLS, n_endog, weighted=weighted, n=60)
    p, folds = slow_many.pilot(y, X, W, Z, SIZES, lam), np.arange(60) % 4
    results, relevant = model.fit(), model.fit(n_relevant=3)
    by_folds, left_out = model.fit(k="cv", folds=folds), model.fit(k="cv", folds="loo")
    assert results.candidates.index.tolist() == list(range(n_endog, 8))
    for k in results.candidates.index:
        subsets = slow_many.subsets_of(Z, k)
        P = np.mean([slow_many.projection(np.c_[W, subset]) for subset in subsets], axis=0)
        beta, cov = slow_many.iv(y, X, P)
        assert_allclose(
            [results.candidate_params.loc[k], results.candidate_bse.loc[k]],
            [beta, np.sqrt(np.diag(cov))],
        )
        assert_allclose(model.fit(k=k).cov_params(), cov)
        mse = slow_many.csa_criterion(p, P, 3)
        assert results.candidates.loc[k, "criterion"] == pytest.approx(mse)
        # Eq. 23 scales S(k), and the feasible criterion estimates that plus σ²s.
        net = max(mse - p.sigma2 * p.s, p.r**2 * k**2 / 60)
        assert relevant.candidates.loc[k, "criterion"] - mse == pytest.approx(
            net / stats.hypergeom.sf(n_endog - 1, 7, 3, k) ** 2 - net, abs=1e-12
        )
        for fit, labels in ((by_folds, folds), (left_out, np.arange(60))):
            assert fit.candidates.loc[k, "criterion"] == pytest.approx(
                slow_many.csa_cross_validation(X[:, 3:], W, subsets, labels)
            )
    assert results.selected == results.candidates["criterion"].idxmin()


@pytest.mark.parametrize("max_subsets", [2, 100])
def test_csa_over_blocks_keeps_the_baseline_in_every_subset(max_subsets):
    blocks = "z1 + suspect(z2 + z3 + z4) + suspect(z5) + suspect(z6 + z7 + I(z2 + z5))"
    model, y, X, W, Z, _ = case(gs.CSA2SLS, 1, instruments=blocks, n=60)
    columns, folds = [Z[:, 1:4], Z[:, 4:5], np.c_[Z[:, 5:], Z[:, 1] + Z[:, 4]]], np.arange(60) % 3
    results, left_out = (
        model.fit(k="cv", folds=f, max_subsets=max_subsets) for f in (folds, "loo")
    )
    pairs = (
        results.record.procedure.subsets.permutations[:, :2]
        if max_subsets == 2
        else [(0, 1), (0, 2), (1, 2)]
    )
    subsets = [np.c_[Z[:, 0], columns[a], columns[b]] for a, b in pairs]
    P = np.mean([slow_many.projection(np.c_[W, subset]) for subset in subsets], axis=0)
    assert_allclose(results.candidate(2).params, slow_many.iv(y, X, P)[0])
    for fit, labels in ((results, folds), (left_out, np.arange(60))):
        assert fit.candidates.loc[2, "criterion"] == pytest.approx(
            slow_many.csa_cross_validation(X[:, 3:], W, subsets, labels)
        )


@pytest.mark.parametrize("cov", COVARIANCES)
@pytest.mark.parametrize("n_endog", [1, 2])
def test_the_identities_with_2sls(n_endog, cov):
    data = random_frame(5, n=200, n_endog=n_endog)
    _, _, Z = matrices(data, n_endog)
    names, formula = (
        [f"z{j}" for j in range(1, 10)],
        f"y ~ w1 + w2 + [{terms('x', 1, n_endog)} ~ {terms('z', 1, 9)}]",
    )
    orthogonal = data.assign(
        **dict(
            zip(names, (np.linalg.qr(Z)[0][:, 3:] * np.arange(1, 10) + Z[:, 1:2]).T, strict=True)
        )
    )
    expected, options = (
        gs.LinearIV.from_formula(formula, data).fit(**COVARIANCES[cov]),
        COVARIANCES[cov],
    )
    fits = [
        gs.MA2SLS.from_formula(formula, data).fit(model_weights={9: 1}, **options),
        gs.CSA2SLS.from_formula(formula, data).fit(k=9, **options),
        gs.CSA2SLS.from_formula(formula, orthogonal).fit(k=3, **options),
    ]
    for fit in fits:
        assert_allclose(fit.params, expected.params)
        assert_allclose(fit.cov_params(), expected.cov_params(), rtol=1e-6)
        assert fit.jval == pytest.approx(expected.jval)


def test_the_covariance_is_the_sandwich_of_the_averaged_first_stage_under_clustering():
    model, y, X, W, Z, _ = case(gs.MA2SLS, 1)
    results = model.fit(
        model_weights={2: 1.5, 6: -0.5},
        cov_type="cluster",
        cov_kwds={"groups": "g", "use_correction": False},
    )
    fitted = (
        1.5 * slow_many.projection(np.c_[W, Z[:, :2]])
        - 0.5 * slow_many.projection(np.c_[W, Z[:, :6]])
    ) @ X
    influence = fitted @ np.linalg.inv(X.T @ fitted)
    weights = slow.kernel(random_frame(0, n=90, n_instruments=12), "cluster")
    assert_allclose(
        results.cov_params(), 90 * slow.omega(influence, y - X @ results.params.to_numpy(), weights)
    )


@settings(max_examples=10)
@given(order=st.permutations(range(1, 8)), k=st.integers(1, 7))
def test_exact_csa_at_a_fixed_k_ignores_the_order(order, k):
    shuffled = case(gs.CSA2SLS, 1, instruments=" + ".join(f"z{j}" for j in order))[0]
    assert_allclose(shuffled.fit(k=k).params, case(gs.CSA2SLS, 1)[0].fit(k=k).params)


def test_sampled_subsets_repeat_by_seed_and_approach_the_exact_average():
    model = case(gs.CSA2SLS, 1, instruments=terms("z", 1, 12))[0]
    exact, first, again, other = (
        model.fit(max_subsets=1000),
        model.fit(),
        model.fit(),
        model.fit(seed=1),
    )
    assert first.candidates.equals(again.candidates)
    assert first.candidates["exact"].tolist() == [True] * 2 + [False] * 7 + [True] * 3
    assert (
        0
        < np.abs(first.candidates["estimate"] - other.candidates["estimate"]).max()
        < 0.2 * exact.bse["x1"]
    )
    assert_allclose(
        first.candidates["estimate"], exact.candidates["estimate"], atol=0.2 * exact.bse["x1"]
    )
    assert_allclose(first.candidate(6).params, model.fit(k=6).params)


def test_sample_splitting_chooses_on_one_half_and_estimates_on_the_other():
    data, formula = random_frame(6, n=201), f"y ~ w1 + [x1 ~ {terms('z', 1, 7)}]"
    results = gs.CSA2SLS.from_formula(formula, data).fit(split=True)
    k = gs.CSA2SLS.from_formula(formula, data[:100]).fit().selected
    second = gs.CSA2SLS.from_formula(formula, data[100:]).fit(k=k)
    assert (results.selected, results.nobs) == (k, 101)
    assert_allclose(results.cov_params(), second.cov_params())
    pd.testing.assert_series_equal(results.resid, second.resid)
    by_cluster = gs.CSA2SLS.from_formula(formula, data).fit(split=True, **COVARIANCES["cluster"])
    used = data.index.isin(by_cluster.resid.index)
    assert not set(data["g"][used]) & set(data["g"][~used])


def test_random_folds_ignore_row_order_and_hold_whole_clusters():
    data, formula = random_frame(7, n=200), f"y ~ w1 + [x1 ~ {terms('z', 1, 6)}]"
    model = gs.CSA2SLS.from_formula(formula, data)
    shuffled = gs.CSA2SLS.from_formula(formula, data.sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(shuffled.fit(k="cv").candidates, model.fit(k="cv").candidates)
    clustered = model.fit(k="cv", folds=4, cov_type="cluster", cov_kwds={"groups": "q"})
    assert_allclose(
        clustered.candidates["criterion"], model.fit(k="cv", folds="q").candidates["criterion"]
    )
    assert "Within 1% of the best" in str(clustered.summary())


@pytest.mark.parametrize("model", [gs.DonaldNewey, gs.MA2SLS, gs.CSA2SLS])
def test_order_by_strength_is_by_raw_correlation_and_the_summary_states_it(model):
    data = random_frame(8)
    order = (
        data[[f"z{j}" for j in range(1, 8)]]
        .corrwith(data["x1"])
        .abs()
        .sort_values(ascending=False)
        .index
    )
    results = model.from_formula(f"y ~ w1 + [x1 ~ {terms('z', 1, 7)}]", data).fit(order="strength")
    written = model.from_formula(f"y ~ w1 + [x1 ~ {' + '.join(order)}]", data).fit()
    pd.testing.assert_frame_equal(results.candidates, written.candidates)
    assert results.selected_instruments == written.selected_instruments
    assert f"by strength: {', '.join(order)}" in str(results.summary())
    for table in (results.criterion_table(), results.weight_table()):
        assert len(table.to_frame()) >= 7


def test_an_order_that_comes_from_a_factors_levels_is_warned_of():
    with pytest.warns(gs.OrderWarning, match=r"C\(q\)"):
        gs.DonaldNewey.from_formula("y ~ [x1 ~ z1 + C(q)]", random_frame()).fit()


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (gs.CSA2SLS, {"k": 8}, "from 2 to 7"),
        (gs.CSA2SLS, {"k": 1}, "from 2 to 7"),
        (gs.CSA2SLS, {"k": 2.5}, "from 2 to 7"),
        (gs.CSA2SLS, {"folds": 5}, "needs k='cv'"),
        (gs.CSA2SLS, {"n_relevant": 9}, "only 7"),
        (gs.CSA2SLS, {"k": "cv", "folds": 500}, "more than the 90 rows"),
        (gs.MA2SLS, {"model_weights": [0.5] * 7}, "sum to 3.5"),
        (gs.MA2SLS, {"model_weights": {9: 1}}, "Unknown number of instruments 9"),
        (gs.MA2SLS, {"model_weights": {1: 1}}, "does not identify"),
        (gs.MA2SLS, {"method": "Q"}, "Unknown method"),
        (gs.DonaldNewey, {"estimator": "gmm"}, "Unknown estimator"),
    ],
)
def test_bad_options_are_refused(model, options, message):
    with pytest.raises(gs.GmmSelectError, match=message):
        case(model, 2)[0].fit(**options)


def test_random_folds_ignore_row_order_and_the_outcome_with_discrete_data():
    data, formula = random_frame(9, n=200), f"y ~ w1 + [x1 ~ {terms('z', 1, 5)}]"
    data = data.assign(x1=1.0 * (data["x1"] > 0))
    other = data.assign(y=-data["y"]).sample(frac=1, random_state=0)
    assert_allclose(
        *(
            gs.CSA2SLS.from_formula(formula, d).fit(k="cv").candidates["criterion"]
            for d in (data, other)
        )
    )


def test_splitting_by_clusters_copes_with_their_dummies():
    data, options = (
        random_frame(9),
        {"split": True, "cov_type": "cluster", "cov_kwds": {"groups": "h"}},
    )
    with pytest.warns(gs.DroppedColumnWarning):
        found = gs.CSA2SLS.from_formula("y ~ C(h) + [x1 ~ z1 + z2 + z3]", data).fit(**options)
    expected = gs.CSA2SLS.from_formula("y ~ [x1 ~ z1 + z2 + z3]", data, absorb="h").fit(**options)
    assert found.params["x1"] == pytest.approx(expected.params["x1"])


def test_relevant_blocks_count_as_blocks():
    blocks = "suspect(z1 + z2) + suspect(z3 + z4) + suspect(z5 + z6)"
    model = case(gs.CSA2SLS, 2, instruments=blocks)[0]
    plain, two, one = (model.fit(n_relevant=m).candidates["criterion"] for m in (None, 2, 1))
    assert (one[1] - plain[1]) / (two[1] - plain[1]) == pytest.approx((9 - 1) / (2.25 - 1))
    assert two[2] == plain[2] < one[2]
    with pytest.raises(gs.GmmSelectError, match="n_relevant has no effect"):
        case(gs.CSA2SLS, 2, instruments=f"z7 + z8 + {blocks}")[0].fit(n_relevant=1)


def test_ps_keeps_to_first_stages_that_identify_two_regressors():
    solved = 0
    for seed in range(40):
        data = random_frame(seed, n=100, n_endog=2, n_instruments=12, invalid=0)
        noise = np.random.default_rng(seed + 99).normal(size=(100, 11))
        data[[f"z{j}" for j in range(2, 13)]] = noise
        model = gs.MA2SLS.from_formula(f"y ~ [x1 + x2 ~ {terms('z', 1, 12)}]", data)
        results = model.fit(inference="conventional")
        assert results.model_weights.loc[2:].sum() > 0
        solved += results.model_weights[1] == 0
    assert solved


def test_random_folds_ignore_units_when_the_regressor_has_ties():
    data = random_frame(4, n=200).assign(x1=lambda d: 1.0 * (d.x1 > 0))
    fits = [
        gs.CSA2SLS.from_formula(f"y ~ w1 + [x1 ~ {terms('z', 1, 5)}]", own).fit(k="cv")
        for own in (data, data.assign(z1=data.z1 * 1e8, w1=data.w1 * -100 + 7))
    ]
    assert_allclose(*(fit.candidates["criterion"] for fit in fits))


@pytest.mark.parametrize("model", [gs.DonaldNewey, gs.MA2SLS, gs.CSA2SLS])
def test_a_regressor_among_its_own_instruments_is_refused(model):
    with pytest.raises(gs.GmmSelectError, match="x1 is among its own instruments"):
        case(model, 1, instruments="z1 + suspect(z2) + suspect(x1)")[0].fit()
