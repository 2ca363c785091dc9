"""Maximise one penalised likelihood from given starting values."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.design.terms import Design
from copulakit.errors import InputError
from copulakit.estimation.approximate_information import EconomicalLikelihood
from copulakit.estimation.constant_fits import min_curvature
from copulakit.estimation.degeneracy import collapse
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.search import Solution, maximise
from copulakit.estimation.settings import Settings
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.sums import Likelihood
from copulakit.optimize.objective import Evaluation, Objective


@attrs.frozen(eq=False)
class StartingValues:
    """Coefficients and log smoothing parameters, equation by equation. NaN in rho asks for the default."""

    coefficients: list[Array]
    rho: list[Array]

    @staticmethod
    def constant(likelihood: Likelihood, positions: Sequence[int], etas: Array) -> "StartingValues":
        """The values at which the predictors at these positions are constant."""
        products, equations = likelihood.products, likelihood.design.equations
        coefficients = [eta * products[k].constant - products[k].offset for k, eta in zip(positions, etas)]
        return StartingValues(coefficients, [np.full(equations[k].n_rho, np.nan) for k in positions])

    @staticmethod
    def at(design: Design, solution: Solution) -> "StartingValues":
        """The values at which a search ended."""
        rho = np.split(solution.rho, np.cumsum([equation.n_rho for equation in design.equations])[:-1])
        return StartingValues([solution.point.coefficients[index] for index in design.slices], rho)

    @staticmethod
    def joined(family: JointFamily, parts: Sequence["StartingValues"]) -> "StartingValues":
        """Those of a whole model, from those of each margin and then those of the dependence."""
        margins = [k for j in range(len(family.margins)) for k in family.positions(j)]
        order = np.argsort([*margins, *family.dependence_positions])
        coefficients, rho = [x for part in parts for x in part.coefficients], [x for part in parts for x in part.rho]
        return StartingValues([coefficients[k] for k in order], [rho[k] for k in order])


def solve(likelihood: Likelihood, start: StartingValues, settings: Settings, ridge: Values = 0.0) -> Solution | None:
    """Maximise, under any further `ridge` penalty. None if the likelihood is not finite at the start."""
    if not likelihood.design.size:
        raise InputError("The model has no coefficients to estimate. Give one of its formulas an intercept.")
    criterion = settings.criterion.of(likelihood, JointPrior.of(likelihood.design, ridge), settings.gamma)

    def search(loglik: Callable[[Array], Evaluation], beta: Array, rho: Array, settings: Settings) -> Solution | None:
        objective = Objective(
            function=lambda coefficients: criterion.with_prior(loglik(coefficients), coefficients),
            grams=[products.gram for products in likelihood.products],
            min_curvatures=[min_curvature(parameter.linked) for parameter in likelihood.family.parameters],
            total_weight=likelihood.training.total_weight,
            weight_unit=likelihood.training.weight_unit,
            nondifferentiable=likelihood.family.nondifferentiable,
        )
        return maximise(objective, criterion, beta, rho, settings, functools.partial(collapse, likelihood))

    economical = EconomicalLikelihood(likelihood, settings.is_preliminary)
    first = search(economical, np.concatenate(start.coefficients), np.concatenate(start.rho), settings)
    if first is None or settings.is_preliminary or not first.point.evaluation.approximate:
        return first
    # Convergence is judged, and standard errors are taken, only on the exact information.
    settings = attrs.evolve(settings, max_iter=settings.max_iter - len(first.history))
    last = search(likelihood, first.point.coefficients, first.rho, settings)
    return last and attrs.evolve(last, history=[*first.history, *last.history])
