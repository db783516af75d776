"""FMSC on real data, offline: ``python -m gmmselect.demo``."""

import io
import sys
import textwrap
import warnings

import gmmselect as gs

QUESTION = """\
How much of a change in income is spent at once (Campbell and Mankiw 1989)?
Consumption growth, dc, is regressed on income growth, dy, in quarterly US data.
Instruments dated two or more quarters back are trusted. First lags are stronger,
but time-averaged data may make them invalid; and dy itself would give OLS.
"""
FORMULA = (
    "dc ~ [dy ~ dc2 + dc3 + dc4 + dy2 + di2"
    " + suspect(dc1 + dy1 + di1, name='First lags') + suspect(dy, name='OLS')]"
)


def main() -> None:
    """Print the question, the summary and the candidates."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    print(QUESTION, FORMULA, "", sep="\n", flush=True)
    with warnings.catch_warnings(record=True) as caught:
        results = gs.FMSC.from_formula(FORMULA, gs.datasets.consumption()).fit(target="dy")
    # Python would print each with a line of its own launcher as the source.
    for warning in caught:
        print(textwrap.fill(f"Warning: {warning.message}", 80), end="\n\n")
    print(results.summary(), results.fmsc_table(), sep="\n\n")


if __name__ == "__main__":
    main()
