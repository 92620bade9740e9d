"""Score tests, which need no standard error and so hold where the loss is far from quadratic.

`tests` evaluates the score at the restricted fit, and `intervals` inverts that test.
`assumption_tests` and `influence` use each row's share of the score.
"""
