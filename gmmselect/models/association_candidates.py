"""How the best sets of associations are found, when the user has not listed the candidates."""

from collections.abc import Sequence

from gmmselect.candidates.base import MAX_CANDIDATES, Candidates
from gmmselect.candidates.search.descent import Search
from gmmselect.candidates.search.sampled import SampledSets
from gmmselect.candidates.search.separable import AlternatingSearch, ExactSearch, is_separable
from gmmselect.candidates.sets import AllSubsets
from gmmselect.design.user_function import UserFunction
from gmmselect.errors import NotAvailableError
from gmmselect.fitting.specification import Specification
from gmmselect.methods.selection.scoring import Rule
from gmmselect.moments.associations.source import AssociationSource

#: Every subset is fitted up to so many blocks: where the exact search would do as well, and else.
_FEW, _LISTED = 6, 12
#: An average that cannot be sampled lists every subset of up to so many blocks.
_MOST_AVERAGED = 16
#: The sets next to the best that a choice shows, and that an average always weights.
_SHOWN, _AVERAGED = 5, 64
#: The general search holds matrices of instruments × instruments. It is left at the first number
#: of independent instruments where another can serve, and refused beyond the second.
_DENSE, _MOST_DENSE = 500, 2000
#: Backward elimination takes time in the cube of the number of blocks.
_MOST_ELIMINATED = 500


def candidates_for(
    model: Specification,
    rules: Sequence[Rule],
    sharpness: float | None = None,
    screen: str | None = None,
) -> Candidates:
    """For associations, "all" is not a list of many subsets. Other models keep their candidates.

    Only an average has a `sharpness`.
    """
    given, source = model.candidates, model.source
    if not (isinstance(source, AssociationSource) and isinstance(given, AllSubsets | Search)):
        return given
    count, rule = len(source.data.blocks), rules[0]
    if len(rules) > 1 or rule.is_test or not rule.uses_j or screen:
        if screen == "backward" and count > _MOST_ELIMINATED:
            raise NotAvailableError(
                f"screen='backward' takes at most {_MOST_ELIMINATED} blocks of associations, and "
                f"there are {count:,}. Leave screen= out."
            )
        if screen != "backward" and 1 << count > MAX_CANDIDATES:
            what = f"screen={screen!r}" if screen else " and then ".join(r.title for r in rules)
            raise NotAvailableError(
                f"{what} needs every subset, and {count:,} blocks have 2^{count}, where the limit "
                "is 2^22. Use criterion='bic', 'hqic' or 'aic' alone, which work at any size. Or "
                "give suspect= fewer blocks, or pass candidates='nested' or a list."
            )
        return given
    data = source.data
    by_block = is_separable(data) and not (rule.own or isinstance(rule.penalty, UserFunction))
    is_exact = by_block and len(data.param_names) == 1
    averages = sharpness is not None
    if isinstance(given, AllSubsets) and count <= (_FEW if is_exact and not averages else _LISTED):
        return given
    if sharpness is not None and is_exact:
        return SampledSets(_AVERAGED, sharpness)
    if averages and isinstance(given, AllSubsets):
        if count <= _MOST_AVERAGED:
            return given
        raise NotAvailableError(
            "With correlated instruments, several exposures, blocks that overlap, or a criterion "
            f"or penalty function of your own, an average takes at most {_MOST_AVERAGED} blocks, "
            f"and there are {count:,}. Group the instruments, as in suspect={{'A': [...], 'B': "
            "[...]}, or use MomentSelection. candidates='search' averages only the best sets that "
            "it finds, which may be far from the average of all."
        )
    if is_exact or (by_block and len(data.names) > _DENSE):
        return (ExactSearch if is_exact else AlternatingSearch)(_AVERAGED if averages else _SHOWN)
    if data.correlation is None and len(data.names) > _MOST_DENSE:
        raise NotAvailableError(
            "With a criterion or penalty function of your own, or blocks that overlap, the search "
            f"takes at most {_MOST_DENSE:,} instruments, and there are {len(data.names):,}. Give "
            "penalty as a number or a name, and put each instrument in one block."
        )
    return Search()
