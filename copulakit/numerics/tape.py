"""The chain rule for a long composition in many variables, in reverse mode (Griewank & Walther 2008, chapter 5).

A jet that is passed forward carries a Hessian in all the variables behind it. On a tape, each step has only its own
few inputs, and the one large Hessian is put together at the end.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from copulakit._types import Array, Values
from copulakit.numerics.jets import Jet, accumulate, scaled

# The gradients of all the steps on this many rows stay in the cache.
_ROWS_AT_ONCE = 256


class Tape:
    """Steps that have become variables of their own, numbered on from those of the `inputs`."""

    def __init__(self, inputs: Iterable[Jet]) -> None:
        self._size = 1 + max((key for jet in inputs for key in jet.gradient), default=-1)
        self._steps: list[Jet] = []

    def record(self, jet: Jet) -> Jet:
        if not jet.gradient:
            return jet
        self._steps.append(jet)
        return Jet.variable(jet.value, self._size + len(self._steps) - 1)

    def resolve(self, result: Jet) -> Jet:
        """A jet in any of the variables, as one in those of the inputs."""
        if not result.gradient:
            return result
        size, gradient, second_order = self._size, dict(result.gradient), dict(result.hessian)
        for key, step in reversed(list(enumerate(self._steps, size))):
            if (derivative := gradient.pop(key, None)) is not None:
                accumulate(gradient, scaled(derivative, step.gradient))
                accumulate(second_order, scaled(derivative, step.hessian))
        hessian = np.empty((size, size, len(result.value)))
        for start in range(0, len(result.value), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            half = self._half_hessian(second_order, rows, len(result.value[rows])).transpose(1, 2, 0)
            np.add(half, half.transpose(1, 0, 2), out=hessian[..., rows])
        pairs = itertools.combinations_with_replacement(sorted(gradient), 2)
        return Jet(result.value, gradient, {pair: hessian[pair] for pair in pairs if hessian[pair].any()})

    def _half_hessian(self, hessian: dict[tuple[int, int], Values], rows: slice, count: int) -> Array:
        """For each row an A, for which A + A' is the sum of each second derivative times its variables' gradients."""
        size = self._size
        gradients, partners = np.zeros((2, len(self._steps), size, count))

        def add(target: Array, weight: Values, key: int) -> None:
            weight = weight[rows] if np.ndim(weight) else weight
            if key < size:
                target[key] += weight
            else:
                target += weight * gradients[key - size]

        for gradient, step in zip(gradients, self._steps):
            for key, derivative in step.gradient.items():
                add(gradient, derivative, key)
        half = np.zeros((size, size, count))
        for (first, second), entry in hessian.items():
            row = half[second] if second < size else partners[second - size]
            add(row, entry / 2 if first == second else entry, first)
        left, right = (np.ascontiguousarray(each.transpose(2, 0, 1)) for each in (gradients, partners))
        return half.transpose(2, 0, 1) + left.transpose(0, 2, 1) @ right
