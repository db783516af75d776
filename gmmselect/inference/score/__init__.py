"""The jackknife score test, which holds with weak or many instruments and with few clusters.

It is the jackknife Lagrange multiplier test of Matsushita and Otsu, with UJIVE's weights and a
small-sample reference. `Moments.score_forms` supplies its arrays, and then:

- `statistic` has T'V⁻¹T, and its reference distribution.
- `profiles` takes its least value over the other coefficients, in closed form where there is one,
  and else by the search in `search`.
- `tests` joins these into the test of a target, and `nonlinear` serves functions of parameters,
  but for `ratios`. `joint` tests several targets at once.

Two-sample associations supply a `ScoreFunction` in place of the arrays, and share all the rest.
"""

from gmmselect.inference.score.tests import ScoreTest, score_tests

__all__ = ["ScoreTest", "score_tests"]
