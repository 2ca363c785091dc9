"""Starting values without covariates: each margin's by maximum likelihood, and the copula's from Kendall's tau."""

import itertools
from collections.abc import Sequence

import numpy as np

from copulakit._types import Array
from copulakit.data.columns import ResponseColumn
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.errors import InputError, PluginError, listing
from copulakit.estimation.criteria import Aic
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.search import maximise
from copulakit.estimation.settings import Settings
from copulakit.likelihood.observation import Observation
from copulakit.numerics.jets import Jet
from copulakit.numerics.roots import from_real
from copulakit.optimize.objective import Evaluation, Objective

# The grid of `binned` is even in asinh(log-odds), so that it resolves the tails too.
_BINS, _BIN_WIDTH = 64, 0.11
# A grid of starting values is judged on this many values of the response.
_GRID_ROWS = 40
# The size of a typical predictor under a log or a logit link.
_ORDINARY = 2.0
# A search sets out from this many points of the grid, each unlike the others in most parameters.
_STARTS = 6


def min_curvature(linked: LinkedParameter) -> float:
    """The least curvature assumed of a row. Only a predictor with no units, as under a log link, can have one."""
    return 0.03 if linked.is_unitless else 0.0


def margin_predictors(margin: CompiledMargin, sample: Array, known: Sequence[Array]) -> Array:
    """The predictors of a margin without covariates, for a sample that represents the response."""
    sample, count = margin.nearest(sample), len(margin.parameters)
    constants = {constant.name: values for constant, values in zip(margin.known, known)}
    inside = Observation(margin, ResponseColumn(sample, known=constants)).possible()
    sample, known = sample[inside], [values[inside] for values in known]
    if len(np.unique(sample)) < 2:
        raise InputError(
            f"Too few values lie inside the support of the {margin.name} margin to start from. Give start=."
        )

    def loglik(etas: Array) -> Evaluation:
        jets = [Jet.variable(np.full(len(sample), eta), k) for k, eta in enumerate(etas)]
        rows = margin.logpdf(sample, margin.from_predictors([*jets, *map(Jet, known)]))
        total = (rows.with_outer_hessian() if margin.nondifferentiable else rows).map(
            lambda x: np.sum(np.broadcast_to(x, sample.shape))
        )
        hessian = [[total.hessian.get((min(j, k), max(j, k)), 0.0) for k in range(count)] for j in range(count)]
        return Evaluation(total.value, np.array([total.gradient.get(k, 0.0) for k in range(count)]), -np.array(hessian))

    with np.errstate(all="ignore"):
        grid = _ranked_grid(margin, sample, known)
    if len(grid) == 1:
        return grid[0]
    grams = [np.full((1, 1), float(len(sample)))] * count
    floors = list(map(min_curvature, margin.parameters))
    objective = Objective(function=loglik, grams=grams, min_curvatures=floors, total_weight=len(sample))
    unpenalised = Aic(JointPrior.flat(count), 1.0)
    optima: list[Array] = []
    while len(grid) and len(optima) < _STARTS:
        # Loosely, so that a shape that the covariates may explain does not diverge to its limit first.
        solution = maximise(objective, unpenalised, grid[0], np.empty(0), Settings().preliminary())
        optima.append(grid[0] if solution is None else solution.point.coefficients)
        grid = grid[(grid != grid[0]).sum(axis=1) > max(1, count // 2)]
    with np.errstate(all="ignore"):
        return optima[np.argmax(_penalised_logliks(margin, np.array(optima), sample, known))]


def _penalised_logliks(margin: CompiledMargin, grid: Array, sample: Array, known: Sequence[Array]) -> Array:
    """The log-likelihood of each row of predictors, with a weak prior on all but the location.

    A far limit of a family can fit one sample as well as ordinary values do, and a search does not come back from it.
    """
    columns = [*np.repeat(grid, len(sample), axis=0).T, *[np.tile(values, len(grid)) for values in known]]
    densities = margin.logpdf(np.tile(sample, len(grid)), margin.from_predictors(list(map(Jet, columns)))).value
    shapes = [k for k, linked in enumerate(margin.parameters) if k and linked.is_unitless]
    logliks = densities.reshape(len(grid), -1).sum(axis=1) - np.square(grid[:, shapes] / _ORDINARY).sum(axis=1) / 2
    return np.where(np.isfinite(logliks), logliks, -np.inf)


def _ranked_grid(margin: CompiledMargin, sample: Array, known: Sequence[Array]) -> Array:
    """The predictors that a location, scale or shape might have, the best first. One, if the author gave them all."""
    declared = dict(margin.starting_values(sample))
    if unknown_names := declared.keys() - {linked.name for linked in margin.parameters}:
        raise PluginError(f"The start of the margin {margin.name!r} returns {listing(unknown_names)}, which it lacks.")
    rows = np.linspace(0, len(sample) - 1, _GRID_ROWS).round().astype(int)
    for given in (declared, {}):
        choices = []
        for linked in margin.parameters:
            etas = linked.predictor(given.get(linked.name, np.nan)).reshape(1)
            choices.append(etas if np.isfinite(etas[0]) else _candidates(linked, sample))
        if all(map(len, choices)):
            grid = np.array(list(itertools.product(*choices)))
            grid = grid[:: max(1, len(grid) // 4000) | 1]
            logliks = _penalised_logliks(margin, grid, sample[rows], [values[rows] for values in known])
            if np.isfinite(logliks).any():
                return grid[np.argsort(-logliks, kind="stable")[: np.isfinite(logliks).sum()]]
    links = listing(linked.link.name for linked in margin.parameters)
    raise InputError(
        f"Found no parameters of the {margin.name} margin, with the links {links}, under which the response is "
        "possible. Check the links, or give start=."
    )


def _candidates(linked: LinkedParameter, sample: Array) -> Array:
    low, middle, high = np.quantile(sample, [0.16, 0.5, 0.84])
    scale = (high - low) / 2 or sample.std()
    logs = np.log(sample[sample > 0]) if (sample > 0).any() else np.zeros(1)
    values = [*np.linspace(*linked.typical, 3), middle, scale, 1 / abs(middle), 1 / scale, scale**2]
    values += [np.median(logs), logs.std(), 1 / logs.std(), sample.min() - scale / 10, sample.max() + scale / 10]
    inside = np.array(values)[linked.parameter.contains(np.array(values))]
    etas = np.append(linked.predictor(inside), [-_ORDINARY, _ORDINARY] if linked.is_unitless else [])
    return np.unique(etas[np.isfinite(etas)])


def midpoint_of(coordinate: Coordinate) -> Array:
    return (coordinate.middle() if isinstance(coordinate, Interval) else coordinate).value


def binned(odds: Array, weights: Array | None) -> Array:
    """The weight in each cell of a grid over two log-odds, from which Kendall's tau follows."""
    known = ~np.isnan(odds).any(axis=0)
    first, second = np.clip(np.arcsinh(odds[:, known]) / _BIN_WIDTH + _BINS / 2, 0, _BINS - 1).astype(np.intp)
    table = np.bincount(first * _BINS + second, None if weights is None else weights[known], _BINS**2)
    return table.reshape(_BINS, _BINS).astype(float)


def copula_predictors(copula: CompiledCopula, tau: float, table: Array | None = None) -> Array:
    """Constant predictors that give about this tau, or as near as the family comes well inside its range.

    A family whose tails do not suit the data has its optimum at quite another tau. A `binned` table shows that.
    """
    if not copula.parameters:
        return np.empty(0)
    position = copula.dependence_position
    with np.errstate(all="ignore"):
        choices = [np.linspace(*linked.typical, 5)[[2, 1, 0]] for linked in copula.parameters]
        dependence = copula.parameters[position]
        values = from_real(np.linspace(-3.2, 3.2, 33 if len(choices) == 1 else 9), *dependence.parameter.bounds)
        if np.isfinite(dependence.parameter.bounds).all():
            values = np.append(values, from_real(np.array([-4.0, 4.0]), *dependence.parameter.bounds))
        choices[position] = np.append(values, np.linspace(*dependence.typical, 5))
        grid = np.array(list(itertools.product(*choices)))
        etas = np.column_stack([linked.predictor(column) for linked, column in zip(copula.parameters, grid.T)])
        usable = np.isfinite(etas).all(axis=1)
        if not usable.any():
            raise InputError(f"The links of the {copula.name} copula reach none of its typical values. Give start=.")
        error = np.abs(copula.approximate_tau(list(grid[usable].T), int(usable.sum())) - tau)
    # Among near misses, the first has its other parameters most central.
    error = np.where(np.isnan(error), np.inf, error)
    chosen = int(np.argmax(error <= error.min() + 0.02 * (len(choices) > 1)))
    if table is not None and len(choices) == 1:
        logliks = _binned_logliks(copula, grid[usable, 0], table)
        chosen = int(np.argmax(logliks)) if logliks.max() > logliks[chosen] + 20 else chosen
    return etas[usable][chosen]


def _binned_logliks(copula: CompiledCopula, values: Array, table: Array) -> Array:
    cells = np.nonzero(table)
    first, second = (Jet(np.tile(np.sinh((k + 0.5 - _BINS / 2) * _BIN_WIDTH), len(values))) for k in cells)
    with np.errstate(all="ignore"):
        densities = copula.log_cell(first, second, [Jet(np.repeat(values, len(cells[0])))]).value
        return np.nan_to_num(densities.reshape(len(values), -1) @ table[cells], nan=-np.inf)
