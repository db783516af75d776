"""Inference when the suspect moments' bias is bounded (Armstrong and Kolesár 2021).

Both methods start from a `BoundedBiasProblem` (`problem`) and the set C = {Bc: ‖c‖ ≤ 1} (`bounds`).

- `bias_aware` weights the moments: `optimal_weights` reduces the model to a `Tradeoff`, which picks
  a point of the `frontier`. `homotopy` traces that frontier, and `pivoting` finds one point faster.
- `sensitivity` keeps each candidate's own weights, and needs only their `worst_case` bias.
"""
