"""The responses of a frame as observations, and whether a margin can have produced them."""

from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Mask
from copulakit.data.frames import Faults, Frame
from copulakit.design.responses import Response
from copulakit.families.margins import CompiledMargin
from copulakit.likelihood.rows import Observed


def typical_key(owner: int) -> str:
    """Where a frame keeps one finite value for each row of a response: its own, or one from its interval."""
    return f"<typical {owner}>"


def with_observations(values: Frame, responses: Sequence[Response]) -> Frame:
    """A frame that also holds the bounds of each response."""
    columns = dict(values.columns)
    for owner, response in enumerate(responses):
        lower, upper, _ = response.observe(values)
        columns[f"<lower {owner}>"] = columns[typical_key(owner)] = lower
        if upper is not lower:
            middle = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2))
            columns |= {
                f"<upper {owner}>": upper,
                typical_key(owner): np.where(np.isinf(middle), 0.0, middle),
            }
    return attrs.evolve(values, columns=columns)


def observed_in(frame: Frame, owner: int) -> Observed:
    """The observations of one response."""
    return Observed(frame[f"<lower {owner}>"], frame.columns.get(f"<upper {owner}>"))


def possible(margin: CompiledMargin, observed: Observed) -> Mask:
    """The rows whose value, or part of whose interval, is in the margin's support."""
    exact = margin.supports(observed.lower)
    if observed.upper is None:
        return exact
    lower, upper = (
        np.maximum(observed.lower, margin.support[0]),
        np.minimum(observed.upper, margin.support[1]),
    )
    overlaps = np.ceil(lower) <= np.floor(upper) if margin.discrete else lower < upper
    return np.where(observed.lower == observed.upper, exact, overlaps)


def support_faults(frame: Frame, owner: int, response: Response, margin: CompiledMargin) -> Faults:
    """The rows of one response that are described wrongly, or that the margin cannot produce."""
    lower, upper = margin.support
    if margin.discrete:
        support = "0 or 1" if margin.binary else f"whole numbers from {lower:g}" + f" to {upper:g}" * (upper < np.inf)
    else:
        support = f"{lower:g} < y < {upper:g}"
    advice = "Choose a margin whose support holds them (`copulakit list` shows each), or correct or drop those rows."
    if not margin.discrete and np.isfinite([lower, upper]).any():
        advice += f" A value at a bound may be rounded({response.name}, width)."
    complaint = f"The response {response.name!r} is outside the support of the {margin.name} margin ({support})"
    bad = ~possible(margin, observed_in(frame, owner))
    return response.observe(frame)[2] + Faults.where(bad, frame, frame[typical_key(owner)], complaint, advice)
