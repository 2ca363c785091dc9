"""The stages of a fit: each margin alone, the copula, then the joint model. A large table starts on a subsample."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit.design.building import TrainingDesign
from copulakit.distributions.dependence import Edge, Independence, Pair
from copulakit.distributions.vines import Vine
from copulakit.errors import InputError
from copulakit.estimation.constant_fits import copula_predictors, margin_predictors
from copulakit.estimation.criteria import Aic
from copulakit.estimation.failures import Cause
from copulakit.estimation.penalty import JointPrior
from copulakit.estimation.search import Solution
from copulakit.estimation.settings import Settings
from copulakit.estimation.solve import StartingValues, solve
from copulakit.estimation.two_stage import PseudoObservations
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import cholesky

# A subsample has at least this many rows, and this many for each coefficient. It is at most a quarter of the table.
_SUBSAMPLE_ROWS, _ROWS_PER_COEFFICIENT, _LEAST_STRIDE = 20_000, 100, 4
# If it would be less than a hundredth, a second subsample of every 17th row comes between it and the table.
_TWO_SUBSAMPLES_FROM, _SECOND_STRIDE = 100, 17
# With this many coefficients, much of a fit is linear algebra. It then pays to fit the copula alone first.
_TWO_STAGE_FROM = 150
# That fit is by AIC, which is a poor start for REML with fewer rows than this for each of the copula's coefficients.
_ROWS_FOR_AIC = 25
# Under a log or a logit link, a predictor of this size is within 1e-12 of its boundary. A search from there converges
# within this many iterations, or else is leaving the boundary.
_AT_BOUNDARY, _ITERATIONS_AT_BOUNDARY = 28.0, 3
# This much less than the initial rho lets a smooth pick out any region but a few stray rows.
_WIGGLIER = 2.0
# The second start has this little dependence, so that no row is extreme under the copula.
_WEAK_TAU = 0.05
# A ridge of this multiple of its X'X holds a coefficient at zero, and this much more rho makes a smooth almost linear.
_HOLDING_RIDGE, _STRAIGHTER = 1e6, 6.0
# Other local maxima are sought from these values of tau, and to these tolerances, which are enough to rank them.
_RESTART_TAUS, _RESTART_TOLERANCE, _RESTART_SMOOTHING = (-0.6, 0.6), 0.01, 0.1


class Fitter:
    """Maximises likelihoods on one training design. It caches each margin's separate fit, which `select` reuses."""

    def __init__(self, training: TrainingDesign, settings: Settings) -> None:
        self._subsamples, self.settings = _subsamples(training), settings
        #: The rows that starting values are found on: the smallest subsample, or else all.
        self.start_rows = [*self._subsamples, training][0]
        self._margin_starts: dict[object, StartingValues] = {}
        self._margin_solutions: dict[object, Solution | None] = {}
        self._pseudo_observations: dict[object, PseudoObservations] = {}

    def fit(self, likelihood: Likelihood) -> Solution:
        """Maximise from the default start. A non-differentiable likelihood, with its many maxima, gets two."""
        if independent := self._at_independence(likelihood):
            return independent
        start = self._start_from_subsamples(likelihood)
        # There may be no subsample, or it may have missed a row that its estimates make impossible.
        solution = start and solve(likelihood, start, self.settings)
        if not solution and likelihood.family.nondifferentiable and self.settings.max_iter:
            starts = self._start_from_margins(likelihood), self._start_from_simpler_model(likelihood)
            start = _best_start(likelihood, [each for each in starts if each], self.settings)
            solution = start and solve(likelihood, start, self.settings)
        solution = solution or solve(likelihood, self._start_from_margins(likelihood), self.settings)
        if not solution and (start := self._start_from_simpler_model(likelihood)):
            solution = solve(likelihood, start, self.settings)
        if not solution:
            raise InputError(
                "The likelihood is not finite at the starting values: some row is too extreme for these families and "
                "links. Check the responses and offsets for outliers, try margins with heavier tails, or give start=."
            )
        return solution

    def starting_values(self, likelihood: Likelihood) -> StartingValues:
        return self._start_from_subsamples(likelihood) or self._start_from_margins(likelihood)

    def separate_margins(self, likelihood: Likelihood) -> list[StartingValues]:
        """A preliminary fit of each margin by itself."""
        for position, key in enumerate(keys := _cache_keys(likelihood)):
            if key not in self._margin_starts:
                start = _constant_start(margin := likelihood.margin(position))
                solution = solve(margin, start, self.settings.preliminary())
                self._margin_starts[key] = start if solution is None else StartingValues.at(margin.design, solution)
        return [self._margin_starts[key] for key in keys]

    def pseudo_observations(self, likelihood: Likelihood, training: TrainingDesign | None = None) -> PseudoObservations:
        """Two responses under their separately fitted margins, by default on `start_rows`."""
        likelihood = attrs.evolve(likelihood, training=training or self.start_rows)
        if (key := _cache_keys(likelihood)) not in self._pseudo_observations:
            margins = likelihood.with_dependence(Independence())
            fitted = StartingValues.joined(margins.family, self.separate_margins(likelihood))
            self._pseudo_observations[key] = PseudoObservations.of(margins, fitted, likelihood.family.edges[0].place)
        return self._pseudo_observations[key]

    def _start_from_margins(self, likelihood: Likelihood) -> StartingValues:
        family, settings = likelihood.family, self.settings
        if len(likelihood.responses) == 1:
            return _constant_start(likelihood)
        if isinstance(family.dependence, Vine):
            start = _start_by_trees(likelihood, self.separate_margins(likelihood), settings)
        else:
            pseudo, copula = self.pseudo_observations(likelihood, likelihood.training), family.edges[0].copula
            equations = [likelihood.equations[k] for k in family.dependence_positions]
            size = likelihood.training.design.subset(equations).size
            is_safe = settings.criterion is Aic or likelihood.training.rows >= _ROWS_FOR_AIC * size
            fitted = likelihood.design.size >= _TWO_STAGE_FROM and is_safe
            dependence = pseudo.fit(copula, equations, settings).values if fitted else pseudo.start(copula, equations)
            start = StartingValues.joined(family, [*self.separate_margins(likelihood), dependence])
        return _best_of_both_signs(likelihood, start, settings)

    def _start_from_subsamples(self, likelihood: Likelihood) -> StartingValues | None:
        if not self._subsamples:
            return None
        start = self._start_from_margins(attrs.evolve(likelihood, training=self.start_rows))
        for subsample in self._subsamples:
            solution = solve(attrs.evolve(likelihood, training=subsample), start, self.settings.preliminary())
            if solution is None or solution.failure:
                return None
            start = StartingValues.at(likelihood.design, solution)
        return start

    def _at_independence(self, likelihood: Likelihood) -> Solution | None:
        """The separate margins, if a copula of the wrong sign can add nothing. A search would approach that slowly."""
        family, settings = likelihood.family, self.settings
        if not (isinstance(family.dependence, Pair) and settings.max_iter) or confounded_edges(likelihood):
            return None
        copula, positions = family.edges[0].copula, family.dependence_positions
        has_boundary = len(positions) == 1 and copula.parameters[0].is_unitless
        if not (has_boundary and self.pseudo_observations(likelihood).contradict(copula)):
            return None
        margins = []
        for position, key in enumerate(_cache_keys(likelihood)):
            margin = likelihood.margin(position)
            if key not in self._margin_solutions:
                start = self.separate_margins(attrs.evolve(likelihood, training=self.start_rows))[position]
                self._margin_solutions[key] = solve(margin, start, settings)
            if (separate := self._margin_solutions[key]) is None or separate.failure:
                return None
            margins.append(StartingValues.at(margin.design, separate))
        boundary = StartingValues.constant(
            likelihood, positions, _AT_BOUNDARY * np.sign(copula_predictors(copula, 0.0))
        )
        settings = attrs.evolve(settings, max_iter=min(settings.max_iter, _ITERATIONS_AT_BOUNDARY))
        solution = solve(likelihood, StartingValues.joined(family, [*margins, boundary]), settings)
        if solution is None or solution.failure:
            return None
        # A row's curvature there is in proportion to its score for dependence. So a positive definite information
        # shows that no region which the terms can pick out would gain by leaving the boundary.
        index, prior = likelihood.design.slices[positions[0]], JointPrior.of(likelihood.design.subset(positions))
        information = solution.point.evaluation.information[index, index]
        rho = prior.initial(np.abs(information.diagonal())) - _WIGGLIER * prior.is_log_lambda
        return solution if cholesky(information, prior.precision(rho)) else None

    def _start_from_simpler_model(self, likelihood: Likelihood) -> StartingValues | None:
        """The joint fit in which only the locations vary, with the other smooths almost linear."""
        family, design, size = likelihood.family, likelihood.design, len(likelihood.responses)
        parts = [_constant_start(likelihood.margin(position)) for position in range(size)]
        tau = _WEAK_TAU * (np.sign(self.pseudo_observations(likelihood).tau) or 1) if size == 2 else _WEAK_TAU
        for edge in family.edges:
            etas = copula_predictors(edge.copula, tau)
            parts.append(StartingValues.constant(likelihood, family.positions(*edge.responses), etas))
        ridge = np.concatenate([(each.constant.round(6) == 0) * each.gram.diagonal() for each in likelihood.products])
        ridge[: likelihood.location_design.size] = 0
        start = StartingValues.joined(family, parts)
        if (simpler := solve(likelihood, start, self.settings.preliminary(), _HOLDING_RIDGE * ridge)) is None:
            return None
        prior, kept = JointPrior.of(design), likelihood.location_design.n_rho
        rho = np.concatenate(
            [simpler.rho[:kept], (prior.initial(simpler.scale) + _STRAIGHTER * prior.is_log_lambda)[kept:]]
        )
        return StartingValues.at(design, attrs.evolve(simpler, rho=rho))


