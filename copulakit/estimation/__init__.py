"""Maximise the penalised likelihood and select its smoothing parameters (the supplement's section 1).

Read from `fitter`, which finds starting values, to `solve` and `alternation`, which search from them. The search takes
the penalty from `penalty` and the smoothing criterion from `criteria`.
"""
