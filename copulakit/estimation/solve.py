"""Where a search starts, equation by equation, and the search from there."""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.design.terms import Design
from copulakit.errors import InputError
from copulakit.estimation.alternation import Solution, maximise
from copulakit.estimation.approximate_information import Passes
from copulakit.estimation.constant_fits import curvature_floor
from copulakit.estimation.estimators import Estimator, JointMode, Restricted
from copulakit.estimation.objective import Objective, Penalties, Settings
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.log_determinant import RecentSlope
from copulakit.likelihood.sums import Likelihood


@attrs.frozen(eq=False)
class StartingValues:
    """Coefficients and log smoothing parameters, equation by equation. NaN in rho asks for the default."""

    coefficients: list[Array]
    rho: list[Array]


def constant_guess(likelihood: Likelihood, positions: Sequence[int], etas: Array) -> StartingValues:
    """The guess at which the predictors at these positions are constant."""
    products, counts = likelihood.products, _free_counts(likelihood.design)
    coefficients = [eta * products[k].constant - products[k].offset for k, eta in zip(positions, etas)]
    return StartingValues(coefficients, [np.full(counts[k], np.nan) for k in positions])


def _free_counts(design: Design) -> list[int]:
    return [sum(term.fixed.count(None) for term in equation.terms) for equation in design.equations]


def solve(likelihood: Likelihood, guess: StartingValues, settings: Settings, held: Values = 0.0) -> Solution | None:
    """Maximise from a guess, under any further `held` penalty. None if the likelihood is not finite there."""
    family, training, penalties = likelihood.family, likelihood.training, Penalties.of(likelihood.design)
    if not likelihood.design.size:
        raise InputError("The model has no coefficients to estimate. Give one of its formulas an intercept.")
    penalties = Penalties(penalties.free, penalties.fixed + held)
    objective = Objective(
        loglik=Passes(likelihood, settings.is_rough),
        penalties=penalties,
        grams=[own.gram for own in likelihood.products],
        floors=[curvature_floor(parameter.linked) for parameter in family.parameters],
        weight=training.weight,
        nondifferentiable=family.nondifferentiable,
        unit=training.unit,
    )
    estimator: Estimator = JointMode(penalties, settings.gamma)
    if settings.smoothing == "reml":
        estimator = Restricted(likelihood, penalties, settings.gamma, objective.unit, RecentSlope(likelihood))
    found = maximise(objective, estimator, np.concatenate(guess.coefficients), np.concatenate(guess.rho), settings)
    if found is None or settings.is_rough or not found.point.evaluation.rough:
        return found
    exact, rest = (
        attrs.evolve(objective, loglik=likelihood),
        attrs.evolve(settings, warm=True, max_iter=settings.max_iter - len(found.history)),
    )
    last = maximise(exact, estimator, found.point.coefficients, found.rho, rest)
    return last and attrs.evolve(last, history=[*found.history, *last.history])


def as_guess(design: Design, solution: Solution) -> StartingValues:
    rho = np.split(solution.rho, np.cumsum(_free_counts(design))[:-1])
    return StartingValues([solution.point.coefficients[run] for run in design.slices], rho)


def interleaved(family: JointFamily, parts: Sequence[StartingValues]) -> StartingValues:
    """One guess, from one for each margin and then those for the dependence."""
    order = np.argsort(
        [*[k for j in range(len(family.margins)) for k in family.positions(j)], *family.dependence_positions]
    )
    coefficients, rho = [x for part in parts for x in part.coefficients], [x for part in parts for x in part.rho]
    return StartingValues([coefficients[k] for k in order], [rho[k] for k in order])
