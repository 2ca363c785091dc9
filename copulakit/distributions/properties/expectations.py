"""What a property is, and how its failure is described in the author's terms."""

import enum
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.distributions.links import LinkedParameter
from copulakit.numerics.jets import Jet
from copulakit.plugin.declarations import Parameter


class Level(enum.Enum):
    """The two log-odds that are drawn beside the parameters."""

    FIRST = enum.auto()
    SECOND = enum.auto()


#: Values for the parameters by name, and for both levels.
Point = Mapping[str | Level, float]

#: Log-odds for points in the body and the near tails. They avoid the median, where some densities have a corner.
LEVELS = {Level.FIRST: (-6.9, 7.3), Level.SECOND: (-7.7, 6.3)}
# A link that comes this near to an end of a range reaches it.
_AT_BOUND = 1e-9


@attrs.frozen
class Suite:
    """A family's properties, and the box in which they are tried."""

    name: str
    ranges: Mapping[Any, tuple[float, float]]
    properties: Mapping[str, Callable[[Point], None]]
    #: Those that a family must have to be used at all.
    essential: Sequence[str] = ()


def ranges_of(parameters: Sequence[LinkedParameter], known: Sequence[Parameter] = ()) -> dict[Any, Any]:
    return {**{p.name: p.typical for p in parameters}, **{c.name: c.typical for c in known}, **LEVELS}


def links_cover(parameters: Sequence[LinkedParameter], _: Point) -> None:
    for linked in parameters:
        reach, (lower, upper) = sorted(linked.image), linked.parameter.bounds
        if reach[0] > lower + _AT_BOUND or reach[1] < upper - _AT_BOUND:
            raise Violation(
                f"the {linked.link.name} link gives {linked.name} only from {reach[0]:g} to {reach[1]:g}, and "
                "its range "
                f"is {linked.parameter.interval}"
            )


def expect_used(density: Jet, parameters: Sequence[LinkedParameter]) -> None:
    """Require a log-density, as a jet in the predictors, to depend on each."""
    for k, linked in enumerate(parameters):
        if k not in density.gradient:
            raise Violation(f"the density does not depend on {linked.name}, so no data could estimate it")


class Violation(Exception):
    """A property does not hold. The message says what was found."""

    def __init__(self, message: str, size: float = np.nan) -> None:
        super().__init__(message)
        #: How far apart two numbers were, where that is the fault.
        self.size = size

    def at(self, point: Point) -> str:
        named = ", ".join(f"{name}={value:.6g}" for name, value in point.items() if name not in LEVELS)
        return f"With {named}: {self}." if named else f"{self}."


def expect_close(
    where: str, found: tuple[str, object], wanted: tuple[str, object], tolerance: float, floor: float = 1.0
) -> None:
    """Require two named numbers to agree, relative to the larger of the second and `floor`."""
    a, b = (float(np.ravel(value)[0]) for _, value in (found, wanted))  # type: ignore[call-overload]
    if not (a == b or abs(a - b) <= tolerance * max(floor, abs(b)) < np.inf):
        raise Violation(f"{where}{found[0]} is {a:.10g}, but {wanted[0]} is {b:.10g}", abs(a - b))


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
    plain = function(list(map(Jet, points.T)))
    expect_close("", (f"{where} with derivatives", jet.value), ("without them it", plain.value), 1e-9)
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
