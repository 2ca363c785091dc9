"""The stages of a fit: each margin alone, then the whole model, on a subsample first if there are many rows."""

import math
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.design.building import Built
from copulakit.design.terms import Design
from copulakit.errors import InputError
from copulakit.estimation.criteria import Penalties
from copulakit.estimation.optimise import Problem, Settings, Solution, maximise
from copulakit.estimation.smoothing import initial_rho
from copulakit.estimation.starts import (
    concordance,
    constant_predictors,
    copula_predictors,
    curvature_floor,
    rank_table,
)
from copulakit.families.kendall import table_tau
from copulakit.likelihood.joint import Joint
from copulakit.likelihood.sums import Likelihood, Rows

_PILOT_ROWS = 20_000


def penalties_of(design: Design) -> Penalties:
    """A design's penalties, spread over all its coefficients."""
    free, fixed = [], np.zeros(design.size)
    for _, term, run in design.placed():
        for penalty, chosen in zip(term.penalties, term.fixed):
            if chosen is None:
                free.append(np.zeros(design.size))
                free[-1][run] = penalty
            else:
                fixed[run] += chosen * penalty
    return Penalties(np.array(free).reshape(len(free), design.size), fixed)


@attrs.frozen(eq=False)
class Guess:
    """Coefficients and log smoothing parameters, equation by equation. NaN in rho asks for the default."""

    coefficients: list[Array]
    rho: list[Array]


@attrs.frozen(eq=False)
class Task:
    """One distribution, on some of the equations and responses of a built design."""

    built: Built
    joint: Joint
    equations: Sequence[int]
    responses: Sequence[int]
    #: For each response of the built design, values that represent it.
    samples: Sequence[Array]

    @property
    def design(self) -> Design:
        """The equations that it uses."""
        return self.built.design.subset(self.equations)

    @property
    def likelihood(self) -> Likelihood:
        """Its log-likelihood."""
        design = self.design
        rows = Rows(self.joint, self.equations, self.responses, design.raw_runs, self.joint.cornered)
        return Likelihood(design, self.built.chunks, rows)

    def margin(self, owner: int) -> "Task":
        """One of its margins alone."""
        equations = [self.equations[k] for k in self.joint.positions(owner)]
        return attrs.evolve(
            self,
            joint=Joint((self.joint.margins[owner],)),
            equations=equations,
            responses=[self.responses[owner]],
        )

    def constant(self, positions: Sequence[int], etas: Array) -> Guess:
        """The guess at which the predictors at these positions are constant."""
        equations = [self.equations[k] for k in positions]
        coefficients = [eta * self.built.constants[k] - self.built.offsets[k] for k, eta in zip(equations, etas)]
        return Guess(coefficients, [np.full(self._free_counts([k])[0], np.nan) for k in equations])

    def _free_counts(self, equations: Sequence[int]) -> list[int]:
        return [sum(term.fixed.count(None) for term in self.built.design.equations[k].terms) for k in equations]

    def solve(self, guess: Guess, settings: Settings) -> Solution | None:
        """Maximise from a guess. None if the likelihood is not finite there."""
        likelihood = self.likelihood
        if not likelihood.design.size:
            raise InputError("The model has no coefficients to estimate. Give one of its formulas an intercept.")
        floors = [curvature_floor(slot.linked) for slot in self.joint.slots]
        grams = [self.built.grams[k] for k in self.equations]
        creased = self.joint.cornered or (self.joint.copula is not None and self.joint.copula.creased)
        problem = Problem(
            likelihood,
            penalties_of(likelihood.design),
            grams,
            floors,
            self.built.weight,
            creased,
            min(1.0, self.built.weight / self.built.rows),
        )
        return maximise(problem, np.concatenate(guess.coefficients), np.concatenate(guess.rho), settings)

    def as_guess(self, solution: Solution) -> Guess:
        """A solution, as the start of another search."""
        rho = np.split(solution.rho, np.cumsum(self._free_counts(self.equations))[:-1])
        return Guess([solution.coefficients[run] for run in self.design.runs], rho)


def pilots_of(built: Built) -> list[Built]:
    """The design on growing subsamples, each ample to start the next, and last on all the rows."""
    stride = built.rows // max(_PILOT_ROWS, 100 * built.design.size)
    if stride < 4:
        return [built]
    # A prime stride does not fall into step with the waves of a panel.
    while any(stride % divisor == 0 for divisor in range(2, math.isqrt(stride) + 1)):
        stride += 1
    strides = [stride] if stride < 100 else [stride, 17]
    return [*map(built.thinned, strides), built]


def rough(settings: Settings) -> Settings:
    """Settings for a fit that only gives starting values."""
    return attrs.evolve(settings, max_iter=min(settings.max_iter, 40), tolerance=0.3, smoothing_tolerance=1.0)


def start_margin(task: Task) -> Guess:
    """Constant parameters for a task of one margin."""
    margin, sample = task.joint.margins[0], task.samples[task.responses[0]]
    sample = np.round(sample) if margin.discrete else sample
    inside = sample[margin.supports(sample)]
    if len(np.unique(inside)) < 2:
        raise InputError(
            f"Too few values lie inside the support of the {margin.name} margin to start from. Give start=."
        )
    return task.constant(range(len(task.equations)), constant_predictors(margin, inside))


