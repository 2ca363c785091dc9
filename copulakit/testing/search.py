"""Look for a point at which a property fails, and describe it in the author's terms."""

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import hypothesis
import numpy as np
from hypothesis import strategies

from copulakit._types import Array
from copulakit.calculus.jets import Jet
from copulakit.distributions.links import LinkedParameter


class Level(enum.Enum):
    """The two log-odds that are drawn beside the parameters."""

    FIRST = enum.auto()
    SECOND = enum.auto()


#: Values for the parameters by name, and for both levels.
Point = Mapping[str | Level, float]

#: Log-odds for points in the body and the near tails. They avoid the median, where some densities have a corner.
LEVELS = {Level.FIRST: (-6.9, 7.3), Level.SECOND: (-7.7, 6.3)}
_STEPS = 500


@attrs.frozen
class Suite:
    """A family's properties, and the box in which they are tried."""

    name: str
    ranges: Mapping[Any, tuple[float, float]]
    properties: Mapping[str, Callable[[Point], None]]


def ranges_of(parameters: Sequence[LinkedParameter]) -> dict[Any, tuple[float, float]]:
    return dict([*[(linked.name, linked.typical) for linked in parameters], *LEVELS.items()])


class Violation(Exception):
    """A property does not hold. The message says what was found."""


def counterexample(
    test: Callable[[Point], None], ranges: Mapping[Any, tuple[float, float]], examples: int
) -> str | None:
    """The simplest failure that Hypothesis finds, which is the one nearest the middle of the box."""

    @hypothesis.settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate, hypothesis.Phase.shrink],
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategies.tuples(*[strategies.integers(-_STEPS, _STEPS)] * len(ranges)))
    def holds(steps: tuple[int, ...]) -> None:
        point = {
            name: (low + high) / 2 + (high - low) * step / (2 * _STEPS)
            for (name, (low, high)), step in zip(ranges.items(), steps)
        }
        try:
            with np.errstate(all="ignore"):
                test(point)
        except Violation as violation:
            named = ", ".join(f"{name}={value:.6g}" for name, value in point.items() if name not in LEVELS)
            raise Violation(f"With {named}: {violation}." if named else f"{violation}.") from None

    try:
        holds()
    except Violation as violation:
        return str(violation)
    return None


def expect_close(
    where: str, found: tuple[str, object], wanted: tuple[str, object], tolerance: float, floor: float = 1.0
) -> None:
    """Require two named numbers to agree, relative to the larger of the second and `floor`."""
    a, b = (float(np.ravel(value)[0]) for _, value in (found, wanted))  # type: ignore[call-overload]
    if not (a == b or abs(a - b) <= tolerance * max(floor, abs(b)) < np.inf):
        raise Violation(f"{where}{found[0]} is {a:.10g}, but {wanted[0]} is {b:.10g}")


def expect_derivatives(
    function: Callable[[list[Jet]], Jet], at: Sequence[float], names: Sequence[str], where: str
) -> None:
    """Require a gradient to match differences of the value, and a Hessian differences of the gradient.

    `function` maps jets with one entry for each trial point to a jet.
    """
    size, step = len(at), 2e-4
    moves = np.concatenate([np.zeros((1, size)), *[shift * step * np.eye(size) for shift in (1, -1, 0.5, -0.5)]])
    points = np.array(at) + moves
    jet = function([Jet.variable(column, k) for k, column in enumerate(points.T)])
    if not jet.is_finite()[0]:
        raise Violation(f"{where} or a derivative of it is not finite")
    expect_close(
        "",
        (f"{where} with derivatives", jet.value),
        ("without them it", function(list(map(Jet, points.T))).value),
        1e-9,
    )
    zero = np.zeros(len(points))

    def compare(values: Array, k: int, exact: Array, label: str) -> None:
        up, down, half_up, half_down = values[1:].reshape(4, size)[:, k]
        coarse, fine = (up - down) / (2 * step), (half_up - half_down) / step
        # Where the two steps disagree, as across the edge of a support, differences prove that much less.
        if np.isfinite(coarse + fine):
            estimate = (4 * fine - coarse) / 3
            slack = 1e-5 + 10 * abs(coarse - fine) / max(1, abs(estimate))
            expect_close(f"for {where}, ", (label, exact + zero), ("by differences it", estimate), slack)

    for j in range(size):
        compare(jet.value, j, jet.gradient.get(j, zero), f"the derivative in {names[j]}")
        for k in range(j, size):
            label = f"the second derivative in {names[j]} and {names[k]}"
            compare(jet.gradient.get(j, 0.0) + zero, k, jet.hessian.get((j, k), zero), label)
