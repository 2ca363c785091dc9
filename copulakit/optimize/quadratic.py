"""The trust-region subproblem: a quadratic model's best step within a radius (Nocedal & Wright 2006, chapter 4)."""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array, Mask
from copulakit.linalg.factorisation import Factorisation, cholesky
from copulakit.linalg.operations import Matrix, plus_diagonal_blocks

# A damping this small is rounding, or a direction in which the likelihood has gone flat.
_NO_DAMPING = 1e-10
# With no more damping than this, the penalised information counts as definite.
_DEFINITE = 1e-6
# A predictor's curvature in the metric may fall by this factor in a step, so a flattening direction stays bounded.
_SLOWEST_FALL = 3.0
# A step is on the boundary of the region if its length is between these shares of the radius.
_SHORTEST, _LONGEST = 0.5, 1.2
# The search for a damping stops when it is known within this factor, or after this many trials.
_BRACKET, _MOST_TRIALS = 4.0, 60
# A predictor without units moves far when its mean squared change is above this.
_FAR = 1e-4
# The rounds of inverse iteration that find the direction of most negative curvature.
_ROUNDS = 50


class Metric:
    """The norm of the trust region: how far a step moves the predictors, in units of their curvature.

    That makes the region the same for any units of the data and any parameterisation of the terms.
    """

    def __init__(self, grams: Sequence[Matrix], min_curvatures: Sequence[float]) -> None:
        edges = np.cumsum([0, *[gram.shape[0] for gram in grams]])
        self._blocks = [(slice(start, stop), gram) for start, stop, gram in zip(edges, edges[1:], grams)]
        self._min_curvatures, self._curvatures = np.array(min_curvatures), np.zeros(len(grams))
        diagonals = [gram.diagonal() for gram in grams]
        self._squares = [np.where(x > 0, x, np.median(x[x > 0]) if x.any() else np.nan) for x in diagonals]

    def update(self, information: Matrix) -> None:
        """Estimate each predictor's curvature from an information matrix."""
        diagonal, self._curvatures = information.diagonal(), self._curvatures.copy()
        for k, (index, gram) in enumerate(self._blocks):
            used = gram.diagonal() > 0
            if used.any():
                mean = np.mean(np.abs(diagonal[index][used]) / gram.diagonal()[used])
                self._curvatures[k] = max(mean, self._curvatures[k] / _SLOWEST_FALL, self._min_curvatures[k], 1e-290)

    def diagonal(self) -> Array:
        """A typical diagonal of the information, positive even for a column that no row reaches."""
        diagonal = np.concatenate([curvature * squares for curvature, squares in zip(self._curvatures, self._squares)])
        return np.where(diagonal > 0, diagonal, 1.0)

    def times(self, vector: Array, penalty: Matrix) -> Array:
        parts = [curvature * (gram @ vector[index]) for curvature, (index, gram) in zip(self._curvatures, self._blocks)]
        return np.concatenate(parts) + penalty @ vector

    def most_moved(self, move: Array) -> int:
        """The position of the predictor that a move shifts most."""
        lengths = [c * move[index] @ gram @ move[index] for c, (index, gram) in zip(self._curvatures, self._blocks)]
        return int(np.argmax(lengths))

    def far_moving(self, move: Array, weight: float) -> Mask:
        """The coefficients of each predictor without units that `move` shifts far."""
        squares = [move[index] @ gram @ move[index] for index, gram in self._blocks]
        far = [least > 0 and square > _FAR * weight for least, square in zip(self._min_curvatures, squares)]
        return np.repeat(far, [gram.shape[0] for _, gram in self._blocks])

    def added_to(self, information: Matrix, damping: float) -> Matrix:
        """The information plus a multiple of the metric, apart from the metric's penalty."""
        return plus_diagonal_blocks(information, [gram for _, gram in self._blocks], list(damping * self._curvatures))


@attrs.frozen(eq=False)
class Step:
    """A proposed change in the coefficients."""

    move: Array
    #: The increase in the penalised function that the quadratic model predicts.
    gain: float
    #: Its norm in the metric, and the multiple of the metric that was added to the information (Levenberg-Marquardt).
    length: float
    damping: float
    #: The damped, penalised information.
    factor: Factorisation

    @property
    def is_undamped(self) -> bool:
        return self.damping <= _NO_DAMPING

    @property
    def is_newton(self) -> bool:
        """Whether it goes to the maximum of a concave model."""
        return self.damping <= _DEFINITE


@attrs.frozen(eq=False)
class Quadratic:
    """The second-order Taylor expansion of the penalised function, with its penalised gradient."""

    gradient: Array
    information: Matrix
    penalty: Matrix
    metric: Metric

    def factor(self, damping: float) -> Factorisation | None:
        """The penalised information plus `damping` times the metric."""
        return cholesky(self.metric.added_to(self.information, damping), self.penalty * (1 + damping), overwrite=True)

    def step_of(self, move: Array, damping: float, factor: Factorisation) -> Step:
        """A move, with its predicted gain and its length."""
        gain = move @ (self.gradient - (self.information @ move + self.penalty @ move) / 2)
        length = float(np.sqrt(abs(move @ self.metric.times(move, self.penalty))))
        return Step(move, float(gain), length, damping, factor)

    def damped(self, damping: float) -> Step | None:
        """The step at one damping, if that makes the model concave."""
        factor = self.factor(damping)
        return None if factor is None else self.step_of(factor.solve(self.gradient), damping, factor)

    def step(self, radius: float, hint: float) -> Step | None:
        """The best step within about `radius`, if any (Moré & Sorensen 1983). `hint` is an earlier damping."""
        step = self.damped(_NO_DAMPING)
        if step is not None and step.length <= radius:
            return step
        # The damping is sought between one that is too small and one whose step fits.
        low, fitting, damping = _NO_DAMPING, None, _NO_DAMPING
        for _ in range(_MOST_TRIALS):
            if step is None:
                low, damping = damping, max(10 * damping, hint / 3) if fitting is None else 0.0
            else:
                if step.length <= _LONGEST * radius:
                    fitting = step
                    if step.length >= _SHORTEST * radius or step.length == 0:
                        break
                else:
                    low = damping
                weighted = self.metric.times(step.move, self.penalty)
                curvature = float(weighted @ step.factor.solve(weighted) or 1)
                damping += (step.length / radius - 1) * step.length**2 / curvature
            if fitting is not None:
                if fitting.damping < _BRACKET * low:
                    break
                if not low < damping < fitting.damping:
                    damping = max(np.sqrt(low * fitting.damping), fitting.damping / 10)
            step = self.damped(damping)
        return fitting

    def leave_saddle(self, step: Step, radius: float) -> Step:
        """`step` plus a move along the direction of most negative curvature, for a point with no gradient."""
        weighted = np.random.default_rng(0).standard_normal(len(step.move)) * np.sqrt(self.metric.diagonal())
        for _ in range(_ROUNDS):
            weighted = self.metric.times(direction := step.factor.solve(weighted), self.penalty)
            length = np.sqrt(direction @ weighted)
            direction, weighted = direction / length, weighted / length
        return self.step_of(
            step.move + np.copysign(radius, direction @ self.gradient) * direction, step.damping, step.factor
        )
