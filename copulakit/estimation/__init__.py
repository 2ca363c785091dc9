"""Maximise the penalised likelihood and choose its smoothing parameters (the supplement's section 1).

`optimise` alternates the coefficient step of `trust_region` with the step of `smoothing`, until the test of
`convergence` holds. `estimators` says what is maximised, by one of the `criteria`, and `stages` finds where to start.
"""
