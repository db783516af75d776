"""A user's program, for mypy alone: .ci/run checks it against the installed package.

Each slip is marked with the error that it must raise. Under --warn-unused-ignores, the check fails
if a slip goes unnoticed, or if a correct line is refused.
"""

import gmmselect as gs

data = gs.datasets.consumption()
formula = "dc ~ [dy ~ dc2 + dc3 + suspect(dc1)]"
model = gs.FMSC.from_formula(formula, data, missing="raise", candidates=[[], ["dc1"]])
results = model.fit(cov_type="HC1", estimator="liml", averaging="min-amse")
selection = gs.MomentSelection.from_formula(formula, data)


def correct() -> None:
    print(gs.__version__, results.params["dy"], results.summary(), model.exog_names)
    model.momcond_mean(results.params)
    selection.fit(criterion=("downward", "ccic"), penalty=[None, "aic"])
    gs.compare({"FMSC": results}, intervals="one-step").to_latex(digits=2)
    gs.CSA2SLS.from_formula(formula, data).fit(k=2).criterion_table()
    print(results.jtest().pvalue, results.first_stage(), selection.fit().interval_table())
    print(gs.MA2SLS.from_formula(formula, data).fit().kw)


def members_of_other_results() -> None:
    selection.fit().fmsc_table()  # type: ignore[attr-defined]
    gs.LinearIV.from_formula(formula, data).fit().plot_weights()  # type: ignore[attr-defined]
    gs.DonaldNewey.from_formula(formula, data).fit().plot_risk()  # type: ignore[attr-defined]
    print(results.kw)  # type: ignore[attr-defined]


def misspelt_names() -> None:
    print(results.parms)  # type: ignore[attr-defined]
    print(gs.load("fit.gmm").parms)  # type: ignore[union-attr]
    print(gs.FMCS)  # type: ignore[attr-defined]
    model.fitt()  # type: ignore[attr-defined]
    model.fit(covtype="HC1")  # type: ignore[call-arg]
    results.fmsc_table().to_latx()  # type: ignore[attr-defined]


def unknown_options() -> None:
    model.fit(cov_type="HC9")  # type: ignore[arg-type]
    model.fit(estimator="lilm")  # type: ignore[arg-type]
    selection.fit(criterion="bicc")  # type: ignore[arg-type]
    results.post_selection_conf_int(method="twostep")  # type: ignore[arg-type]
    gs.FMSC.from_formula(formula, data, missing="none")  # type: ignore[arg-type]
    gs.MA2SLS.from_formula(formula, data).fit(method="Q")  # type: ignore[arg-type]
    gs.LimitExperiment(1, 1, 1).coverage(0, method="exact")  # type: ignore[arg-type]
    gs.simulation.LeeShin(signal="flat")  # type: ignore[arg-type]
