"""Tests and confidence sets that hold however weakly the target is identified.

From a fit to a set:

- `request` checks the arguments and builds a `RobustProblem` (`problem`).
- The problem picks a `RestrictedModel` (`restricted`), which estimates the other parameters under
  each null: `restricted_linear` for linear moments and a target that is linear or a ratio, and else
  `restricted_nonlinear`. The tests of one table or plot share its search, `restricted_estimates`.
- That gets g, its Jacobian and their covariance (`moments.products`) from `Moments.products`
  or from `expansions`, and reduces them to AR, the score and r (`statistics`).
- A `RobustMethod` (`methods`) turns these into a p-value, which `inference.inversion` inverts.

`joint` tests several targets at once, from the same parts.
`jackknife_ar` works on the rows instead, and `moments.wild` has the bootstrap.
"""