def _cache_keys(likelihood: Likelihood) -> tuple[object, ...]:
    return tuple((margin, k, likelihood.training) for margin, k in zip(likelihood.family.margins, likelihood.responses))


def _subsamples(training: TrainingDesign) -> list[TrainingDesign]:
    """The design on growing systematic subsamples, each large enough to start the next. A small table has none."""
    stride = training.rows // max(_SUBSAMPLE_ROWS, _ROWS_PER_COEFFICIENT * training.design.size)
    if stride < _LEAST_STRIDE:
        return []
    # A prime stride does not fall into step with the waves of a panel.
    while any(stride % divisor == 0 for divisor in range(2, math.isqrt(stride) + 1)):
        stride += 1
    return list(map(training.thinned, [stride] if stride < _TWO_SUBSAMPLES_FROM else [stride, _SECOND_STRIDE]))


def _constant_start(likelihood: Likelihood) -> StartingValues:
    """Constant parameters for the likelihood of one response."""
    margin = likelihood.family.margins[0]
    sample, *known = likelihood.training.frame.sample_with(likelihood.responses[0], [c.name for c in margin.known])
    return StartingValues.constant(
        likelihood, range(len(likelihood.equations)), margin_predictors(margin, sample, known)
    )


def _start_by_trees(likelihood: Likelihood, margins: Sequence[StartingValues], settings: Settings) -> StartingValues:
    """The fitted margins, then each edge of a vine fitted to the pseudo-observations from the trees below it."""
    family, parts = likelihood.family, list(margins)
    for edge in family.edges:
        below = tuple(other for other in family.edges if len(other.given) < len(edge.given))
        lower = likelihood.with_dependence(attrs.evolve(family.dependence, edges=below))
        fitted = StartingValues.joined(lower.family, parts[: len(margins) + len(below)])
        equations = [likelihood.equations[k] for k in family.positions(*edge.responses)]
        parts.append(PseudoObservations.of(lower, fitted, edge.place).fit(edge.copula, equations, settings).values)
    return StartingValues.joined(family, parts)


