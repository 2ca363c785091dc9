"""The logit of the regularised incomplete beta function, its derivatives and its inverse.

The argument is w = log(x / y) with y = 1 - x, so that both x and y keep their precision. All
functions broadcast, and give NaN where an argument is NaN or a shape is not positive and finite.
`copulakit.special.incomplete` explains the hazard methods.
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


def betainc_logit(a: Values, b: Values, w: Values) -> Array:
    """Return log I_x(a, b) - log(1 - I_x(a, b)) at w = logit(x), without underflow in either tail."""
    with np.errstate(all="ignore"):
        side, log_tail, _, _ = _beta_tail(a, b, w, False)
        return logit_of_tail(side, log_tail)


def betainc_logit_derivatives(a: Values, b: Values, w: Values) -> Derivatives:
    """Return `betainc_logit` as ``z, (z_a, z_b, z_w), (z_aa, z_ab, z_aw, z_bb, z_bw, z_ww)``.

    The derivatives are zero where z is infinite.
    """
    with np.errstate(all="ignore"):
        side, log_tail, (f_a, f_b, f_aa, f_ab, f_bb), hazard = _beta_tail(a, b, w, True)
        h, excess, h_a, h_b, h_aa, h_ab, h_bb = hazard
        # The upper tail was found with the shapes exchanged.
        lower = side > 0
        h_a, h_b = np.where(lower, h_a, h_b), np.where(lower, h_b, h_a)
        h_aa, h_bb = np.where(lower, h_aa, h_bb), np.where(lower, h_bb, h_aa)
        slope = side * h
        gradient = (f_a - h_a, f_b - h_b, slope)
        hessian = (f_aa - h_aa, f_ab - h_ab, slope * h_a, f_bb - h_bb, slope * h_b, -h * excess)
        return logit_derivatives_of_tail(side, log_tail, gradient, hessian)


def betainc_logit_inverse(a: Values, b: Values, z: Values) -> Array:
    """Return the w at which `betainc_logit` is z."""
    with np.errstate(all="ignore"):
        return invert_tail_logit(_beta_tail, _beta_guess, (a, b), z)


def _beta_guess(a: Array, b: Array, side: Array, drop: Array) -> Array:
    """Start near the tail probability exp(-drop), by Chernoff's bound for the gamma limit."""
    scaled = drop * (1 / a + 1 / b)
    return np.log(a / b) - side * np.log1p(np.sqrt(2 * scaled) + scaled)


def _beta_tail(a: Values, b: Values, w: Values, derivatives: bool) -> tuple[Array, Array, list[Array], list[Array]]:
    """Return the side, the log-tail, the shape derivatives of the log-density, and the hazard."""
    a, b, w = (np.asarray(value, dtype=np.float64) for value in (a, b, w))
    a, b = (np.where((shape > 0) & (shape < np.inf), shape, np.nan) for shape in (a, b))
    x, y = 1 / (1 + np.exp(-w)), 1 / (1 + np.exp(w))
    least = np.minimum(a, b)
    small, large = least < QUADRATURE_SHAPE, least >= QUADRATURE_SHAPE
    # The fraction is slow near x = 1. The usual switch has a margin of 1; a wider one is faster,
    # and is taken as far as the complement stays accurate.
    margin = np.where(small, 1 + 2 * np.minimum(least, 1), 0.0)
    lower = x * (b + margin) < y * (a + margin)
    pairs = ((a, b), (b, a), (x, y), (y, x))
    arguments: list[Values] = [np.where(lower, kept, swapped) for kept, swapped in pairs]
    known = ~np.isnan(w)
    regions = ((small & known, _beta_fraction, 8192), (large & known, _beta_quadrature, 1024))
    hazard = hazard_by_region(regions, arguments, 7 if derivatives else 1)

    total = a + b
    log_x, log_y = _beta_logs_from_mode(a, b, w)
    of_a, of_b, of_total = (stirling_remainders(shape, derivatives) for shape in (a, b, total))
    log_tail = a * log_x + b * log_y + (of_total[0] - of_a[0] - of_b[0])
    log_tail += np.log(np.sqrt(a / total * b / (2 * np.pi)) / hazard[0])
    density = []
    if derivatives:
        density = [
            log_x + (of_total[1] - of_a[1]),
            log_y + (of_total[1] - of_b[1]),
            of_total[2] - of_a[2] - b / total / a,
            of_total[2] + 1 / total,
            of_total[2] - of_b[2] - a / total / b,
        ]
    return np.where(lower, 1.0, -1.0), log_tail, density, hazard


