"""The test behind each parameter's interval, p-value and stars.

- `trusted` has the moments that a test may rest on, and measures them; `pieces` counts the
  independent parts of the sample.
- `rule` picks a `DefaultTest` (`base`) for each target from those measures.
- `inference` is what results read: it keeps the tests, or reads them from a file (`stored`).
"""
