"""Tables of the coefficients: estimates, standard errors, Wald tests and confidence intervals."""

import numpy as np
import pandas as pd
from scipy import special

from copulakit import limits
from copulakit.errors import InputError
from copulakit.inference.estimate import Estimate
from copulakit.linalg.operations import Matrix, mapped, symmetrised


def indexed(keys: list[tuple[str, str]]) -> pd.MultiIndex:
    # Levels in order of appearance keep the index sorted by parameter, which pandas needs to look one up.
    levels = [pd.Index(list(dict.fromkeys(key[side] for key in keys)), dtype=object) for side in (0, 1)]
    codes = [level.get_indexer([key[side] for key in keys]) for side, level in enumerate(levels)]
    return pd.MultiIndex(levels, codes, names=["parameter", "term"])


def coefficient_index(estimate: Estimate) -> pd.MultiIndex:
    keys = [(equation.name, name) for equation, term, _ in estimate.design.term_slices() for name in term.names]
    return indexed(keys)


def user_covariance(estimate: Estimate) -> Matrix:
    """The covariance of the coefficients as users see them."""
    return mapped(estimate.covariance, estimate.design.uncentred)


def check_square(estimate: Estimate, what: str) -> None:
    """Refuse a table with a row and a column for each coefficient, if there are very many."""
    if (size := estimate.design.size) > limits.COEFFICIENTS:
        raise InputError(
            f"{what} would have {size:,} columns, and the limit is {limits.COEFFICIENTS:,}. conf_int() has the "
            "uncertainty of each coefficient."
        )


def covariance_table(estimate: Estimate) -> pd.DataFrame:
    check_square(estimate, "cov_params()")
    index = coefficient_index(estimate)
    return pd.DataFrame(symmetrised(np.asarray(user_covariance(estimate))), index=index, columns=index)


def coefficient_table(estimate: Estimate) -> pd.DataFrame:
    is_linear = np.repeat([not t.smooth for t in estimate.design.terms], [t.size for t in estimate.design.terms])
    linear = is_linear.astype(bool)
    values = estimate.design.uncentred(estimate.coefficients)[linear]
    errors = np.sqrt(user_covariance(estimate).diagonal()[linear])
    columns = {"estimate": values, "std_error": errors, "z": values / errors}
    columns["p_value"] = 2 * special.ndtr(-np.abs(columns["z"]))
    keys = [(eq.name, name) for eq, t, _ in estimate.design.term_slices() if not t.smooth for name in t.names]
    return pd.DataFrame(columns, index=indexed(keys))


def confidence_intervals(estimate: Estimate, alpha: float) -> pd.DataFrame:
    if not (isinstance(alpha, float | np.floating) and 0 < alpha <= 0.5):
        raise InputError(f"alpha is the share outside the interval, such as 0.05 for 95%, and cannot be {alpha!r}.")
    values = estimate.design.uncentred(estimate.coefficients)
    half_width = -special.ndtri(alpha / 2) * np.sqrt(user_covariance(estimate).diagonal())
    return pd.DataFrame({"lower": values - half_width, "upper": values + half_width}, index=coefficient_index(estimate))
