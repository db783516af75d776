"""The interval that another package prints for 2SLS on all of a `Sample`'s instruments."""

import pandas as pd


def peer_intervals(sample):
    """By coefficient, the two limits. The peer is told of the clusters, units or time."""
    return (_pyfixest if "absorb" in sample.declared else _linearmodels)(sample)


def _pyfixest(sample):
    import pyfixest

    first_stage = f"x ~ {' + '.join(sample.instruments)}"
    formula = f"y ~ {' + '.join(sample.controls)} | {sample.declared['absorb']} | {first_stage}"
    return pyfixest.feols(formula, sample.data).confint()


def _linearmodels(sample):
    from linearmodels.iv import IV2SLS

    data, declared, options = sample.data.assign(one=1.0), sample.declared, {}
    if sample.instruments == ["C(judge)"]:
        instruments = pd.get_dummies(data["judge"], prefix="judge", drop_first=True, dtype=float)
    else:
        instruments = data[[*sample.instruments, *sample.suspects]]
    groups = [*sample.clusters, *([declared["unit"]] if "unit" in declared else [])]
    if "time" in declared and not groups:
        if data[declared["time"]].is_unique:
            options = {"cov_type": "kernel"}
        else:
            groups = [declared["time"]]
    if groups:
        options = {"cov_type": "clustered", "clusters": data[groups]}
    bracket = (data[list(sample.endogenous)], instruments) if sample.endogenous else (None, None)
    weights = data[declared["weights"]] if "weights" in declared else None
    model = IV2SLS(data["y"], data[["one", *sample.controls]], *bracket, weights=weights)
    return model.fit(**options).conf_int()
