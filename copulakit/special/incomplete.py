"""What the incomplete gamma and beta functions share: Stirling's series for their constants, and their tails.

In the coordinate t = log(x), or logit(x), both densities f are log-concave. One tail is written
T = f / h. The density and its derivatives have closed forms; the hazard h, which never underflows,
comes from a series, a continued fraction or quadrature. The other tail is 1 - T, so T is chosen
not to be close to one.

A *hazard method* returns ``[h]``, or with derivatives ``[h, excess, *gradient, *hessian]``. The last
two are those of log(h) in the shapes. The excess is h less the slope of log(f) towards the centre;
methods supply it because the subtraction cancels far out in a tail.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy.special import roots_sh_legendre

from copulakit._types import Array, Derivatives, Index, Mask, Values
from copulakit.special.elementary import horner

#: From this shape on, a density is smooth enough on its own scale for one Gauss-Legendre rule.
QUADRATURE_SHAPE = 10.0
#: The rule stops where the log-density has fallen by this much.
QUADRATURE_DROP = 36.0
QUADRATURE_NODES, QUADRATURE_WEIGHTS = roots_sh_legendre(24)

#: B(2), B(4), ..., B(16): enough for double precision in Stirling's series from STIRLING_START on.
BERNOULLI_NUMBERS = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)
STIRLING_START = 8
_STIRLING = {2 * k - 1: number / (2 * k * (2 * k - 1)) for k, number in enumerate(BERNOULLI_NUMBERS, 1)}


def stirling_series(s: Values, order: int = 0) -> Values:
    """Stirling's series s / 12 - s^3 / 360 + ... (DLMF 5.11.1), or its first or second derivative in s.

    For 0 <= s <= 0.1 it is log Gamma(a) - (a - 1/2) log(a) + a - log(2 pi) / 2 at a = 1 / s, to working precision.
    """
    total = horner([term * math.perm(power, order) for power, term in _STIRLING.items() if power >= order], s * s)
    return total if order % 2 else s * total


def stirling_remainders(x: Array, derivatives: bool) -> list[Array]:
    """Return what is left of log-gamma, and on request digamma and trigamma, after the leading terms.

    Those are (x - 1/2) log(x) - x + log(2 pi) / 2, log(x) and 1 / x. Callers cancel them by algebra,
    which keeps differences accurate at large shapes.
    """
    shape, x = x.shape, x.ravel()
    small = np.flatnonzero(x < STIRLING_START)
    low = x[small]
    high = low + STIRLING_START
    inverse = 1 / x
    inverse[small] = 1 / high
    remainders = [stirling_series(inverse)]
    if derivatives:
        square = inverse * inverse
        remainders.append(-0.5 * inverse - square * stirling_series(inverse, 1))
        remainders.append(0.5 * square + inverse * horner((0.0, *BERNOULLI_NUMBERS), square))
    if small.size:
        product, harmonic, squares = np.ones_like(low), np.zeros_like(low), np.zeros_like(low)
        for k in range(STIRLING_START):
            reciprocal = 1 / (low + k)
            product *= high * reciprocal
            if derivatives:
                harmonic += reciprocal
                squares += reciprocal * reciprocal
        log_ratio = np.log(high / low)
        remainders[0][small] += (low - 0.5) * log_ratio + (np.log(product) - STIRLING_START)
        if derivatives:
            remainders[1][small] += log_ratio - harmonic
            remainders[2][small] += squares + 1 / high - 1 / low
    return [remainder.reshape(shape) for remainder in remainders]


def trigamma(x: Values) -> Array:
    """Return the second derivative of log-gamma for x >= 0, and NaN for negative x."""
    x = np.asarray(x, dtype=np.float64)
    with np.errstate(all="ignore"):
        # The asymptotic series (DLMF 5.15.8), brought down by the recurrence (DLMF 5.15.5).
        inverse = 1 / (x + STIRLING_START)
        total = inverse * (1 + 0.5 * inverse + horner((0.0, *BERNOULLI_NUMBERS), inverse * inverse))
        for k in reversed(range(STIRLING_START)):
            total += 1 / np.square(x + k)
        return np.where(x < 0, np.nan, total)[()]


def deepest_first(depth: Array) -> tuple[Index, Iterator[tuple[int, slice]]]:
    """Plan a backward recurrence in which each row starts at its own depth.

    Return an order of the rows, and the levels from the deepest down to 1, each with the leading
    slice of the ordered rows that takes part. Slices spare the recurrence all gathering.
    """
    levels = depth.astype(np.uint8)
    order = np.argsort(~levels, kind="stable")
    counts = np.cumsum(np.bincount(levels)[:0:-1]).tolist()
    return order, ((len(counts) - k, slice(count)) for k, count in enumerate(counts))


def restore_order(order: Index, columns: Sequence[Array]) -> list[Array]:
    """Undo the ordering of `deepest_first`."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(order.size)
    return [column[inverse] for column in columns]


