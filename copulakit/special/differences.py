"""Numerical gradients and Hessians, for functions that exist only as code."""

from collections.abc import Callable, Sequence

import numpy as np

from copulakit._types import Derivatives, Values

# The change in a log-probability that one step should make. Rounding error falls as it grows,
# and the error left by Richardson extrapolation rises with its fourth power.
_TARGET_CHANGE = 0.01


def finite_differences(
    function: Callable[..., Values], arguments: Sequence[Values], varied: Sequence[int]
) -> Derivatives:
    """The value of `function`, and its derivatives in the arguments at the positions `varied`.

    Central differences with one Richardson extrapolation. Each row finds its own steps, so the
    result depends neither on the units of an argument nor on how near it is to a bound.
    """
    point = [np.asarray(argument, dtype=float) for argument in np.broadcast_arrays(*arguments)]

    def moved(*moves: tuple[int, Values]) -> Values:
        shifted = list(point)
        for position, step in moves:
            shifted[position] = point[position] + step
        return function(*shifted)

    value = moved()
    steps = {i: _find_step(moved, i, point[i], value) for i in varied}
    estimates = []
    for shrink in (1.0, 0.5):
        step = {i: shrink * steps[i] for i in varied}
        up = {i: moved((i, step[i])) for i in varied}
        down = {i: moved((i, -step[i])) for i in varied}
        second = {i: up[i] + down[i] - 2 * value for i in varied}
        entries = [(up[i] - down[i]) / (2 * step[i]) for i in varied]
        for place, i in enumerate(varied):
            entries.append(second[i] / step[i] ** 2)
            for j in varied[place + 1 :]:
                both = moved((i, step[i]), (j, step[j])) + moved((i, -step[i]), (j, -step[j])) - 2 * value
                entries.append((both - second[i] - second[j]) / (2 * step[i] * step[j]))
        estimates.append(entries)
    refined = tuple((4 * fine - coarse) / 3 for coarse, fine in zip(*estimates))
    return value, refined[: len(varied)], refined[len(varied) :]


def _find_step(moved: Callable[..., Values], position: int, x: Values, value: Values) -> Values:
    step = np.where(x == 0, 1e-3, 1e-3 * np.abs(x))
    ceiling = np.maximum(0.02 * np.abs(x), 1e3)
    target = _TARGET_CHANGE * np.maximum(1, np.abs(value) / 30)
    for _ in range(12):
        # Probing at 16 steps keeps the final ones well clear of any edge of the domain.
        up, down = moved((position, 16 * step)) - value, moved((position, -16 * step)) - value
        change = np.maximum(np.abs(up - down) / 32, np.sqrt(np.abs(up + down)) / 16)
        inside = np.isfinite(change)
        ceiling = np.where(inside, ceiling, step / 4)
        growth = np.clip(target / np.where(inside, np.maximum(change, 1e-300), target), 1e-2, 1e2)
        settled = inside & (((growth > 0.5) & (growth < 2)) | ((growth > 1) & (step >= ceiling)))
        if np.all(settled | ~np.isfinite(value)):
            break
        step = np.where(settled, step, np.minimum(step * growth, ceiling))
    return (x + step) - x
