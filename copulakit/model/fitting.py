"""Fit one model."""

import contextlib
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._arguments import Seed
from copulakit._progress import progress_bar
from copulakit.data.partitions import serial_blas
from copulakit.data.regions import RegionsLike
from copulakit.data.tables import TableLike
from copulakit.design.building import TrainingDesign, build_design
from copulakit.design.model_frame import read_model_frame
from copulakit.distributions.public import CopulaLike, MarginLike
from copulakit.errors import ConvergenceWarning, InputError
from copulakit.estimation.stages import Fitter, solve
from copulakit.inference.simulation import simulate_given
from copulakit.likelihood.observation import check_support
from copulakit.likelihood.sums import Likelihood
from copulakit.model.estimating import estimate_from
from copulakit.model.fitted import FittedModel
from copulakit.model.specification import read_family, read_formulas, read_mapping, read_settings
from copulakit.model.starting import read_start
from copulakit.plugin.declarations import Link

# Below this many coefficients, BLAS's threads cost more than they save.
_THREADED_ALGEBRA = 3000


def blas_for(training: TrainingDesign) -> contextlib.AbstractContextManager[None]:
    """The use of BLAS's threads that suits a model's size."""
    return serial_blas() if training.design.size < _THREADED_ALGEBRA else contextlib.nullcontext()


def fit(
    formulas: str | Sequence[str],
    data: TableLike,
    margins: MarginLike | Sequence[MarginLike],
    copula: CopulaLike | None = None,
    *,
    weights: str | ArrayLike | None = None,
    links: Mapping[str, str | Link] | None = None,
    regions: Mapping[str, RegionsLike] | None = None,
    smoothing: Literal["aic", "reml"] = "aic",
    gamma: float = 1.0,
    start: Any = None,
    max_iter: int = 300,
    progress: bool | None = None,
) -> FittedModel:
    """Fit a copula additive model of two responses, or an additive model of one.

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
        A pair of names or declarations, or one alone.
    copula
        A name (with any rotation as its suffix) or a declaration. Required with two margins.
    weights
        Prior weights, as a column's name or an array. They multiply each row's log-likelihood.
    links
        Links other than the defaults, such as ``{"mu1": "identity"}``.
    regions
        For each ``s(column, bs="mrf")``: neighbour lists or polygons by label, a JSON or GeoJSON path, or
        an object with ``__geo_interface__`` or ``neighbors``.
    smoothing
        The criterion for smoothing parameters: the paper's ``"aic"``, or ``"reml"``.
    gamma
        Above 1, each degree of freedom costs more, and smooths are smoother.
    start
        An earlier fit, coefficients like `FittedModel.params`, or constants such as ``{"theta": 2}``.
    max_iter
        The most passes over the rows in the final search.
    progress
        Whether to show progress. By default it shows for long fits in a terminal or a notebook.

    Warns
    -----
    ConvergenceWarning
        If the fit stopped short of an optimum. Its `converged` is then False.
    """
    family, settings = read_family(margins, copula, links), read_settings(smoothing, gamma, max_iter)
    specified = read_formulas(formulas, family)
    predictors = specified.predictors(family)
    with progress_bar(progress, "Fitting", "passes") as advance:
        settings = attrs.evolve(settings, report=lambda value: advance(f"log-likelihood {value:.2f}"))
        with serial_blas():
            frame = read_model_frame(data, weights, specified.responses, predictors)
            for position, margin in enumerate(family.margins):
                check_support(frame, position, margin)
            training = build_design(frame, list(zip(family.names, predictors)), read_mapping("regions", regions))
        with blas_for(training):
            likelihood, fitter = Likelihood.of(training, family, predictors), Fitter(training, settings)
            guess = None if start is None else read_start(start, likelihood, fitter)
            solution = fitter.fit(likelihood) if guess is None else solve(likelihood, guess, settings)
            if solution is None:
                raise InputError("The likelihood is not finite at start=. Give other values, or none.")
            estimate = estimate_from(likelihood, solution, settings, specified.texts)
    if estimate.record.failure:
        message = f"The fit did not converge: {estimate.record.failure}. Its check() says what to try."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return FittedModel(estimate)


def simulate(
    parameters: Mapping[str, ArrayLike] | pd.DataFrame,
    margins: MarginLike | Sequence[MarginLike],
    copula: CopulaLike | None = None,
    *,
    size: int | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Draw responses from given parameters, without a fit.

    `parameters` holds a number or a vector for each of ``mu1``, ``mu2`` and the rest, on their own scale,
    as `FittedModel.predict` returns them. The result has the columns ``y1`` and ``y2`` (``y`` for one
    margin), and a row for each entry of the vectors, or `size` rows.
    """
    given = parameters if isinstance(parameters, pd.DataFrame) else read_mapping("parameters", parameters)
    return simulate_given(read_family(margins, copula), given, size, rng)
