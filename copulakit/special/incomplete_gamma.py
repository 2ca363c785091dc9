"""The logit of the regularised incomplete gamma function, its derivatives and its inverse.

All functions broadcast, and give NaN where an argument is NaN or the shape is not positive and
finite. `copulakit.special.incomplete` explains the hazard methods.
"""

import numpy as np

from copulakit._types import Array, Derivatives, Values
from copulakit.special.incomplete import (
    QUADRATURE_DROP,
    QUADRATURE_NODES,
    QUADRATURE_SHAPE,
    QUADRATURE_WEIGHTS,
    deepest_first,
    hazard_by_region,
    invert_tail_logit,
    logit_derivatives_of_tail,
    logit_of_tail,
    restore_order,
    stirling_remainders,
)


def gammainc_logit(a: Values, log_x: Values) -> Array:
    """Return log P(a, x) - log Q(a, x), without underflow in either tail."""
    with np.errstate(all="ignore"):
        side, log_tail, _, _ = _gamma_tail(a, log_x, False)
        return logit_of_tail(side, log_tail)


def gammainc_logit_derivatives(a: Values, log_x: Values) -> Derivatives:
    """Return `gammainc_logit` as ``z, (z_a, z_l), (z_aa, z_al, z_ll)``, where l is log_x.

    The derivatives are zero where z is infinite.
    """
    with np.errstate(all="ignore"):
        side, log_tail, (f_a, f_aa), (h, excess, h_a, h_aa) = _gamma_tail(a, log_x, True)
        slope = side * h
        gradient = (f_a - h_a, slope)
        hessian = (f_aa - h_aa, slope * h_a, -h * excess)
        return logit_derivatives_of_tail(side, log_tail, gradient, hessian)


def gammainc_logit_inverse(a: Values, z: Values) -> Array:
    """Return the log_x at which `gammainc_logit` is z."""
    with np.errstate(all="ignore"):
        return invert_tail_logit(_gamma_tail, _gamma_start, (a,), z)


def _gamma_start(a: Array, side: Array, drop: Array) -> Array:
    """Start near the tail probability exp(-drop), by Chernoff's bound."""
    scale = np.sqrt(2 * drop / a)
    return np.log(a) + np.where(side > 0, -scale, np.log1p(scale + drop / a))


def _gamma_tail(a: Values, log_x: Values, derivatives: bool) -> tuple[Array, Array, list[Array], list[Array]]:
    """Return the side, the log-tail, the shape derivatives of the log-density, and the hazard."""
    a = np.asarray(a, dtype=np.float64)
    a = np.where((a > 0) & (a < np.inf), a, np.nan)
    log_x = np.asarray(log_x, dtype=np.float64)
    x = np.exp(log_x)
    small, large = a < QUADRATURE_SHAPE, a >= QUADRATURE_SHAPE
    # The fraction is slow at small x, so the series goes as far as 1 - P stays accurate.
    lower = x < np.where(small, a + 1 + 2 * np.minimum(a, 1), a)
    side = np.where(lower, 1.0, -1.0)
    finite = x < np.inf
    regions = (
        (small & lower, _gamma_series, 8192),
        (small & ~lower & finite, _gamma_fraction, 8192),
        (large & finite, _gamma_quadrature, 2048),
    )
    hazard = hazard_by_region(regions, (a, x), 4 if derivatives else 1)

    remainders = stirling_remainders(a, derivatives)
    offset = log_x - np.log(a)
    rise = np.where(offset < 1, a * np.expm1(offset), x - a)
    log_tail = a * offset - rise - remainders[0] + np.log(np.sqrt(a / (2 * np.pi)) / hazard[0])
    log_tail = np.where((x == np.inf) & (a > 0), -np.inf, log_tail)
    density = [offset - remainders[1], -1 / a - remainders[2]] if derivatives else []
    return side, log_tail, density, hazard


def _gamma_series(a: Array, x: Array, derivatives: bool) -> list[Array]:
    """Find the lower hazard a / s, where s = 1 + x / (a + 1) (1 + x / (a + 2) (...)): DLMF 8.7.1."""
    order, levels = deepest_first(11 + 10.5 * np.sqrt(x))
    a, x = a[order], x[order]
    s, s_a, s_aa = np.ones_like(x), np.zeros_like(x), np.zeros_like(x)
    for n, rows in levels:
        reciprocal = 1 / (a[rows] + n)
        ratio = x[rows] * reciprocal
        if derivatives:
            change = s_a[rows] - reciprocal * s[rows]
            s_aa[rows] = ratio * (s_aa[rows] - 2 * reciprocal * change)
            s_a[rows] = ratio * change
        s[rows] = 1 + ratio * s[rows]
    h = a / s
    if not derivatives:
        return restore_order(order, [h])
    s_a /= s
    return restore_order(order, [h, h - a + x, 1 / a - s_a, s_a * s_a - s_aa / s - 1 / (a * a)])


def _gamma_fraction(a: Array, x: Array, derivatives: bool) -> list[Array]:
    """Find the upper hazard x - a + 1 + q(1) by Legendre's continued fraction (DLMF 8.9.2, contracted).

    Here q(n) = n (a - n) / (x - a + 2n + 1 + q(n + 1)). The error falls like exp(-4 sqrt(n x)).
    """
    order, levels = deepest_first(11 + 100 / x)
    a, gap = a[order], (x - a)[order]
    q, q_a, q_aa = np.zeros_like(x), np.zeros_like(x), np.zeros_like(x)
    for n, rows in levels:
        reciprocal = 1 / (gap[rows] + (2 * n + 1) + q[rows])
        q[rows] = n * (a[rows] - n) * reciprocal
        if derivatives:
            fall = 1 - q_a[rows]
            q_a[rows] = (n + q[rows] * fall) * reciprocal
            q_aa[rows] = (2 * q_a[rows] * fall - q[rows] * q_aa[rows]) * reciprocal
    h = gap + 1 + q
    if not derivatives:
        return restore_order(order, [h])
    h_a = (q_a - 1) / h
    return restore_order(order, [h, 1 + q, h_a, q_aa / h - h_a * h_a])


def _gamma_quadrature(a: Array, x: Array, derivatives: bool) -> list[Array]:
    """Integrate the density away from its mode, over the shift s of log(x).

    Relative to its value at x the density is exp(a s - x expm1(s)), so derivatives in a are the
    cumulants of s over the tail.
    """
    outward = np.where(x < a, -1.0, 1.0)
    gap = np.abs(x - a)
    # Start where a parabola has dropped far enough, and correct that by Newton's method.
    reach = outward * 2 * QUADRATURE_DROP / (gap + np.hypot(gap, np.sqrt(2 * QUADRATURE_DROP) * np.sqrt(x)))
    for _ in range(2):
        rise = x * np.expm1(reach)
        reach -= (rise - a * reach - QUADRATURE_DROP) / (rise + (x - a))
    shift = QUADRATURE_NODES[:, None] * reach
    rise = np.expm1(shift)
    rise *= x
    shift *= a
    shift -= rise
    density = np.exp(shift, out=shift)
    mass = QUADRATURE_WEIGHTS @ density
    h = outward / (reach * mass)
    if not derivatives:
        return [h]
    mean = (QUADRATURE_WEIGHTS * QUADRATURE_NODES) @ density / mass
    variance = (QUADRATURE_WEIGHTS * QUADRATURE_NODES**2) @ density / mass - mean * mean
    rise *= density
    return [h, outward * (QUADRATURE_WEIGHTS @ rise) / mass, -reach * mean, -reach * reach * variance]
