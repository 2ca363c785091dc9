"""The stages of a fit: each margin alone, then the whole model, on a subsample first if there are many rows."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit.data.columns import ResponseColumn
from copulakit.design.building import TrainingDesign
from copulakit.distributions.dependence import Edge, Independence, Pair
from copulakit.distributions.vines import Vine
from copulakit.errors import InputError
from copulakit.estimation.alternation import Solution
from copulakit.estimation.constant_fits import constant_predictors, copula_predictors
from copulakit.estimation.objective import Penalties, Settings
from copulakit.estimation.smoothing_step import initial_rho
from copulakit.estimation.solve import StartingValues, as_guess, constant_guess, interleaved, solve
from copulakit.estimation.two_stage import EdgeRows
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.sums import Likelihood
from copulakit.linalg.factorisation import cholesky

_PILOT_ROWS = 20_000
# With this many coefficients, much of a fit is algebra between the passes. It pays to fit the copula alone first.
_ALGEBRAIC = 150
# Behind a log or a logit, a predictor of this size is within 1e-12 of its boundary. A search from there has arrived
# within this many passes, or else is leaving.
_AT_BOUNDARY, _PASSES_AT_BOUNDARY = 28.0, 3
# This much less rho than a search starts with lets a smooth pick out any region but a few stray rows.
_WIGGLIER = 2.0
# The second start has this little dependence, so that no row is extreme under the copula.
_WEAK_TAU = 0.05
# This multiple of its X'X holds a coefficient at zero, and this much more rho leaves a smooth next to no wiggle.
_HOLDING, _STRAIGHTER = 1e6, 6.0
# A second solution replaces the first only if its criterion is lower by this, which is beyond the searches' tolerances.
_CLEARLY_BETTER = 0.5
# Rival maxima are sought from these values of tau, and to this gain, which is enough to rank them.
_RIVAL_TAUS, _RIVAL_TOLERANCE = (-0.6, 0.6), 1e-3


def pilots_of(training: TrainingDesign) -> list[TrainingDesign]:
    """The design on growing subsamples, each ample to start the next, and last on all the rows."""
    stride = training.rows // max(_PILOT_ROWS, 100 * training.design.size)
    if stride < 4:
        return [training]
    # A prime stride does not fall into step with the waves of a panel.
    while any(stride % divisor == 0 for divisor in range(2, math.isqrt(stride) + 1)):
        stride += 1
    strides = [stride] if stride < 100 else [stride, 17]
    return [*map(training.thinned, strides), training]


def start_margin(likelihood: Likelihood) -> StartingValues:
    """Constant parameters for the likelihood of one response."""
    margin = likelihood.family.margins[0]
    sample, *known = likelihood.training.frame.sample_with(
        likelihood.responses[0], [constant.name for constant in margin.known]
    )
    sample = margin.nearest(sample)
    inside = Observation(
        margin, ResponseColumn(sample, known={c.name: values for c, values in zip(margin.known, known)})
    ).possible()
    if len(np.unique(sample[inside])) < 2:
        raise InputError(
            f"Too few values lie inside the support of the {margin.name} margin to start from. Give start=."
        )
    return constant_guess(
        likelihood,
        range(len(likelihood.equations)),
        constant_predictors(margin, sample[inside], [values[inside] for values in known]),
    )


def fit_margin(likelihood: Likelihood, settings: Settings) -> StartingValues:
    guess = start_margin(likelihood)
    solution = solve(likelihood, guess, settings.rough())
    return guess if solution is None else as_guess(likelihood.design, solution)


def start_by_trees(likelihood: Likelihood, margins: Sequence[StartingValues], settings: Settings) -> StartingValues:
    """The fitted margins, then each edge of a vine fitted to what the trees below it leave."""
    family, guesses = likelihood.family, list(margins)
    for edge in family.edges:
        below = tuple(other for other in family.edges if len(other.given) < len(edge.given))
        lower = likelihood.with_dependence(attrs.evolve(family.dependence, edges=below))
        rows = EdgeRows.of(lower, interleaved(lower.family, guesses[: len(margins) + len(below)]), edge.place)
        equations = [likelihood.equations[k] for k in family.positions(*edge.responses)]
        guesses.append(rows.fit(edge.copula, equations, settings).guess)
    return interleaved(family, guesses)


def confounded_edges(likelihood: Likelihood) -> list[Edge]:
    """The edges that a margin fitted alone hides, by taking their dependence into its own coefficients.

    They join a response that is selected to any other, or a treatment to its outcome.
    """
    responses, precedence = likelihood.training.frame.responses, likelihood.precedence
    return [
        edge
        for edge in likelihood.family.edges
        if any(
            responses[likelihood.responses[k]].when or precedence.before(k) & edge.place.node for k in edge.responses
        )
    ]


def _from_both_signs(likelihood: Likelihood, guess: StartingValues, settings: Settings) -> StartingValues:
    """The best maximum that is reached from strong dependence of either sign on each such edge in turn."""
    if not (edges := confounded_edges(likelihood)) or not settings.max_iter:
        return guess
    settings = attrs.evolve(settings.rough(), smoothing="aic", tolerance=_RIVAL_TOLERANCE)
    solutions = [(solve(likelihood, guess, settings), guess)]

    def best() -> tuple[Solution | None, StartingValues]:
        return min(solutions, key=lambda pair: pair[0].criterion() if pair[0] and not pair[0].failure else math.inf)

    for edge in edges:
        positions, base = likelihood.family.positions(*edge.responses), best()[1]
        for tau in _RIVAL_TAUS:
            own = iter(constant_guess(likelihood, positions, copula_predictors(edge.copula, tau)).coefficients)
            start = StartingValues(
                [next(own) if k in positions else x for k, x in enumerate(base.coefficients)], base.rho
            )
            solutions.append((solve(likelihood, start, settings), start))
    found, start = best()
    return as_guess(likelihood.design, found) if found and not found.failure else start


def _may_have_others(likelihood: Likelihood, solution: Solution) -> bool:
    """Whether a search failed, or the likelihood has creases, between any two of which it can have a maximum."""
    return solution.settings.max_iter > 0 and bool(solution.failure or likelihood.family.nondifferentiable)


def _better(first: Solution | None, second: Solution | None) -> Solution | None:
    if first is None or second is None:
        return first or second
    if first.failure or second.failure:
        return first if second.failure else second
    return second if second.criterion() < first.criterion() - _CLEARLY_BETTER else first


class Fitter:
    """Maximises likelihoods on one training design, and keeps each margin's own fit for those that share it."""

    def __init__(self, training: TrainingDesign, settings: Settings) -> None:
        self._pilots, self.settings = pilots_of(training), settings
        self._margins: dict[object, StartingValues] = {}
        self._converged: dict[object, Solution | None] = {}
        self._pairs: dict[object, EdgeRows] = {}

    @property
    def pilot(self) -> TrainingDesign:
        """The rows that starts are found on."""
        return self._pilots[0]

    def alone(self, likelihood: Likelihood) -> list[StartingValues]:
        """Each margin fitted by itself."""
        for position, key in enumerate(keys := self._keys(likelihood)):
            if key not in self._margins:
                self._margins[key] = fit_margin(likelihood.margin(position), self.settings)
        return [self._margins[key] for key in keys]

    @staticmethod
    def _keys(likelihood: Likelihood) -> tuple[object, ...]:
        return tuple(
            (margin, response, likelihood.training)
            for margin, response in zip(likelihood.family.margins, likelihood.responses)
        )

    def pair(self, likelihood: Likelihood, training: TrainingDesign | None = None) -> EdgeRows:
        """What the margins of two responses leave for their copula, by default on the rows that starts are found on."""
        likelihood = attrs.evolve(likelihood, training=training or self.pilot)
        if (key := self._keys(likelihood)) not in self._pairs:
            lower = likelihood.with_dependence(Independence())
            guess = interleaved(lower.family, self.alone(likelihood))
            self._pairs[key] = EdgeRows.of(lower, guess, likelihood.family.edges[0].place)
        return self._pairs[key]

    def _start(self, likelihood: Likelihood) -> StartingValues:
        family, settings = likelihood.family, self.settings
        if len(likelihood.responses) == 1:
            return start_margin(likelihood)
        if isinstance(family.dependence, Vine):
            guess = start_by_trees(likelihood, self.alone(likelihood), settings)
        else:
            rows, copula = self.pair(likelihood, likelihood.training), family.edges[0].copula
            equations = [likelihood.equations[k] for k in family.dependence_positions]
            # A copula alone is fitted by AIC, which is not to be trusted where REML has been called for.
            fitted = likelihood.design.size >= _ALGEBRAIC and settings.smoothing == "aic"
            own = rows.fit(copula, equations, settings).guess if fitted else rows.start(copula, equations)
            guess = interleaved(family, [*self.alone(likelihood), own])
        return _from_both_signs(likelihood, guess, settings)

    def _at_independence(self, likelihood: Likelihood) -> Solution | None:
        """The margins' own fits, if a copula of the wrong sign can add nothing to them. A search would creep there."""
        family = likelihood.family
        if not (isinstance(family.dependence, Pair) and self.settings.max_iter) or confounded_edges(likelihood):
            return None
        copula, positions = family.edges[0].copula, family.dependence_positions
        if not (len(positions) == 1 and copula.parameters[0].is_unitless and self.pair(likelihood).contradict(copula)):
            return None
        guesses = []
        for position, key in enumerate(self._keys(likelihood)):
            margin = likelihood.margin(position)
            if key not in self._converged:
                guess = self.alone(attrs.evolve(likelihood, training=self.pilot))[position]
                self._converged[key] = solve(margin, guess, attrs.evolve(self.settings, warm=True))
            if (alone := self._converged[key]) is None or alone.failure:
                return None
            guesses.append(as_guess(margin.design, alone))
        edge = constant_guess(likelihood, positions, _AT_BOUNDARY * np.sign(copula_predictors(copula, 0.0)))
        settings = attrs.evolve(self.settings, warm=True, max_iter=min(self.settings.max_iter, _PASSES_AT_BOUNDARY))
        if (found := solve(likelihood, interleaved(family, [*guesses, edge]), settings)) is None or found.failure:
            return None
        # A row's curvature there is in proportion to its score for dependence. So a definite information shows that no
        # region which the terms can pick out would gain by leaving.
        run, penalties = likelihood.design.slices[positions[0]], Penalties.of(likelihood.design.subset(positions))
        own = found.point.evaluation.information[run, run]
        rho = initial_rho(penalties, np.abs(own.diagonal())) - _WIGGLIER
        return found if cholesky(own, penalties.total(rho)) else None

    def guess(self, likelihood: Likelihood) -> StartingValues:
        return self._from_pilots(likelihood) or self._start(likelihood)

    def _from_pilots(self, likelihood: Likelihood) -> StartingValues | None:
        if len(self._pilots) == 1:
            return None
        guess = self._start(attrs.evolve(likelihood, training=self.pilot))
        for pilot in self._pilots[:-1]:
            solution = solve(attrs.evolve(likelihood, training=pilot), guess, self.settings.rough())
            if solution is None or solution.failure:
                return None
            guess = as_guess(likelihood.design, solution)
        return guess

    def fit(self, likelihood: Likelihood, other: Solution | None = None) -> Solution:
        """Maximise from the default start. Where there may be several maxima, also from a simpler model and `other`."""
        if independent := self._at_independence(likelihood):
            return independent
        guess = self._from_pilots(likelihood)
        best = None if guess is None else solve(likelihood, guess, attrs.evolve(self.settings, warm=True))
        # There may be no subsample, or it may have missed a row that its estimates make impossible.
        best = best or solve(likelihood, self._start(likelihood), self.settings)
        if best is None or (len(self._pilots) == 1 and _may_have_others(likelihood, best)):
            best = _better(best, self._from_simpler(likelihood))
        if best is None:
            raise InputError(
                "The likelihood is not finite at the starting values: some row is too extreme for these families and "
                "links. Check the responses and offsets for outliers, try margins with heavier tails, or give start=."
            )
        if other and not other.failure and _may_have_others(likelihood, best):
            return _better(best, solve(likelihood, as_guess(likelihood.design, other), self.settings)) or best
        return best

    def _from_simpler(self, likelihood: Likelihood) -> Solution | None:
        """Search from the joint fit in which only the locations vary, with its new terms at first all but straight."""
        family, count = likelihood.family, len(likelihood.responses)
        margins = [start_margin(likelihood.margin(position)) for position in range(count)]
        tau = _WEAK_TAU * (np.sign(self.pair(likelihood).tau) or 1 if count == 2 else 1)
        weak = [
            constant_guess(likelihood, family.positions(*edge.responses), copula_predictors(edge.copula, tau))
            for edge in family.edges
        ]
        guess = interleaved(family, [*margins, *weak])
        held = np.concatenate(
            [
                (own.constant.round(6) == 0) * own.gram.diagonal() * (k >= count)
                for k, own in enumerate(likelihood.products)
            ]
        )
        simpler = solve(likelihood, guess, self.settings.rough(), _HOLDING * held)
        if simpler is None:
            return None
        guess = as_guess(likelihood.design, simpler)
        usual = as_guess(
            likelihood.design,
            attrs.evolve(simpler, rho=initial_rho(Penalties.of(likelihood.design), simpler.scale) + _STRAIGHTER),
        )
        return solve(
            likelihood, StartingValues(guess.coefficients, guess.rho[:count] + usual.rho[count:]), self.settings
        )
