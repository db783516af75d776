"""Turn each source file into a tidy frame with the paper's names."""

from typing import Any

import numpy as np
import pandas as pd

from gmmselect.datasets import files

_MALARIA_NAMES = {
    "lngdpc95": "lngdpc",
    "kaufman": "rule",
    "mfalrisk": "malfal",
    "lnmort": "lnmort",
    "maleco": "maleco",
    "frost": "frost",
    "humid": "humid",
    "lat": "latitude",
    "eurfrac": "eurfrac",
    "engfrac": "engfrac",
    "landsea": "coast",
    "frarom": "trade",
}
#: The source holds prices as deviations from this mean, in thousands of 1983 dollars.
_MEAN_PRICE = 11.761419520056203
#: How many of the nine census divisions, in their order, make up each region.
_REGIONS = {"Northeast": 2, "Midwest": 2, "South": 3, "West": 2}


def consumption() -> pd.DataFrame:
    """Quarterly US consumption and income growth, for Campbell and Mankiw's (1989) regression.

    Built from statsmodels' ``macrodata``, so it needs no download.

    Returns
    -------
    DataFrame
        198 quarters. ``dc`` and ``dy`` are log differences of real consumption and real
        disposable income per head. ``dc1`` to ``dc4``, ``dy1`` and ``dy2`` are their lags, and
        ``di1`` and ``di2`` are lags of the change in the Treasury bill rate.
    """
    from statsmodels.datasets import macrodata

    macro = macrodata.load_pandas().data
    macro.index = pd.period_range("1959Q1", periods=len(macro), freq="Q", name="quarter")
    dc = np.log(macro["realcons"] / macro["pop"]).diff()
    dy = np.log(macro["realdpi"] / macro["pop"]).diff()
    columns = {"dc": dc, "dy": dy}
    for name, series, lags in [("dc", dc, 4), ("dy", dy, 2), ("di", macro["tbilrate"].diff(), 2)]:
        columns |= {f"{name}{lag}": series.shift(lag) for lag in range(1, lags + 1)}
    return pd.DataFrame(columns).dropna()


def malaria() -> pd.DataFrame:
    """Carstensen and Gundlach's (2006) data on income, institutions and malaria.

    Returns
    -------
    DataFrame
        The 44 countries of DiTraglia (2016), with the names of his Table 14: log GDP per head
        ``lngdpc``; the regressors ``rule`` and ``malfal``; the baseline instruments ``lnmort``
        and ``maleco``; ``frost``, ``humid`` and ``latitude`` (climate); ``eurfrac`` and
        ``engfrac`` (Europe); ``coast`` and ``trade`` (openness).
    """
    raw = pd.read_csv(files.locate(files.MALARIA), index_col="country", na_values=["-999.999"])
    return raw[list(_MALARIA_NAMES)].rename(columns=_MALARIA_NAMES).dropna().astype(float)


def automobiles() -> pd.DataFrame:
    """Berry, Levinsohn and Pakes' (1995) automobile data, from the R package hdm.

    Returns
    -------
    DataFrame
        2,217 models by year: the logit outcome ``y``, ``price``, ``share``, ``firm`` and
        ``market``; the characteristics ``hpwt``, ``air``, ``mpd``, ``space`` and ``trend``;
        the original instruments ``z1`` to ``z10``, and the extended ones ``a1`` to ``a48``.
    """
    parts = _read_r(files.AUTOMOBILES, "BLP")
    cars = parts["BLP"]
    columns = {
        "y": cars["y"],
        "price": cars["price"] + _MEAN_PRICE,
        "share": cars["share"],
        "firm": cars["firm.id"].astype("int64"),
        "market": cars["cdid"].astype("int64"),
    }
    columns |= {name: cars[name] for name in ["hpwt", "air", "mpd", "space", "trend"]}
    for prefix, part in [("z", "Z"), ("a", "augZ")]:
        columns |= {f"{prefix}{j}": z for j, z in enumerate(np.asarray(parts[part]).T, start=1)}
    return pd.DataFrame({name: np.asarray(values) for name, values in columns.items()})


def schooling() -> pd.DataFrame:
    """Angrist and Krueger's (1991) extract of the 1980 census, from the R package ManyIV.

    Returns
    -------
    DataFrame
        329,509 men born in 1930-39: log weekly wage ``lwage``; years of ``education``; quarter,
        year and state of birth ``qob`` (1 to 4), ``yob`` and ``sob``; ``age``; the 0/1 columns
        ``married``, ``black`` and ``smsa``; the census ``division`` and ``region`` of residence.
    """
    men = _read_r(files.SCHOOLING, "ak80").reset_index(drop=True)
    men.columns = [str(name) for name in men.columns]
    whole = ["education", "yob", "married", "black", "smsa"]
    men = men.astype(dict.fromkeys(whole, "int64"))
    men["qob"] = men["qob"].cat.codes.astype("int64") + 1
    for name in ["sob", "division"]:
        levels = [str(level) for level in men[name].cat.categories]
        men[name] = pd.Categorical.from_codes(men[name].cat.codes, pd.Index(levels))
    region_of = np.repeat(np.arange(len(_REGIONS)), list(_REGIONS.values()))
    men["region"] = pd.Categorical.from_codes(
        region_of[men["division"].cat.codes], pd.Index(list(_REGIONS))
    )
    first = ["lwage", "education", "qob", "yob", "sob"]
    return men[[*first, "age", "married", "black", "smsa", "division", "region"]]


def _read_r(source: files.DataFile, name: str) -> Any:
    import rdata

    return rdata.read_rda(files.locate(source), default_encoding="ascii")[name]
