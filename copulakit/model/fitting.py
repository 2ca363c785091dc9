"""Fit one model, by way of its specification, model frame, likelihood, estimate."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit import prediction
from copulakit._arguments import Seed
from copulakit._progress import progress_bar
from copulakit.data.threads import blas_for, serial_blas
from copulakit.design.building import build_design
from copulakit.design.model_frame import ModelFrame, read_model_frame
from copulakit.distributions.public import CopulaLike, MarginLike
from copulakit.errors import ConvergenceWarning, unknown, warn, within_memory
from copulakit.estimation.fitter import Fitter
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.io.regions import RegionsLike
from copulakit.likelihood.observation import check_support, with_observed_levels
from copulakit.likelihood.sums import Likelihood
from copulakit.likelihood.vine_specification import check_patterns
from copulakit.model.fitted import FittedModel
from copulakit.model.options import FitOptions, read_mapping
from copulakit.model.posterior import estimate_from
from copulakit.model.specification import Specification, read_family
from copulakit.model.user_start import solve_from
from copulakit.plugin.declarations import Link

#: What `fit` and `select` say when memory runs out. It grows with the square of the number of coefficients.
FITTING_MEMORY = "fit this model", "Lower k, merge levels, or pass a large table as a Dask DataFrame."


def fit(
    formulas: str | Sequence[str],
    data: TableLike,
    margins: MarginLike | Sequence[MarginLike],
    copula: CopulaLike | Mapping[str, CopulaLike] | None = None,
    *,
    weights: str | ArrayLike | None = None,
    links: Mapping[str, str | Link] | None = None,
    regions: Mapping[str, RegionsLike] | None = None,
    smoothing: Literal["auto", "aic", "reml"] = "auto",
    gamma: float = 1.0,
    select: bool = False,
    unconditional: bool | None = None,
    cov_type: Literal["model", "robust"] | None = None,
    cluster: str | None = None,
    start: Any = None,
    max_iter: int = 300,
    progress: bool | None = None,
) -> FittedModel:
    """Fit a copula additive model of two or more responses, or an additive model of one.

    Parameters
    ----------
    formulas
        One for each response, such as ``"price ~ s(t) + region"``. Then any other parameter's, by name
        (``"theta ~ s(t)"``) or one-sided in the order mu1, mu2, sigma1, sigma2, nu1, nu2, and the copula's
        own. A parameter with no formula is constant.
    data
        A pandas, polars, Arrow or Dask table, a mapping of columns, or a path for `read_table`. Rows with
        a missing value in a column that the model uses are dropped.
    margins
        A name or a declaration for each response.
    copula
        A name (with any rotation as its suffix) or a declaration. Required with several margins. For more than two, one
        family gives a D-vine in the order of the formulas, and ``{"1,2": "G0", "2,3": "F", "1,3|2": "N"}`` any
        regular vine, by positions or names. An edge that is left out is independence.
    weights
        Prior weights, as a column's name or an array. They multiply each row's log-likelihood, so they count
        repeated rows. With ``cov_type="robust"`` or `cluster` they are sampling weights, whose scale changes nothing.
    links
        Links other than the defaults, such as ``{"mu1": "identity"}``.
    regions
        For each ``s(column, bs="mrf")``: neighbour lists or polygons by label, a JSON or GeoJSON path, or
        an object with ``__geo_interface__`` or ``neighbors``.
    smoothing
        The estimator. ``"auto"`` and ``"reml"`` are restricted maximum likelihood (REML), which corrects scales and
        dependence for the degrees of freedom that the locations use. ``"aic"`` is the paper's: penalised maximum
        likelihood, with smoothing parameters selected by AIC. Without smooths, that is maximum likelihood.
    gamma
        Above 1, each degree of freedom costs more, and smooths are smoother.
    select
        Whether each smooth also has a penalty on its null space, so that it can be shrunk to nothing.
    unconditional
        Whether intervals and tests allow for the uncertainty of the smoothing parameters. By default they do under
        ``"auto"``, while a named criterion gives its classical inference, as GJRM and mgcv do.
    cov_type
        ``"robust"`` gives every table, test and interval the sandwich covariance of the rows' scores.
    cluster
        A column within whose groups the rows may be dependent. It gives the sandwich of the groups' summed scores.
    start
        An earlier fit, coefficients like `FittedModel.params`, or constants such as ``{"theta": 2}``.
    max_iter
        The most iterations in one search.
    progress
        Whether to show progress. By default it shows for long fits in a terminal or a notebook.

    Returns
    -------
    FittedModel

    Warns
    -----
    ConvergenceWarning
        If the fit stopped short of an optimum. Its `converged` is then False.

    Examples
    --------
    >>> births = ck.load_births()
    >>> formulas = ["weight ~ habit + s(gained)", "weeks ~ mage", "theta ~ habit"]
    >>> fit = ck.fit(formulas, births, margins=("logistic", "gumbel_min"), copula="clayton")
    >>> fit.predict(by="habit")[["mu1", "tau"]].round(2)
                mu1   tau
    habit
    nonsmoker  7.26  0.32
    smoker     6.94  0.26
    """
    options = FitOptions(
        weights, links, regions, smoothing, gamma, select, unconditional, cov_type, cluster, start, max_iter
    )
    model = Specification.of(formulas, margins, copula, options)
    frame = build_model_frame(model, data)
    likelihood = build_likelihood(model, frame)
    estimate = estimate_model(model, likelihood, progress)
    warn_if_failed(estimate)
    return FittedModel(estimate)


def build_model_frame(model: Specification, data: TableLike) -> ModelFrame:
    """Evaluate the model's variables on the complete rows. No later step of a fit takes the table."""
    predictors = model.formulas.all_predictors([model.family])
    with serial_blas(), np.errstate(all="ignore"):
        return read_model_frame(data, model.formulas.responses, predictors, model.options.weighting)


