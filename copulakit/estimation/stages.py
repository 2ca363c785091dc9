"""The stages of a fit: each margin alone, then the whole model, on a subsample first if there are many rows."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.data.columns import Intervals
from copulakit.design.building import TrainingDesign
from copulakit.design.terms import Design
from copulakit.distributions.copulas import SwitchedCopula, unrotated
from copulakit.distributions.kendall import table_tau
from copulakit.errors import InputError
from copulakit.estimation.estimators import Estimator, JointMode, Restricted
from copulakit.estimation.objective import Objective, Penalties, Settings
from copulakit.estimation.optimise import Solution, maximise
from copulakit.estimation.smoothing import initial_rho
from copulakit.estimation.starts import concordance, constant_predictors, copula_predictors, curvature_floor, rank_table
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import Observation
from copulakit.likelihood.sums import ChunkLikelihood, Likelihood

_PILOT_ROWS = 20_000
# The second start has this little dependence, so that no row is extreme under the copula.
_WEAK_TAU = 0.05
# This multiple of its X'X holds a coefficient at zero, and this much more rho leaves a smooth next to no wiggle.
_HOLDING, _STRAIGHTER = 1e6, 6.0
# A second solution replaces the first only if its criterion is lower by this, which is beyond the searches' tolerances.
_CLEARLY_BETTER = 0.5


@attrs.frozen(eq=False)
class Guess:
    """Coefficients and log smoothing parameters, equation by equation. NaN in rho asks for the default."""

    coefficients: list[Array]
    rho: list[Array]


def constant_guess(likelihood: Likelihood, positions: Sequence[int], etas: Array) -> Guess:
    """The guess at which the predictors at these positions are constant."""
    products, counts = likelihood.products, _free_counts(likelihood.design)
    coefficients = [eta * products[k].constant - products[k].offset for k, eta in zip(positions, etas)]
    return Guess(coefficients, [np.full(counts[k], np.nan) for k in positions])


def _free_counts(design: Design) -> list[int]:
    return [sum(term.fixed.count(None) for term in equation.terms) for equation in design.equations]


def solve(likelihood: Likelihood, guess: Guess, settings: Settings, held: Values = 0.0) -> Solution | None:
    """Maximise from a guess, under any further `held` penalty. None if the likelihood is not finite there."""
    family, training, penalties = likelihood.family, likelihood.training, Penalties.of(likelihood.design)
    if not likelihood.design.size:
        raise InputError("The model has no coefficients to estimate. Give one of its formulas an intercept.")
    penalties = Penalties(penalties.free, penalties.fixed + held)
    objective = Objective(
        loglik=likelihood,
        penalties=penalties,
        grams=[own.gram for own in likelihood.products],
        floors=[curvature_floor(parameter.linked) for parameter in family.parameters],
        weight=training.weight,
        creased=family.creased,
        unit=min(1.0, training.weight / training.rows),
    )
    estimator: Estimator = JointMode(penalties, settings.gamma)
    if settings.smoothing == "reml":
        estimator = Restricted(likelihood, penalties, settings.gamma, objective.unit)
    return maximise(objective, estimator, np.concatenate(guess.coefficients), np.concatenate(guess.rho), settings)


def _as_guess(design: Design, solution: Solution) -> Guess:
    rho = np.split(solution.rho, np.cumsum(_free_counts(design))[:-1])
    return Guess([solution.point.coefficients[run] for run in design.runs], rho)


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


def start_margin(likelihood: Likelihood) -> Guess:
    """Constant parameters for the likelihood of one response."""
    margin = likelihood.family.margins[0]
    sample, *known = likelihood.training.frame.sample_with(
        likelihood.responses[0], [constant.name for constant in margin.known]
    )
    sample = margin.nearest(sample)
    inside = Observation(
        margin, Intervals(sample, known={c.name: values for c, values in zip(margin.known, known)})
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


def fit_margin(likelihood: Likelihood, settings: Settings) -> Guess:
    guess = start_margin(likelihood)
    solution = solve(likelihood, guess, settings.rough())
    return guess if solution is None else _as_guess(likelihood.design, solution)


def _fitted_margins(likelihood: Likelihood, margins: Sequence[Guess]) -> list[tuple[ChunkLikelihood, Array]]:
    alone = [(likelihood.margin(k), np.concatenate(guess.coefficients)) for k, guess in enumerate(margins)]
    return [(each.on_chunks, each.design.to_raw(coefficients)) for each, coefficients in alone]


def _signed_start(likelihood: Likelihood, margins: Sequence[Guess], equation: int) -> Array:
    """Coefficients that put each row on its own side of a crease, which the search might not cross.

    They are those of a regression of the rows' concordance on the copula's terms, scaled to its parameter.
    """
    design, gram = likelihood.training.design.subset([equation]), likelihood.training.products[equation].gram
    fitted = _fitted_margins(likelihood, margins)
    raw = likelihood.training.chunks.sum(concordance, fitted, equation, design.layouts[0].size)
    penalties, scale = Penalties.of(design), np.diag(gram) + 1e-9 * np.diag(gram).mean()
    taus = np.linalg.solve(
        gram + np.diag(penalties.total(initial_rho(penalties, scale) + 4) + 1e-9 * scale), design.from_raw(raw)
    )
    typical = max(float(np.sqrt(taus @ gram @ taus / likelihood.training.weight)), 1e-9)
    return taus / typical * copula_predictors(likelihood.family.edges[0].copula, float(np.clip(typical, 0.05, 0.8)))[0]


def start_jointly(likelihood: Likelihood, margins: Sequence[Guess], table: Array) -> Guess:
    """The fitted margins, with a constant copula for the `rank_table` of their residuals."""
    copula, positions = likelihood.family.edges[0].copula, likelihood.family.positions(0, 1)
    etas = copula_predictors(copula, table_tau(table), table if likelihood.training.rows > 5000 else None)
    parts = [*margins, constant_guess(likelihood, positions, etas)]
    if isinstance(unrotated(copula)[0], SwitchedCopula) and len(parts[2].coefficients[0]):
        parts[2].coefficients[0] = _signed_start(likelihood, margins, likelihood.equations[positions[0]])
    return _interleaved(likelihood.family, parts)


def _interleaved(family: JointFamily, parts: Sequence[Guess]) -> Guess:
    """One guess, from one for each margin and then one for the dependence."""
    order = np.argsort(
        [*[k for j in range(len(family.margins)) for k in family.positions(j)], *family.dependence_positions]
    )
    coefficients, rho = [x for part in parts for x in part.coefficients], [x for part in parts for x in part.rho]
    return Guess([coefficients[k] for k in order], [rho[k] for k in order])


def _may_have_others(likelihood: Likelihood, solution: Solution) -> bool:
    """Whether a search failed, or the likelihood has creases, between any two of which it can have a maximum."""
    return solution.settings.max_iter > 0 and bool(solution.failure or likelihood.family.creased)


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
        self._margins: dict[object, Guess] = {}
        self._tables: dict[object, Array] = {}

    def _alone(self, likelihood: Likelihood) -> list[Guess]:
        keys = self._keys(likelihood)
        for position, key in enumerate(keys):
            if key not in self._margins:
                self._margins[key] = fit_margin(likelihood.margin(position), self.settings)
        return [self._margins[key] for key in keys]

    @staticmethod
    def _keys(likelihood: Likelihood) -> tuple[object, ...]:
        return tuple(
            (margin, response, likelihood.training)
            for margin, response in zip(likelihood.family.margins, likelihood.responses)
        )

    def tau(self, likelihood: Likelihood) -> tuple[float, float]:
        """Kendall's tau that is left by the margins of two responses, and its standard error were it zero."""
        pilot = self._pilots[0]
        return table_tau(self._table(attrs.evolve(likelihood, training=pilot))), 2 / (3 * math.sqrt(pilot.rows))

    def _table(self, likelihood: Likelihood) -> Array:
        if (key := self._keys(likelihood)) not in self._tables:
            fitted = _fitted_margins(likelihood, self._alone(likelihood))
            self._tables[key] = likelihood.training.chunks.sum(rank_table, fitted)
        return self._tables[key]

    def _start(self, likelihood: Likelihood) -> Guess:
        if not likelihood.family.edges:
            return start_margin(likelihood)
        return start_jointly(likelihood, self._alone(likelihood), self._table(likelihood))

    def guess(self, likelihood: Likelihood) -> Guess:
        return self._from_pilots(likelihood) or self._start(likelihood)

    def _from_pilots(self, likelihood: Likelihood) -> Guess | None:
        if len(self._pilots) == 1:
            return None
        guess = self._start(attrs.evolve(likelihood, training=self._pilots[0]))
        for pilot in self._pilots[:-1]:
            solution = solve(attrs.evolve(likelihood, training=pilot), guess, self.settings.rough())
            if solution is None or solution.failure:
                return None
            guess = _as_guess(likelihood.design, solution)
        return guess

    def fit(self, likelihood: Likelihood, other: Solution | None = None) -> Solution:
        """Maximise from the default start. Where there may be several maxima, also from a simpler model and `other`."""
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
            return _better(best, solve(likelihood, _as_guess(likelihood.design, other), self.settings)) or best
        return best

    def _from_simpler(self, likelihood: Likelihood) -> Solution | None:
        """Search from the joint fit in which only the locations vary, with its new terms at first all but straight."""
        family, count = likelihood.family, len(likelihood.responses)
        margins = [start_margin(likelihood.margin(position)) for position in range(count)]
        weak = [
            copula_predictors(edge.copula, _WEAK_TAU * (np.sign(self.tau(likelihood)[0]) or 1)) for edge in family.edges
        ]
        guess = _interleaved(
            family, [*margins, *[constant_guess(likelihood, family.dependence_positions, x) for x in weak]]
        )
        held = np.concatenate(
            [
                (own.constant.round(6) == 0) * np.diag(own.gram) * (k >= count)
                for k, own in enumerate(likelihood.products)
            ]
        )
        simpler = solve(likelihood, guess, self.settings.rough(), _HOLDING * held)
        if simpler is None:
            return None
        guess = _as_guess(likelihood.design, simpler)
        usual = _as_guess(
            likelihood.design,
            attrs.evolve(simpler, rho=initial_rho(Penalties.of(likelihood.design), simpler.scale) + _STRAIGHTER),
        )
        return solve(likelihood, Guess(guess.coefficients, guess.rho[:count] + usual.rho[count:]), self.settings)
