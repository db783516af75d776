"""Turn each source file into a tidy frame with the paper's names."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.tools import Bunch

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
_BLOOD_PRESSURE_NAMES = {
    "beta.exposure": "exposure",
    "se.exposure": "exposure_se",
    "beta.outcome": "outcome",
    "se.outcome": "outcome_se",
    "pval.selection": "p_selection",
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
    whole = ["education", "yob", "married", "black", "smsa"]
    men = _plain(_read_r(files.SCHOOLING, "ak80"), whole)
    men["qob"] = men["qob"].cat.codes.astype("int64") + 1
    region_of = np.repeat(np.arange(len(_REGIONS)), list(_REGIONS.values()))
    men["region"] = pd.Categorical.from_codes(
        region_of[men["division"].cat.codes], pd.Index(list(_REGIONS))
    )
    first = ["lwage", "education", "qob", "yob", "sob"]
    return men[[*first, "age", "married", "black", "smsa", "division", "region"]]


def employment() -> pd.DataFrame:
    """Arellano and Bond's (1991) panel of UK companies, from the R package plm.

    Returns
    -------
    DataFrame
        1,031 rows on 140 firms in 1976-84: ``firm``, ``year`` and ``sector``; employment ``emp``,
        the real ``wage``, ``capital`` and industry ``output``; and the logs of these four, ``n``,
        ``w``, ``k`` and ``ys``.
    """
    firms = _plain(_read_r(files.EMPLOYMENT, "EmplUK"), whole=["firm", "year", "sector"])
    logs = {"n": "emp", "w": "wage", "k": "capital", "ys": "output"}
    return firms.assign(**{name: np.log(firms[level]) for name, level in logs.items()})


def patents() -> pd.DataFrame:
    """Farre-Mensa, Hegde and Ljungqvist's (2020) patent applications, from the R package ManyIV.

    Returns
    -------
    DataFrame
        34,435 first applications by start-ups. ``dallowed`` is 1 if the application was approved.
        ``examiner`` (5,915 of them) was assigned within ``ind_year``, the art unit ``gau`` by the
        year ``pat_appl_year``, and ``lenience`` is the authors' measure of that examiner's
        approval rate. The outcomes are ``ln_total_patents_appl``, ``ln_total_patents_approved``
        and ``ln_all_cites5``. ``state_num`` and ``ln_rounds_before_patent_APP`` describe the firm.
    """
    return _plain(_read_r(files.PATENTS, "fhl"), whole=["pat_appl_year", "dallowed"])


def trade_shock() -> pd.DataFrame:
    """Autor, Dorn and Hanson's (2013) commuting zones, from the R package ShiftShareSE.

    Returns
    -------
    DataFrame
        722 zones ``czone`` in two decades (``t2`` is 1 in the second). The outcomes are
        ``d_sh_empl``, ``d_sh_empl_mfg`` and ``d_sh_empl_nmfg``; ``shock`` is the exposure to
        imports from China, and ``IV`` its shift-share instrument; ``weights`` are population
        shares. ``statefip``, the census ``division`` and six controls that start with ``l_``
        describe the zone. ``s2011`` to ``s3999`` split ``IV`` among 396 industries, by SIC code:
        each is the industry's share of employment times its shock.
    """
    parts = _read_r(files.TRADE_SHOCK, "ADH")
    zones = _plain(parts["reg"], whole=["statefip", "czone", "t2"])
    shares, sectors = _sectors(parts)
    industries = (shares * sectors["shock"]).T.groupby(sectors["sic"]).sum().T
    return pd.concat([zones, industries.add_prefix("s").rename_axis(columns=None)], axis=1)


def trade_shock_sectors() -> tuple[pd.DataFrame, pd.DataFrame]:
    """The shares and shocks behind the instrument ``IV`` of `trade_shock`.

    A sector is an industry in one decade, such as ``"3571 in 2000"``.

    Returns
    -------
    shares : DataFrame
        The 1,444 rows of `trade_shock` by 770 sectors: each sector's share of employment.
    sectors : DataFrame
        Each sector's ``shock``, the growth of other rich countries' imports from China, and its
        industry's code ``sic``. The source omits the shocks: they solve ``IV = shares @ shock``.
    """
    return _sectors(_read_r(files.TRADE_SHOCK, "ADH"))


def _sectors(parts: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    shares, codes = np.asarray(parts["W"]), np.asarray(parts["sic"]).astype("int64")
    shocks = np.linalg.lstsq(shares, parts["reg"]["IV"].to_numpy(), rcond=None)[0]
    decades = np.where(shares[parts["reg"]["t2"].to_numpy(bool)].any(axis=0), 2000, 1990)
    names = [f"{code} in {decade}" for code, decade in zip(codes, decades, strict=True)]
    sectors = pd.DataFrame({"shock": shocks, "sic": codes}, pd.Index(names, name="sector"))
    return pd.DataFrame(shares, columns=sectors.index), sectors


def blood_pressure() -> pd.DataFrame:
    """Zhao, Wang, Hemani, Bowden and Small's (2020) genetic associations, from R's mr.raps.

    Returns
    -------
    DataFrame
        144 independent variants, by ``SNP``. ``exposure`` is a variant's association with body
        mass index, in the GIANT consortium's sample, and ``outcome`` that with systolic blood
        pressure, in UK Biobank's. ``exposure_se`` and ``outcome_se`` are their standard
        errors. ``p_selection`` is the p-value for body mass index in a third sample.
    """
    raw = _read_r(files.BLOOD_PRESSURE, "bmi.sbp")
    kept = raw[raw["mr_keep"].to_numpy(bool)]
    return pd.DataFrame(
        {new: kept[old].to_numpy(float) for old, new in _BLOOD_PRESSURE_NAMES.items()},
        pd.Index([str(name) for name in kept["SNP"]], name="SNP"),
    )


def markups() -> Bunch:
    """Andrews, Gentzkow and Shapiro's (2017) fit of a demand and supply model for automobiles.

    The model is Berry, Levinsohn and Pakes' (1995), and the file is from the R package
    GMMSensitivity. It has no rows, only the fit's output. Take the 17 parameters as deviations
    from that fit, so that they are zero there.

    Returns
    -------
    Bunch
        A dict whose keys are also attributes. Its vectors and matrices are labelled pandas objects.

        - ``g_init``, ``G``, ``Sig``, ``W``, ``n``: the 31 mean moments, their derivative, the
          covariance of √n times those means, the weight matrix, and the sample size.
        - ``h_init``, ``H``: the average markup, and its gradient.
        - ``ZZ``, ``sdZ``: the instruments' cross-products and standard deviations.
        - ``perturb``: the authors' unit for a violation of each demand or supply moment.
        - ``names``: the lists of moments (``"iv"``) and parameters (``"th"``).
    """
    raw = _read_r(files.MARKUPS, "blp")
    names = {str(key): np.asarray(labels).tolist() for key, labels in raw["names"].items()}
    moments, params = names["iv"], names["th"]
    fit = Bunch(n=int(raw["n"][0]), h_init=float(raw["h_init"][0]), names=names)
    fit["G"] = pd.DataFrame(raw["G"], index=moments, columns=params)
    fit["H"] = pd.Series(raw["H"], index=params)
    for name in ["g_init", "sdZ", "perturb"]:
        fit[name] = pd.Series(raw[name], index=moments)
    for name in ["Sig", "W", "ZZ"]:
        fit[name] = pd.DataFrame(raw[name], index=moments, columns=moments)
    return fit


def _plain(frame: pd.DataFrame, whole: list[str]) -> pd.DataFrame:
    """An R data frame with numbered rows, `str` labels, and the columns `whole` as integers."""
    frame = frame.reset_index(drop=True).rename(columns=str).astype(dict.fromkeys(whole, "int64"))
    for name in frame.select_dtypes("category"):
        levels = pd.Index([str(level) for level in frame[name].cat.categories])
        frame[name] = pd.Categorical.from_codes(frame[name].cat.codes, levels)
    return frame


def _read_r(source: files.DataFile, name: str) -> Any:
    import rdata

    return rdata.read_rda(files.locate(source), default_encoding="ascii")[name]
