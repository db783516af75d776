"""The robust tests, by the names that `method` takes."""

from gmmselect.inference.robust.ar import AndersonRubin
from gmmselect.inference.robust.base import RobustMethod
from gmmselect.inference.robust.clr import ConditionalLR
from gmmselect.inference.robust.guided import Guided
from gmmselect.inference.robust.jackknife_ar import JackknifeAR

ROBUST_METHODS: dict[str, RobustMethod] = {
    "ar": AndersonRubin(),
    "clr": ConditionalLR(),
    "guided": Guided(),
}
#: Tests that work on the rows, and so have neither a `form` nor a bootstrap.
ROW_TESTS = {"jackknife-ar": JackknifeAR}
