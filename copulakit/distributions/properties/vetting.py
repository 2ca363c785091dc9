"""A quick check, at its first use, that a third party's formulas describe one distribution."""

import itertools
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from copulakit.distributions.copulas import CompiledCopula, GeneratedCopula
from copulakit.distributions.margins import CompiledMargin
from copulakit.errors import PluginError
from copulakit.plugin.hooks import PROJECT

# Only a fault of this size is refused. The full checker finds smaller ones, and those that are not a wrong number.
_GROSS = 2e-3
# The points: how far across its typical range each parameter is, in turn, and both levels. None is a round number, at
# which a missing factor might be 1.
_POINTS = [((0.31, 0.73), (-4.1, 0.7)), ((0.83, 0.23), (0.4, 3.9)), ((0.07, 0.57), (-0.9, 1.3))]

_passed: "weakref.WeakSet[Any]" = weakref.WeakSet()


def validate_family(family: CompiledMargin | CompiledCopula) -> None:
    """Raise a `PluginError` if a family, or one that it is made from, plainly contradicts itself."""
    for part in family.parts:
        validate_family(part)
    measured = family.measure if isinstance(family, GeneratedCopula) else family
    kernels = getattr(measured, "kernels", None)
    if family.parts or family.origin.distribution == PROJECT or kernels in _passed:
        return
    _try(family)
    _passed.add(kernels)


def _try(family: CompiledMargin | CompiledCopula) -> None:
    # The catalog is not vetted, and need not wait for these to load.
    from copulakit.distributions.properties import copulas, margins
    from copulakit.distributions.properties.expectations import Level, Violation

    def violations(sentences: Iterable[str]) -> Iterator[tuple[str, Violation]]:
        for sentence in sentences:
            try:
                with np.errstate(all="ignore"):
                    suite.properties[sentence](point)
            except Violation as violation:
                yield sentence, violation

    suite = (margins if isinstance(family, CompiledMargin) else copulas).suite(family)
    for shares, levels in _POINTS:
        ranges = zip(suite.ranges.items(), itertools.cycle(shares))
        point = {name: low + share * (high - low) for (name, (low, high)), share in ranges} | dict(zip(Level, levels))
        if any(violation.size > _GROSS for _, violation in violations(suite.essential)):
            # An earlier property may name the cause.
            sentence, violation = next(violations(suite.properties))
            singular = " A copula with mass on a curve has no density, and cannot be used."
            raise PluginError(
                f"The {family.origin.kind} {family.name!r} fails a check that {sentence}. {violation.at(point)} "
                "Correct its formulas: copulakit.testing.check tries them further."
                + (singular if sentence is copulas.UNIFORM_MARGINS else "")
            )
