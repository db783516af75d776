"""The robust tests, by the names that `method` takes."""

from gmmselect.inference.robust.ar import AndersonRubin
from gmmselect.inference.robust.base import RobustMethod
from gmmselect.inference.robust.clr import ConditionalLR
from gmmselect.inference.robust.guided import Guided

ROBUST_METHODS: dict[str, RobustMethod] = {
    "ar": AndersonRubin(),
    "clr": ConditionalLR(),
    "guided": Guided(),
}
