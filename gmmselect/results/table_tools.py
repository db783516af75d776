"""Give maketables a fit's absorbed effects, without importing it.

maketables reads anything with `params`, `bse` and `pvalues` as a statsmodels result, before it
looks for its plug-in attributes, and finds no fixed effects in such a result. So its reader is
taught to take two of those attributes from a result that has them.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

_DEFERRED = ("fixef_string", "default_stat_keys")
_taught = False


def meet_maketables() -> None:
    """Teach maketables, once, if the user has imported it.

    Results call this when maketables probes them, so the order of imports does not matter.
    """
    global _taught
    find = getattr(sys.modules.get("maketables"), "get_extractor", None)
    if _taught or find is None:
        return
    _taught = True
    try:
        reader = find(SimpleNamespace(params=None, bse=None, pvalues=None))
    except TypeError:  # The user has removed that reader.
        return
    for name in _DEFERRED:
        if hasattr(reader, name):
            setattr(reader, name, _deferring(getattr(reader, name), f"__maketables_{name}__"))


def _deferring(method: Callable[[Any], Any], attribute: str) -> Callable[[Any], Any]:
    return lambda fit: getattr(fit, attribute) if hasattr(fit, attribute) else method(fit)
