"""The test of Anderson and Rubin (1949), which for GMM is Stock and Wright's (2000) S."""

from scipy import special

from gmmselect.arrays import Stack, Vector
from gmmselect.inference.robust.base import EvidenceMethod
from gmmselect.inference.robust.evidence import Evidence
from gmmselect.inference.robust.hypotheses import Hypotheses, Pieces
from gmmselect.inference.robust.inversion import accepted_ends


class AndersonRubin(EvidenceMethod):
    """g'Ω⁻¹g, on χ²(df). It tests the moments too, so its set is empty when J rejects them."""

    label = "AR"

    def statistic(self, ar: Stack, z: Stack, evidence: Evidence) -> Stack:
        return ar

    def pvalue(self, statistic: Vector, evidence: Evidence) -> Vector:
        return special.chdtrc(evidence.df, statistic)

    def invert(self, hypotheses: Hypotheses, alpha: float) -> Pieces:
        crossings = hypotheses.ar_crossings(alpha)
        if crossings is None:
            return super().invert(hypotheses, alpha)
        kept = accepted_ends(
            crossings,
            lambda values: self.test(hypotheses, values)[1] > alpha,
            hypotheses.centre,
            hypotheses.scale,
        ).tolist()
        return list(zip(kept[::2], kept[1::2], strict=True))