def confounded_edges(likelihood: Likelihood) -> list[Edge]:
    """The edges whose dependence a margin fitted alone absorbs into its coefficients.

    They join a response that is subject to sample selection to any other, or a treatment to its outcome.
    """
    responses = [likelihood.training.frame.responses[k] for k in likelihood.responses]
    precedence = likelihood.precedence
    edges = likelihood.family.edges
    return [e for e in edges if any(responses[k].when or precedence.before(k) & e.place.node for k in e.responses)]


def _best_of_both_signs(likelihood: Likelihood, start: StartingValues, settings: Settings) -> StartingValues:
    """The best maximum that is reached from strong dependence of either sign, on each confounded edge in turn."""
    for edge in confounded_edges(likelihood) if settings.max_iter else ():
        positions, starts = likelihood.family.positions(*edge.responses), [start]
        for tau in _RESTART_TAUS:
            strong = StartingValues.constant(likelihood, positions, copula_predictors(edge.copula, tau)).coefficients
            replaced = dict(enumerate(start.coefficients)) | dict(zip(positions, strong))
            starts.append(StartingValues(list(replaced.values()), start.rho))
        start = _best_start(likelihood, starts, attrs.evolve(settings, criterion=Aic)) or start
    return start


def _best_start(likelihood: Likelihood, starts: Sequence[StartingValues], settings: Settings) -> StartingValues | None:
    """Where the best of some searches ends, each to a tolerance that is enough to rank them. None if all fail."""
    settings = attrs.evolve(
        settings.preliminary(), tolerance=_RESTART_TOLERANCE, smoothing_tolerance=_RESTART_SMOOTHING
    )
    solutions = [solution for start in starts if (solution := solve(likelihood, start, settings))]
    usable = [each for each in solutions if not each.failure or each.failure.cause is Cause.ITERATIONS]
    best = min(usable or solutions, key=Solution.criterion_value, default=None)
    return StartingValues.at(likelihood.design, best) if best else None
