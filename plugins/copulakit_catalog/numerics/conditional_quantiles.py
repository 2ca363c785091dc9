"""The inverses of Gumbel's and Joe's h-functions. Each solves a convex equation by Newton's method, from above."""

from collections.abc import Callable

import numpy as np

from copulakit.special import Values, softplus

# Convergence is quadratic, so after a step of this size the error is about its square.
_STEP_TOLERANCE, _MAX_ITERATIONS = 1e-8, 100
# Logarithms are clipped at this value, so that their exponentials do not underflow.
_MIN_LOG = -700.0


def _newton(x: Values, newton_step: Callable[[Values], Values], relative: bool) -> Values:
    for _ in range(_MAX_ITERATIONS):
        x = x - (step := newton_step(x))
        if not np.any(step > _STEP_TOLERANCE * (np.minimum(x, 1) if relative else 1)):
            break
    return x


def gumbel_log_ratio(log_e: Values, log_a: Values, theta: Values) -> Values:
    """log(b / a), for a = -log(u), e = -log(h) and b = -log(v). With t = log(N / a), e = a expm1(t) + (theta - 1) t."""
    e, a, excess = np.exp(np.maximum(log_e, _MIN_LOG)), np.exp(np.maximum(log_a, _MIN_LOG)), theta - 1

    def newton_step(t: Values) -> Values:
        n_minus_a = a * np.expm1(t)
        return (n_minus_a + excess * t - e) / (n_minus_a + a + excess)

    t = _newton(np.minimum(np.log1p(e / a), e / (a + excess)), newton_step, relative=True)
    return t + np.log(-np.expm1(-theta * t)) / theta


def joe_rise_odds(log_e: Values, log_a: Values, theta: Values) -> Values:
    """The log-odds of 1 - (1 - v)^theta, for a = -log(1 - u) and e = -log(h).

    With s the negative of those log-odds, e = softplus(s) / theta + (1 - 1 / theta) softplus(s + theta a).
    """
    e, shift, weight = np.exp(np.maximum(log_e, _MIN_LOG)), theta * np.exp(log_a), (theta - 1) / theta

    def inverse_softplus(value: Values) -> Values:
        return value + np.log(-np.expm1(-value))

    def newton_step(s: Values) -> Values:
        first, second = softplus(s), softplus(s + shift)
        return (e - first / theta - weight * second) / (np.expm1(-first) / theta + weight * np.expm1(-second))

    with np.errstate(divide="ignore"):
        start = np.minimum(inverse_softplus(e), inverse_softplus(e / weight) - shift)
        return -_newton(start, newton_step, relative=False)
