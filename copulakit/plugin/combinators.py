"""Declarations that are made from other families, which they may name before any plugin has loaded.

They have no formulas: the generated code of their parts is composed at run time.
"""

import math
from typing import Any, ClassVar

import attrs

from copulakit.errors import PluginError
from copulakit.plugin.declarations import Declaration


@attrs.frozen(kw_only=True, eq=False)
class Combination(Declaration):
    """A family that is made from others."""

    #: Each is a name, a declaration, or the result of `copulakit.margin` or `copulakit.copula`.
    parts: tuple[Any, ...]


@attrs.frozen(kw_only=True, eq=False)
class Truncation(Combination):
    kind: ClassVar[str] = "margin"

    lower: float
    upper: float


@attrs.frozen(kw_only=True, eq=False)
class Inflation(Combination):
    kind: ClassVar[str] = "margin"

    #: The name of the probability of an extra zero, or None for the next that is free.
    parameter: str | None
    #: Whether the part is truncated at zero first, so that there are no other zeros.
    replaces: bool


@attrs.frozen(kw_only=True, eq=False)
class Mixture(Combination):
    kind: ClassVar[str] = "copula"


@attrs.frozen(kw_only=True, eq=False)
class Asymmetry(Combination):
    kind: ClassVar[str] = "copula"


def _name(given: str | None, prefix: str, *parts: Any) -> str:
    names = [getattr(part, "name", part) for part in parts]
    if not all(isinstance(name, str) for name in names):
        raise PluginError(f"A family is given by its name or its declaration, not by {parts!r:.80}.")
    return "_".join([prefix, *names]) if given is None else given


def truncate(
    margin: Any, lower: float = -math.inf, upper: float = math.inf, *, name: str | None = None, **fields: Any
) -> Truncation:
    """Declare the margin of a value given that lower < y <= upper. Its parameters are those of the whole.

    The default name is ``truncated_`` and the margin's. `fields` are those of any declaration, such as ``aliases``.
    """
    if not (isinstance(lower, int | float) and isinstance(upper, int | float) and lower < upper):
        raise PluginError(f"truncate needs two numbers with lower < upper, not {lower!r} and {upper!r}.")
    return Truncation(_name(name, "truncated", margin), parts=(margin,), lower=lower, upper=upper, **fields)


def zero_inflate(margin: Any, parameter: str | None = None, *, name: str | None = None, **fields: Any) -> Inflation:
    """Declare a margin that is zero with some probability, and otherwise follows `margin`, zeros included.

    That probability is the new `parameter`: by default the first of sigma, nu, tau and xi that is free.
    """
    return Inflation(
        _name(name, "zero_inflated", margin), parts=(margin,), parameter=parameter, replaces=False, **fields
    )


def hurdle(margin: Any, parameter: str | None = None, *, name: str | None = None, **fields: Any) -> Inflation:
    """Declare a margin that is zero with some probability, and otherwise follows `margin` given that y > 0.

    That probability is the new `parameter`, as in `zero_inflate`.
    """
    return Inflation(_name(name, "hurdle", margin), parts=(margin,), parameter=parameter, replaces=True, **fields)


def mix(first: Any, second: Any, *, name: str | None = None, **fields: Any) -> Mixture:
    """Declare the copula that is `first` with the probability ``weight``, and otherwise `second`.

    Their own parameters gain the suffixes ``_a`` and ``_b``.
    """
    return Mixture(_name(name, "mix", first, second), parts=(first, second), **fields)


def khoudraji(copula: Any, *, name: str | None = None, **fields: Any) -> Asymmetry:
    """Declare the asymmetric copula u^(1 - a) v^(1 - b) C(u^a, v^b) of Khoudraji (1995).

    The new parameters ``share1`` and ``share2`` are a and b, and come before those of `copula`.
    """
    return Asymmetry(_name(name, "khoudraji", copula), parts=(copula,), **fields)
