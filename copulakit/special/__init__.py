"""Stable primitives that generated code calls.

Modules generated for a plugin import these names, so each one is part of the plugin interface.
Like NumPy's own functions they may signal floating-point warnings, which their callers silence.
"""

from copulakit._types import Derivatives, Values
from copulakit.special.bessel import log_besseli, log_kve, log_kve_derivatives
from copulakit.special.differences import finite_differences
from copulakit.special.elementary import (
    exprel,
    horner,
    inverse_mills,
    log1mexp,
    log1mexpexp,
    log1prel,
    log_exprel,
    log_softplus,
    mills_excess,
    ndtri_logit,
    softplus,
    tanh_sinh,
)
from copulakit.special.incomplete import stirling_series, trigamma
from copulakit.special.incomplete_beta import betainc_logit, betainc_logit_derivatives, betainc_logit_inverse
from copulakit.special.incomplete_gamma import gammainc_logit, gammainc_logit_derivatives, gammainc_logit_inverse
from copulakit.special.student import (
    log_cosh,
    log_gamma_ratio,
    student_log_density,
    student_logit,
    student_logit_derivatives,
    student_logit_inverse,
)

__all__ = [
    "Derivatives",
    "Values",
    "betainc_logit",
    "betainc_logit_derivatives",
    "betainc_logit_inverse",
    "exprel",
    "finite_differences",
    "gammainc_logit",
    "gammainc_logit_derivatives",
    "gammainc_logit_inverse",
    "horner",
    "inverse_mills",
    "log1mexp",
    "log1mexpexp",
    "log1prel",
    "log_besseli",
    "log_cosh",
    "log_exprel",
    "log_gamma_ratio",
    "log_kve",
    "log_kve_derivatives",
    "log_softplus",
    "mills_excess",
    "ndtri_logit",
    "softplus",
    "stirling_series",
    "student_log_density",
    "student_logit",
    "student_logit_derivatives",
    "student_logit_inverse",
    "tanh_sinh",
    "trigamma",
]
