"""The values of each public option, as types, so that editors list them and checkers check them.

At run time the names are matched in any letter case. A test keeps these lists equal to those.
"""

from typing import Literal, TypeAlias

CovType: TypeAlias = Literal[
    "HC0",
    "HC1",
    "nonrobust",
    "cluster",
    "conley",
    "shift-share",
    "HAC",
    "hac-panel",
    "hac-groupsum",
    "driscoll-kraay",
]
LinearEstimatorName: TypeAlias = Literal[
    "2sls", "gmm", "iterated", "cue", "liml", "fuller", "b2sls"
]
JackknifeName: TypeAlias = Literal["ujive", "cjive", "hful"]
FunctionEstimatorName: TypeAlias = Literal["iterated", "gmm", "one-step", "cue", "linearized"]
AssociationEstimatorName: TypeAlias = Literal["cue", "ivw"]
EstimatorName: TypeAlias = LinearEstimatorName | FunctionEstimatorName | AssociationEstimatorName
CriterionName: TypeAlias = Literal["bic", "aic", "hqic", "rmsc", "ccic", "gr2", "amse"]
TestingRuleName: TypeAlias = Literal["downward", "upward"]
GroupingRuleName: TypeAlias = Literal["cim"]
PenaltyName: TypeAlias = Literal["aic", "bic", "hqic"]
ScreenName: TypeAlias = Literal["trim", "backward", "split"]
CandidatesName: TypeAlias = Literal["all", "nested", "search"]
IntervalName: TypeAlias = Literal[
    "two-step", "guided", "clr", "searching", "sampling", "one-step", "shortest-one-step", "naive"
]
RobustName: TypeAlias = Literal["ar", "clr", "guided", "jackknife-ar", "score"]
InferenceName: TypeAlias = Literal["auto", "conventional", "clr", "ar", "score", "guided", "union"]
RobustForm: TypeAlias = Literal["score", "wald"]
LimitIntervalName: TypeAlias = Literal["two-step", "one-step", "naive", "infeasible"]
BoundScale: TypeAlias = Literal["correlation", "direct", "moment"]
BoundNorm: TypeAlias = Literal[1, 2, "inf"]
BoundCriterion: TypeAlias = Literal["length", "mse"]
MA2SLSMethod: TypeAlias = Literal["Ps", "P", "C", "U", "B", "KW", "shrinkage"]
InstrumentOrder: TypeAlias = Literal["written", "strength"]
LeftOut: TypeAlias = Literal["drop", "control"]
PanelTransform: TypeAlias = Literal["difference", "orthogonal"]
MissingPolicy: TypeAlias = Literal["drop", "raise"]
