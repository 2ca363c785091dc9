"""Why a fit has not converged."""

import enum

import attrs


class Cause(enum.Enum):
    """The kinds of failure, each of which calls for its own advice. Model files hold the values."""

    ITERATIONS = "iterations"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    COLLAPSE = "collapse"
    ENDPOINT = "endpoint"
    SINGULAR = "singular"
    SEPARATION = "separation"


@attrs.frozen
class Failure:
    """A cause, and the words for this case of it."""

    cause: Cause
    reason: str

    def __str__(self) -> str:
        return self.reason