@within_memory(*FITTING_MEMORY)
def build_likelihood(model: Specification, frame: ModelFrame) -> Likelihood:
    """Check the responses against their margins, and build the model matrices and penalties."""
    margins = [with_observed_levels(frame.whole or frame, k, margin) for k, margin in enumerate(model.family.margins)]
    family = attrs.evolve(model.family, margins=tuple(margins))
    for name in model.formulas.others.keys() - set(family.names):
        raise unknown("parameter", name, family.names, "for a response with these levels")
    predictors = model.formulas.predictors(family)
    with np.errstate(all="ignore"):
        for position, margin in enumerate(margins):
            check_support(frame, position, margin)
        check_patterns(frame, family.dependence)
        with serial_blas():
            training = build_design(frame, list(zip(family.names, predictors)), model.options.regions)
        return Likelihood.of(training, family, predictors)


@within_memory(*FITTING_MEMORY)
def estimate_model(model: Specification, likelihood: Likelihood, progress: bool | None = False) -> Estimate:
    """Maximise the penalised likelihood, select the smoothing parameters, and find the covariance."""
    options, bar = model.options, progress_bar(progress, "Fitting", "iterations")
    with bar as advance, blas_for(likelihood.design.size), np.errstate(all="ignore"):
        settings = attrs.evolve(options.settings, callback=lambda value: advance(f"log-likelihood {value:.2f}"))
        fitter = Fitter(likelihood.training, settings)
        solution = fitter.fit(likelihood) if options.start is None else solve_from(options.start, likelihood, fitter)
        return estimate_from(likelihood, solution, options, model.formulas.texts)


def warn_if_failed(estimate: Estimate) -> None:
    if estimate.record.failure:
        message = f"The fit did not converge: {estimate.record.failure}. Its check() says what to try."
        warn(message, ConvergenceWarning)


def simulate(
    parameters: Mapping[str, ArrayLike] | pd.DataFrame,
    margins: MarginLike | Sequence[MarginLike],
    copula: CopulaLike | Mapping[str, CopulaLike] | None = None,
    *,
    size: int | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw responses from given parameters, without a fit.

    Parameters
    ----------
    parameters
        A number or a vector for each of ``mu1``, ``mu2`` and the rest, on their own scale, as `FittedModel.predict`
        returns them. Known constants are given in the same way.
    margins, copula
        As for `fit`.
    size
        The number of rows. The default is one for each entry of the vectors.
    rng
        A seed or a NumPy generator.

    Returns
    -------
    pandas.DataFrame
        The columns ``y1``, ``y2`` and so on, or ``y`` for one margin.

    Examples
    --------
    >>> parameters = {"mu1": 0, "sigma1": 1, "mu2": 5, "theta": 2}
    >>> ck.simulate(parameters, ("normal", "poisson"), "clayton", size=3, rng=1).round(2)
         y1   y2
    0  0.03  9.0
    1 -1.06  5.0
    2 -0.49  4.0
    """
    given = parameters if isinstance(parameters, pd.DataFrame) else read_mapping("parameters", parameters)
    return prediction.simulation.simulate_given(read_family(margins, copula), given, size, rng)
