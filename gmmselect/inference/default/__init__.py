"""The test behind each parameter's interval, p-value and stars.

- `trusted` has the moments that a test may rest on, and measures them; `pieces` counts the
  independent parts of the sample.
- `rule` has the order in which `steps` are tried. Each gives a `DefaultTest` (`base`) to the
  targets for which it holds: `conventional`, `few_pieces`, `inverted`, `union`, `lasso`, and for
  several equations `systems`. `constraints` comes before them all.
- `inference` is what results read: it keeps the tests, or reads them from a file (`stored`).
- `joint` and `restrictions` pick the test of several targets: for a region, and for `wald_test`.
"""
