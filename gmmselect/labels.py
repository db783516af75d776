"""Words that one stage writes and another reads."""

#: The label of the candidate with no suspect block, and what joins the blocks of the others.
BASELINE, JOIN = "Baseline", " + "
#: The head of a column of scores.
CRITERION = "Criterion"
#: What stands before the reason for a missing diagnostic.
UNAVAILABLE = "not available: "


def pvalue_text(pvalue: float) -> str:
    """To four decimals, as summaries print it."""
    return "< 0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"


def level_text(alpha: float) -> str:
    """Such as "95%"."""
    return f"{100 * (1 - alpha):g}%"
