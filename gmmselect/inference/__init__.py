"""Tests, confidence sets and sensitivity.

Every test is an `Invertible` or a `JointTest` (`invertible`). `inversion` finds the values that one
accepts, and `nonlinear_targets` serves functions of the parameters. `robust` and `score` build on
these, and `default` picks among all the tests.
"""
