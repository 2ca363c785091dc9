"""The inverses of Gumbel's and Joe's h-functions. Each solves a convex equation by Newton's method, from above."""

from collections.abc import Callable

import numpy as np

from copulakit.special import Values, softplus

# The next step would be about the square of one this small.
_ARRIVED, _MOST_STEPS = 1e-8, 100
# Logarithms are held above this, where their exponentials still have digits.
_LEAST_LOG = -700.0


def _descend(x: Values, step_at: Callable[[Values], Values], relative: bool) -> Values:
    for _ in range(_MOST_STEPS):
        x = x - (step := step_at(x))
        if not np.any(step > _ARRIVED * (np.minimum(x, 1) if relative else 1)):
            break
    return x


def gumbel_log_ratio(log_e: Values, log_a: Values, theta: Values) -> Values:
    """log(b / a), for a = -log(u), e = -log(h) and b = -log(v). With t = log(N / a), e = a expm1(t) + (theta - 1) t."""
    e, a, excess = np.exp(np.maximum(log_e, _LEAST_LOG)), np.exp(np.maximum(log_a, _LEAST_LOG)), theta - 1

    def step_at(t: Values) -> Values:
        rise = a * np.expm1(t)
        return (rise + excess * t - e) / (rise + a + excess)

    t = _descend(np.minimum(np.log1p(e / a), e / (a + excess)), step_at, relative=True)
    return t + np.log(-np.expm1(-theta * t)) / theta


def joe_rise_odds(log_e: Values, log_a: Values, theta: Values) -> Values:
    """The log-odds of 1 - (1 - v)^theta, for a = -log(1 - u) and e = -log(h).

    With s minus that, e = softplus(s) / theta + (1 - 1 / theta) softplus(s + theta a).
    """
    e, shift, share = np.exp(np.maximum(log_e, _LEAST_LOG)), theta * np.exp(log_a), (theta - 1) / theta

    def undone(value: Values) -> Values:
        return value + np.log(-np.expm1(-value))

    def step_at(s: Values) -> Values:
        first, second = softplus(s), softplus(s + shift)
        return (e - first / theta - share * second) / (np.expm1(-first) / theta + share * np.expm1(-second))

    with np.errstate(divide="ignore"):
        return -_descend(np.minimum(undone(e), undone(e / share) - shift), step_at, relative=False)