def _beta_logs_from_mode(a: Array, b: Array, w: Array) -> tuple[Array, Array]:
    """Return log(x / x0) and log(y / y0), where x0 = a / (a + b) is the mode in w and y0 = 1 - x0."""
    offset = w - np.log(a / b)
    near = np.abs(offset) < 1
    shared = np.log1p(np.exp(-np.abs(w)))
    x_term = np.log1p(np.where(near, b / (a + b) * np.expm1(-offset), b / a))
    y_term = np.log1p(np.where(near, a / (a + b) * np.expm1(offset), a / b))
    in_x = np.where(near, -x_term, x_term - (shared + np.maximum(-w, 0)))
    return (in_x, np.where(near, -y_term, y_term - (shared + np.maximum(w, 0))))


def _beta_depth(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Count the levels that `_beta_fraction` needs, from the differences of its convergents.

    The factor b - m ends the fraction at a whole b, but does not end its derivatives. It therefore
    counts as at least one.
    """
    depth = np.empty_like(x)
    rows = np.arange(x.size)
    gap = a * y - b * x + 1
    error = np.ones_like(x)
    carried: Values = 0.0
    # About 80 levels suffice in the slowest corner, one tiny shape beside one huge shape.
    for m in range(1, 200):
        a_m, a_2m, b_m = a + m, a + 2 * m, b - m
        even = m * x / ((a_2m - 1) * a_2m)
        complement = (a_m * (gap + m * (2 + y)) + m * (m + 1)) / (a_2m * (a_2m + 1))
        reciprocal = 1 / (complement + even * b_m * (1 + carried))
        if m > 1:
            error *= even * np.maximum(np.abs(b_m), 1) * carried * reciprocal
        carried = (1 - complement) * reciprocal
        if m % 2 == 0:
            depth[rows] = m
            keep = np.flatnonzero(np.abs(error) > 1e-14)
            if not keep.size:
                break
            if keep.size < rows.size:
                rows, error, carried = rows[keep], error[keep], carried[keep]
                a, b, x, y, gap = a[keep], b[keep], x[keep], y[keep], gap[keep]
    return depth


def _beta_fraction(a: Array, b: Array, x: Array, y: Array, derivatives: bool) -> list[Array]:
    """Find the lower hazard a t(0) by the continued fraction DLMF 8.17.22, from the bottom up.

    Two of its steps make one level: t(m) = 1 - p(m) / (1 + q) and q = e(m + 1) / t(m + 1), where

        p(m) = (a + m) (a + b + m) x / ((a + 2m) (a + 2m + 1)),
        e(m) = m (b - m) x / ((a + 2m - 1) (a + 2m)).

    At large a, p is close to one. Its complement and its derivatives are written so that they do
    not cancel. The arrays t_a, ..., t_bb hold the derivatives of log(t).
    """
    order, levels = deepest_first(_beta_depth(a, b, x, y) + 1)
    columns = [column[order] for column in (a, b, x, 2 + y, a * y - b * x + 1)]
    state = np.zeros((6 if derivatives else 1, x.size))
    # A row starts from an infinite t, which truncates the fraction.
    state[0] = np.inf
    for level, rows in levels:
        m = level - 1
        a, b, x, growth, gap = (column[rows] for column in columns)
        a_m, a_2m = a + m, a + 2 * m
        over_0, over_1, over_2 = 1 / a_2m, 1 / (a_2m + 1), 1 / (a_2m + 2)
        b_m = b - level
        unit = level * x * over_1 * over_2 / state[0, rows]
        q = unit * b_m
        damping = 1 / (1 + q)
        complement = (a_m * (gap + m * growth) + m * level) * over_0 * over_1
        t = (complement + q) * damping
        state[0, rows] = t
        if not derivatives:
            continue

        # The derivatives of q, divided by 1 + q.
        t_a, t_b, t_aa, t_ab, t_bb = state[1:, rows]
        share = q * damping
        unit *= damping
        fall = over_1 + over_2 + t_a
        minus_q_a = share * fall
        q_b = unit - share * t_b
        q_aa = minus_q_a * fall + share * (over_1 * over_1 + over_2 * over_2 - t_aa)
        minus_q_ab = fall * q_b + share * t_ab
        minus_q_bb = t_b * (unit + q_b) + share * t_bb

        # The derivatives of log(r), where r = p / (1 + q) = 1 - t.
        over_a, total = 1 / a_m, a_m + b
        over_total = 1 / total
        first, second = m * over_a * over_0, b_m * over_total * over_1
        curve = over_total * over_total
        r_a = first - second + minus_q_a
        r_b = over_total - q_b
        r_aa = second * (over_total + over_1) - first * (over_a + over_0) - q_aa + minus_q_a * minus_q_a
        r_ab = minus_q_ab - curve - minus_q_a * q_b
        r_bb = minus_q_bb - curve + q_b * q_b

        ratio = -a_m * over_0 * total * over_1 * x * damping / t
        np.multiply(ratio, r_a, out=t_a)
        np.multiply(ratio, r_b, out=t_b)
        lead_a = r_a - t_a
        np.multiply(ratio, r_aa + lead_a * r_a, out=t_aa)
        np.multiply(ratio, r_ab + lead_a * r_b, out=t_ab)
        np.multiply(ratio, r_bb + (r_b - t_b) * r_b, out=t_bb)
    if not derivatives:
        return restore_order(order, [a * t])
    excess = (a + b) * x * (over_1 + q) * damping
    return restore_order(order, [a * t, excess, t_a + over_a, t_b, t_aa - over_a * over_a, t_ab, t_bb])


def _beta_quadrature(a: Array, b: Array, x: Array, y: Array, derivatives: bool) -> list[Array]:
    """Integrate the density from w down to w - reach, below its mode.

    Relative to its value at w the density is exp(-a u - b v), where u and v are the falls of log(x)
    and log(y). Derivatives in the shapes are the cumulants of u and v over the tail.
    """
    gap = a * y - b * x
    # Start where a parabola has dropped far enough, and correct that by Newton's method.
    reach = 2 * QUADRATURE_DROP / (gap + np.hypot(gap, np.sqrt(2 * QUADRATURE_DROP * (a + b) * x * y)))
    for _ in range(2):
        growth = np.expm1(reach)
        drop = a * np.log1p(y * growth) + b * np.log1p(-x * growth / (1 + growth))
        reach -= (drop - QUADRATURE_DROP) * (1 + y * growth) / (gap + a * y * growth)
    # One allocation, reused in place, keeps the working set in the cache.
    u, v, density, scaled, work = np.empty((5, QUADRATURE_NODES.size, x.size))
    np.expm1(np.multiply(QUADRATURE_NODES[:, None], reach, out=v), out=v)
    np.log1p(np.multiply(y, v, out=scaled), out=u)
    v /= np.add(v, 1, out=work)
    v *= -x
    np.log1p(v, out=v)
    np.multiply(-a, u, out=density)
    density -= np.multiply(b, v, out=work)
    np.exp(density, out=density)
    mass = QUADRATURE_WEIGHTS @ density
    h = 1 / (reach * mass)
    if not derivatives:
        return [h]
    scaled /= np.add(scaled, 1, out=work)
    fall = QUADRATURE_WEIGHTS @ np.multiply(density, scaled, out=work) / mass
    with_u, with_v = np.multiply(density, u, out=scaled), np.multiply(density, v, out=density)
    mean_u, mean_v = QUADRATURE_WEIGHTS @ with_u / mass, QUADRATURE_WEIGHTS @ with_v / mass
    mean_uu, mean_uv, mean_vv = (
        QUADRATURE_WEIGHTS @ np.multiply(left, right, out=work) / mass
        for left, right in ((with_u, u), (with_u, v), (with_v, v))
    )
    hessian = [mean_u * mean_u - mean_uu, mean_u * mean_v - mean_uv, mean_v * mean_v - mean_vv]
    return [h, (a + b) * x * fall, mean_u, mean_v, *hessian]