def hazard_by_region(
    regions: Sequence[tuple[Mask, Callable[..., list[Array]], int]], arguments: Sequence[Array], outputs: int
) -> list[Array]:
    """Apply each hazard method to its region, so many rows at a time. Other rows get NaN."""
    shape = np.broadcast_shapes(*(np.shape(argument) for argument in arguments))
    columns = [np.broadcast_to(argument, shape).ravel() for argument in arguments]
    results = [np.full(columns[0].size, np.nan) for _ in range(outputs)]
    for region, method, block in regions:
        members = np.flatnonzero(np.broadcast_to(region, shape))
        for start in range(0, members.size, block):
            rows = members[start : start + block]
            parts = method(*(column[rows] for column in columns), derivatives=outputs > 1)
            for result, part in zip(results, parts):
                result[rows] = part
    return [result.reshape(shape) for result in results]


def logit_of_tail(side: Array, log_tail: Array) -> Array:
    """Return the logit of the cdf from the lower (side 1) or upper (side -1) tail."""
    return side * (log_tail - np.log(-np.expm1(log_tail)))


def logit_derivatives_of_tail(
    side: Array, log_tail: Array, gradient: Sequence[Array], hessian: Sequence[Array]
) -> Derivatives:
    """Carry the derivatives of a log-tail over to the logit. They are zero where it is infinite."""
    complement = -np.expm1(log_tail)
    z = side * (log_tail - np.log(complement))
    scale = side / complement
    odds = np.exp(log_tail) / complement
    pairs = [(i, j) for i in range(len(gradient)) for j in range(i, len(gradient))]
    first = [scale * entry for entry in gradient]
    second = [scale * entry + odds * first[i] * gradient[j] for entry, (i, j) in zip(hessian, pairs)]
    infinite = np.isinf(z)
    if infinite.any():
        first = [np.where(infinite, 0.0, entry)[()] for entry in first]
        second = [np.where(infinite, 0.0, entry)[()] for entry in second]
    return z, tuple(first), tuple(second)


def invert_tail_logit(
    tail: Callable[..., tuple[Array, Array, list[Array], list[Array]]],
    start: Callable[..., Array],
    shapes: Sequence[Values],
    z: Values,
) -> Array:
    """Find the coordinate at which the logit of the cdf is z.

    Newton's method runs on the logarithm of the smaller tail. That is concave, so the iterates
    approach the root from one side after the first step, and need no bracket.
    """
    arrays = np.broadcast_arrays(*(np.asarray(value, dtype=np.float64) for value in (z, *shapes)))
    z, *shapes = (array.ravel() for array in arrays)
    wanted = np.where(z < 0, 1.0, -1.0)
    target = -np.logaddexp(0.0, np.abs(z))
    valid = np.logical_and.reduce([(shape > 0) & (shape < np.inf) for shape in shapes])
    root = np.where(valid, np.where(np.isinf(z), z, start(*shapes, wanted, -target)), np.nan)
    rows = np.flatnonzero(np.isfinite(root))
    for _ in range(100):
        if not rows.size:
            break
        side, log_tail, _density, (hazard,) = tail(*(shape[rows] for shape in shapes), root[rows], False)
        log_wanted = np.where(side == wanted[rows], log_tail, np.log(-np.expm1(log_tail)))
        residual = target[rows] - log_wanted
        step = wanted[rows] * residual / (hazard * np.exp(log_tail - log_wanted))
        root[rows] += step
        # Convergence is quadratic, so the step just taken has squared a residual this small.
        rows = rows[(np.abs(residual) > 1e-8) & (np.abs(step) > 1e-15 * np.abs(root[rows]))]
    return root.reshape(arrays[0].shape)[()]
