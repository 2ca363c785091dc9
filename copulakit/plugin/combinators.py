"""Declarations that are made from other families, which they may name before any plugin has loaded.

They have no formulas: the generated code of their parts is composed at run time.
"""

from __future__ import annotations

import math
from typing import Any, ClassVar

import attrs
import numpy as np

from copulakit.codegen.docstrings import sharing
from copulakit.errors import PluginError
from copulakit.plugin.declarations import Declaration

_shared = sharing("""
margin
    A name, a declaration, or the result of `copulakit.margin`.
parameter
    The name of that probability. The default is the first of sigma, nu, tau and xi that is free.
**fields
    Those of any declaration, such as ``aliases``. See `Margin`.
""")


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


@_shared
def truncate(
    margin: Any, lower: float = -math.inf, upper: float = math.inf, *, name: str | None = None, **fields: Any
) -> Truncation:
    """Declare the margin of a value given that lower < y <= upper. Its parameters are those of the whole.

    Parameters
    ----------
    $margin
    lower, upper
        The ends, as numbers. Either may be infinite.
    name
        The default is ``truncated_`` and the margin's.
    $fields

    Returns
    -------
    declaration
        For `register`, or for wherever a margin is taken.

    Examples
    --------
    >>> ck.margin(ck.truncate("poisson", lower=0)).pdf([0, 1, 2], mu=2).round(3)
    array([0.   , 0.313, 0.313])
    """
    if not (all(isinstance(end, int | float | np.integer | np.floating) for end in (lower, upper)) and lower < upper):
        raise PluginError(f"truncate needs two numbers with lower < upper, not {lower!r} and {upper!r}.")
    full_name = _name(name, "truncated", margin)
    return Truncation(full_name, parts=(margin,), lower=float(lower), upper=float(upper), **fields)


@_shared
def zero_inflate(margin: Any, parameter: str | None = None, *, name: str | None = None, **fields: Any) -> Inflation:
    """Declare a margin that is zero with some probability, and otherwise follows `margin`, zeros included.

    Parameters
    ----------
    $margin $parameter
    name
        The default is ``zero_inflated_`` and the margin's.
    $fields

    Returns
    -------
    declaration
        For `register`, or for wherever a margin is taken.

    Examples
    --------
    >>> ck.margin(ck.zero_inflate("poisson")).pdf([0, 1, 2], mu=2, sigma=0.3).round(3)
    array([0.395, 0.189, 0.189])
    """
    full_name = _name(name, "zero_inflated", margin)
    return Inflation(full_name, parts=(margin,), parameter=parameter, replaces=False, **fields)


@_shared
def hurdle(margin: Any, parameter: str | None = None, *, name: str | None = None, **fields: Any) -> Inflation:
    """Declare a margin that is zero with some probability, and otherwise follows `margin` given that y > 0.

    Parameters
    ----------
    $margin $parameter
    name
        The default is ``hurdle_`` and the margin's.
    $fields

    Returns
    -------
    declaration
        For `register`, or for wherever a margin is taken.

    Examples
    --------
    >>> ck.margin(ck.hurdle("poisson", "zero")).pdf([0, 1, 2], mu=2, zero=0.3).round(3)
    array([0.3  , 0.219, 0.219])
    """
    return Inflation(_name(name, "hurdle", margin), parts=(margin,), parameter=parameter, replaces=True, **fields)


@_shared
def mix(first: Any, second: Any, *, name: str | None = None, **fields: Any) -> Mixture:
    """Declare the copula that is `first` with the probability ``weight``, and otherwise `second`.

    Parameters
    ----------
    first, second
        Names, declarations, or results of `copulakit.copula`. Their parameters gain the suffixes ``_a`` and ``_b``.
    name
        The default is ``mix_FIRST_SECOND``.
    $fields

    Returns
    -------
    declaration
        For `register`, or for wherever a copula is taken.

    Examples
    --------
    >>> [parameter.name for parameter in ck.copula(ck.mix("clayton", "gumbel")).parameters]
    ['weight', 'theta_a', 'theta_b']
    """
    return Mixture(_name(name, "mix", first, second), parts=(first, second), **fields)


@_shared
def khoudraji(copula: Any, *, name: str | None = None, **fields: Any) -> Asymmetry:
    """Declare the asymmetric copula u^(1 - a) v^(1 - b) C(u^a, v^b) of Khoudraji (1995).

    The new parameters ``share1`` and ``share2`` are a and b, and come before those of `copula`.

    Parameters
    ----------
    copula
        C, as a name, a declaration, or the result of `copulakit.copula`.
    name
        The default is ``khoudraji_`` and the copula's.
    $fields

    Returns
    -------
    declaration
        For `register`, or for wherever a copula is taken.

    Examples
    --------
    >>> skewed = ck.copula(ck.khoudraji("gumbel"))
    >>> skewed.cdf([0.3, 0.7], [0.7, 0.3], share1=0.4, share2=0.9, theta=3).round(3)
    array([0.277, 0.242])
    """
    return Asymmetry(_name(name, "khoudraji", copula), parts=(copula,), **fields)
