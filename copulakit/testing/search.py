"""Look for a point at which a property fails."""

from collections.abc import Callable, Mapping
from typing import Any

import hypothesis
import numpy as np
from hypothesis import strategies

from copulakit.distributions.properties.expectations import Point, Violation

_STEPS = 500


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
            name: (a + b) / 2 + (b - a) * step / (2 * _STEPS) for (name, (a, b)), step in zip(ranges.items(), steps)
        }
        try:
            with np.errstate(all="ignore"):
                test(point)
        except Violation as violation:
            raise Violation(violation.at(point)) from None

    try:
        holds()
    except Violation as violation:
        return str(violation)
    return None