def fit_margin(task: Task, settings: Settings) -> Guess:
    """A rough fit of a task of one margin."""
    guess = start_margin(task)
    solution = task.solve(guess, rough(settings))
    return guess if solution is None else task.as_guess(solution)


def _fitted_margins(task: Task, margins: Sequence[Guess]) -> list[tuple[Rows, Array]]:
    likelihoods = [task.margin(owner).likelihood for owner in range(2)]
    return [
        (each.rows, each.design.to_raw(np.concatenate(guess.coefficients))) for each, guess in zip(likelihoods, margins)
    ]


def _signed_start(task: Task, margins: Sequence[Guess], equation: int) -> Array:
    """Coefficients that put each row on its own side of a crease, which the search might not cross.

    They are those of a regression of the rows' concordance on the copula's terms, scaled to its parameter.
    """
    assert task.joint.copula is not None
    design, gram = task.built.design.subset([equation]), task.built.grams[equation]
    raw = task.built.chunks.sum(concordance, _fitted_margins(task, margins), equation, design.layouts[0].size)["sums"]
    penalties, scale = penalties_of(design), np.diag(gram) + 1e-9 * np.diag(gram).mean()
    taus = np.linalg.solve(
        gram + np.diag(penalties.total(initial_rho(penalties, scale) + 4) + 1e-9 * scale),
        design.from_raw(raw),
    )
    typical = max(float(np.sqrt(taus @ gram @ taus / task.built.weight)), 1e-9)
    return taus / typical * copula_predictors(task.joint.copula, float(np.clip(typical, 0.05, 0.8)))[0]


def start_jointly(task: Task, margins: Sequence[Guess], table: Array) -> Guess:
    """The fitted margins, with a constant copula for the `rank_table` of their residuals."""
    assert task.joint.copula is not None
    positions = task.joint.positions(None)
    parts = [
        *margins,
        task.constant(
            positions, copula_predictors(task.joint.copula, table_tau(table), table if task.built.rows > 5000 else None)
        ),
    ]
    if task.joint.copula.creased and len(parts[2].coefficients[0]):
        parts[2].coefficients[0] = _signed_start(task, margins, task.equations[positions[0]])
    order = np.argsort([*task.joint.positions(0), *task.joint.positions(1), *positions])
    coefficients, rho = (
        [x for part in parts for x in part.coefficients],
        [x for part in parts for x in part.rho],
    )
    return Guess([coefficients[k] for k in order], [rho[k] for k in order])


class Fitter:
    """Fits tasks on one built design, and keeps each margin's own fit for the tasks that share it."""

    def __init__(self, built: Built, settings: Settings) -> None:
        self._pilots, self._settings = pilots_of(built), settings
        self._margins: dict[object, Guess] = {}
        self._tables: dict[object, Array] = {}

    def _alone(self, task: Task) -> list[Guess]:
        keys = self._keys(task)
        for owner, key in enumerate(keys):
            if key not in self._margins:
                self._margins[key] = fit_margin(task.margin(owner), self._settings)
        return [self._margins[key] for key in keys]

    @staticmethod
    def _keys(task: Task) -> tuple[object, ...]:
        return tuple((margin, response, task.built) for margin, response in zip(task.joint.margins, task.responses))

    def tau(self, task: Task) -> tuple[float, float]:
        """Kendall's tau that is left by the margins of two responses, and its standard error were it zero."""
        pilot = self._pilots[0]
        return table_tau(self._table(attrs.evolve(task, built=pilot))), 2 / (3 * math.sqrt(pilot.rows))

    def _table(self, task: Task) -> Array:
        if (key := self._keys(task)) not in self._tables:
            self._tables[key] = task.built.chunks.sum(rank_table, _fitted_margins(task, self._alone(task)))["table"]
        return self._tables[key]

    def _start(self, task: Task) -> Guess:
        if task.joint.copula is None:
            return start_margin(task)
        return start_jointly(task, self._alone(task), self._table(task))

    def guess(self, task: Task) -> Guess:
        """The default starting values."""
        return self._from_pilots(task) or self._start(task)

    def _from_pilots(self, task: Task) -> Guess | None:
        if len(self._pilots) == 1:
            return None
        guess = self._start(attrs.evolve(task, built=self._pilots[0]))
        for pilot in self._pilots[:-1]:
            solution = attrs.evolve(task, built=pilot).solve(guess, rough(self._settings))
            if solution is None or solution.failure:
                return None
            guess = task.as_guess(solution)
        return guess

    def fit(self, task: Task) -> Solution:
        """Maximise from the default starting values."""
        guess = self._from_pilots(task)
        solution = None if guess is None else task.solve(guess, attrs.evolve(self._settings, warm=True))
        if solution is None:
            # There was no subsample, or it missed a row that its estimates make impossible.
            solution = task.solve(self._start(task), self._settings)
        if solution is None:
            raise InputError(
                "The likelihood is not finite at the starting values: some row is too extreme for these families and "
                "links. Check the responses and offsets for outliers, try margins with heavier tails, or give start=."
            )
        return solution
