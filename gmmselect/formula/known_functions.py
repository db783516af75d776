"""What is known of the functions that a term may call, by name. Any other is the user's code."""

import numpy as np

CONTRASTS = frozenset(["Treatment", "Sum", "Helmert", "Diff", "Poly", "ContrastMatrix"])
#: Patsy's transforms of one variable, which keep what they learn from the sample.
TRANSFORMS = frozenset(["center", "standardize", "scale", "bs", "cr", "cc"])
#: Ours, which go by the calendar.
LAGS = frozenset(["lag", "lead", "diff"])

# Those whose value in a row depends on that row alone.
ROW_WISE = CONTRASTS | TRANSFORMS | {"I", "Q", "C", "abs", "pow", "round"}
ROW_WISE_NUMPY = frozenset(
    [name for name, f in vars(np).items() if isinstance(f, np.ufunc) and f.signature is None]
    + ["where", "clip", "round", "around", "nan_to_num"]
)
_MISSING_TESTS = frozenset(["isna", "notna", "isnull", "notnull"])
ROW_WISE_METHODS = _MISSING_TESTS | {"abs", "clip", "round", "between"}

# Those that a formula from an untrusted file may call. Add none that can run code or open a file.
HARMLESS_PATSY = CONTRASTS | TRANSFORMS | {"I", "Q", "C", "te"}
HARMLESS = HARMLESS_PATSY | LAGS | {"abs", "pow", "round", "range"}
HARMLESS_NUMPY = ROW_WISE_NUMPY | {"isin", "digitize"}

#: Pandas' methods that read an earlier row.
SHIFT_METHODS = frozenset(["shift", "diff", "pct_change"])
#: All that move values between rows.
SHIFTS = LAGS | SHIFT_METHODS | {"roll"}
#: They reduce a column to one number, unless they follow one of the `WINDOWS`.
STATISTICS = frozenset(
    ["mean", "median", "std", "var", "min", "max", "sum", "quantile", "percentile"]
    + ["nanmean", "nanmedian", "nanstd", "nanmin", "nanmax", "nanquantile", "nanpercentile"]
)
WINDOWS = frozenset(["rolling", "expanding", "ewm", "groupby"])

#: With these, the user says what becomes of the missing values of their operands.
HANDLES_MISSING = _MISSING_TESTS.union(
    ["isnan", "isfinite", "fillna", "nan_to_num", "combine_first", "ffill", "bfill", "interpolate"]
)
#: Tests of equality or membership.
EQUALITIES = frozenset(["isin", "eq", "ne", "equal", "not_equal"])
#: Calls whose result jumps at a cut-off.
DISCONTINUOUS = EQUALITIES.union(
    ["between", "lt", "le", "gt", "ge", "less", "less_equal", "greater", "greater_equal"],
    ["cut", "digitize", "searchsorted", "floor", "ceil", "trunc", "sign", "heaviside", "astype"],
)
