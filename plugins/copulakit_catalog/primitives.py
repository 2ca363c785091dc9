"""The numerical functions that the catalog's formulas call, each with the rule for its derivatives."""

import math

import numpy as np
from scipy import special

from copulakit import Primitive, sym
from copulakit import special as stable
from copulakit.special import Values
from copulakit_catalog.aliases import Expr
from copulakit_catalog.numerics import (
    bivariate_normal,
    box_cox,
    conditional_quantiles,
    exponentials,
    gamma_limits,
    kendall,
    normal_tails,
    student,
    tweedie,
)


def unchanged(x: Values) -> Values:
    """What `as_written` becomes in generated code."""
    return x


#: The identity function, which stops SymPy from rearranging its argument. ``x + as_written(theta - 1)`` is not
#: reordered, which could lose a tiny x, and the logarithm of a sum or a product inside it is not expanded.
as_written = Primitive(unchanged, lambda x: [1], name="as_written")

#: The larger of two values, held constant when the formula is differentiated. It is for a shift that keeps an
#: exponential in range and cancels from the result, as in log-sum-exp.
held_maximum = Primitive(np.maximum, lambda x, y: [0, 0], name="held_maximum")

#: The magnitude of its first argument with the sign of its second, so that zero has a sign too.
copysign = Primitive(np.copysign, lambda size, x: [None, 0])

#: log(1 + exp(x)), where only its absolute error matters.
coarse_softplus = Primitive(exponentials.coarse_softplus, with_derivatives=exponentials.coarse_softplus_derivatives)

#: (exp(rate x) - 1) / rate and log(1 + rate x) / rate, as functions of (rate, x). Both are smooth at rate 0.
expm1_ratio = Primitive(exponentials.expm1_ratio, with_derivatives=exponentials.expm1_ratio_derivatives)
log1p_ratio = Primitive(exponentials.log1p_ratio, with_derivatives=exponentials.log1p_ratio_derivatives)

#: log(weight exp(x) + exp(y)), as a function of (weight, x, y). It is smooth at weight 0.
weighted_logaddexp = Primitive(
    exponentials.weighted_logaddexp, with_derivatives=exponentials.weighted_logaddexp_derivatives
)

#: The log-odds of the normal distribution function, and its inverse.
ndtr_logit = Primitive(normal_tails.ndtr_logit, with_derivatives=normal_tails.ndtr_logit_derivatives)
normal_score = Primitive(normal_tails.normal_score, with_derivatives=normal_tails.normal_score_derivatives)

#: Differences of normal tails, as functions of (start, width).
log_mills_fall = Primitive(
    normal_tails.log_mills_fall, with_derivatives=normal_tails.log_mills_fall_derivatives, bounds=(0, math.inf)
)
log_ndtr_rise = Primitive(
    normal_tails.log_ndtr_rise, with_derivatives=normal_tails.log_ndtr_rise_derivatives, bounds=(0, math.inf)
)

#: The gamma function and distribution, in forms that stay smooth where they approach a limit.
stirling_remainder = Primitive(
    gamma_limits.stirling_remainder, with_derivatives=gamma_limits.stirling_remainder_derivatives
)
log_gamma_logit = Primitive(gamma_limits.log_gamma_logit, with_derivatives=gamma_limits.log_gamma_logit_derivatives)
exp_remainder = Primitive(gamma_limits.exp_remainder, lambda x: [sym.expm1(x)])

#: (exp(x) - 1 - x) / x^2, as a function of x and the order of the derivative.
exprel2_n: Primitive = Primitive(gamma_limits.exprel2, lambda x, n: [exprel2_n(x, n + 1), None])

#: The log-odds z of Student's t, as a function of (df, s) with s = asinh(t / sqrt(df)), and its inverse, of (df, z).
student_logit = Primitive(stable.student_logit, with_derivatives=stable.student_logit_derivatives)
student_score = Primitive(student.student_score, with_derivatives=student.student_score_derivatives)

log_cosh = Primitive(stable.log_cosh, lambda s: [sym.tanh(s)])

#: log(Gamma(a + 1/2) / (Gamma(a) sqrt(a))), as a function of a and the order of the derivative.
log_gamma_ratio: Primitive = Primitive(stable.log_gamma_ratio, lambda a, n: [log_gamma_ratio(a, n + 1), None])

#: log(K_v(x)) + x, for the modified Bessel function K.
log_kve = Primitive(stable.log_kve, with_derivatives=stable.log_kve_derivatives)

#: The series of Tweedie's density, as a function of (t, alpha), and of its tails, of (log rate, alpha, log x, side).
log_wright = Primitive(tweedie.log_wright, with_derivatives=tweedie.log_wright_derivatives)
log_compound_tail = Primitive(tweedie.log_compound_tail, with_derivatives=tweedie.log_compound_tail_derivatives)

# Quantiles, moments and Kendall's tau are never differentiated.
gumbel_log_ratio = Primitive(conditional_quantiles.gumbel_log_ratio)
joe_rise_odds = Primitive(conditional_quantiles.joe_rise_odds)
box_cox_log_moment = Primitive(box_cox.box_cox_log_moment)
gammaln_curvature = Primitive(gamma_limits.gammaln_curvature)
pochhammer = Primitive(special.poch)
amh_tau = Primitive(kendall.amh_tau)
bb7_tau = Primitive(kendall.bb7_tau)
frank_tau = Primitive(kendall.frank_tau)
galambos_tau = Primitive(kendall.galambos_tau)
joe_tau = Primitive(kendall.joe_tau)
plackett_tau = Primitive(kendall.plackett_tau)
bb8_tau = Primitive(kendall.bb8_tau)
husler_reiss_tau = Primitive(kendall.husler_reiss_tau)
tawn_tau = Primitive(kendall.tawn_tau)


def _log_bivariate_ndtr_partials(x: Expr, y: Expr, rho: Expr) -> list[Expr]:
    """dP/dx and dP/dy are a density times a conditional probability. dP/drho is the joint density (Plackett 1954)."""
    sd = sym.sqrt((1 - rho) * (1 + rho))
    x_given_y, y_given_x = (x - rho * y) / sd, (y - rho * x) / sd
    value = log_bivariate_ndtr(x, y, rho)
    return [
        sym.exp(sym.log_ndtr(y_given_x) - x**2 / 2 - value) / sym.sqrt(2 * sym.pi),
        sym.exp(sym.log_ndtr(x_given_y) - y**2 / 2 - value) / sym.sqrt(2 * sym.pi),
        sym.exp(-(x**2) / 2 - y_given_x**2 / 2 - value) / (2 * sym.pi * sd),
    ]


#: log P(X <= x, Y <= y) for standard normal X and Y with correlation rho.
log_bivariate_ndtr: Primitive = Primitive(
    bivariate_normal.log_bivariate_ndtr, _log_bivariate_ndtr_partials, bounds=(-math.inf, 0.0)
)
