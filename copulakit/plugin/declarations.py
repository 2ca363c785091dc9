"""What a plugin author writes: frozen values that hold a family's mathematics.

A formula is a Python function of SymPy symbols. It is called once, when code is generated.
"""

from __future__ import annotations

import keyword
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, Literal, TypeAlias

import attrs
import numpy as np

from copulakit._types import Array, Expr, Mask
from copulakit.codegen.docstrings import sharing
from copulakit.errors import PluginError, listing

Formula: TypeAlias = Callable[..., Expr]

# Arguments of the methods that take parameters by keyword, and names in generated modules.
_RESERVED = frozenset({"y", "u", "v", "p", "z", "z1", "z2", "np", "special", "size", "rng", "self"})

_shared = sharing(
    """
name
    Its name, of letters, digits and underscores.
""",
    common="""
    aliases
        Other names that choose it.
    synonyms
        What else people call it. These choose nothing, but an error suggests it to one who tries them.
    description
        What `list_families` says of it.
    equivalents
        The same family elsewhere, such as ``{"SciPy": "norm(mu, sigma)"}``.
    textbook
        The family on paper, for LaTeX, such as ``"f = phi(z) / sigma; z = (y - mu) / sigma"``.
    reserve
        Whether `select` holds it back. It tries such a margin unasked only if its other candidates do not fit, and
        such a copula only if asked.
    yields
        Whether its names give way to those of any other plugin, or of `register`.
    """,
)


def _interval(bounds: Iterable[float]) -> tuple[float, float]:
    try:
        lower, upper = map(float, bounds)
    except (TypeError, ValueError):
        raise PluginError(f"A range is a pair of numbers, such as (0, math.inf), not {bounds!r}.") from None
    if not lower < upper:
        raise PluginError(f"The range ({lower:g}, {upper:g}) is empty: its lower end comes first.")
    return lower, upper


def _names(names: str | Iterable[str]) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _limits(names: Iterable[str | None]) -> tuple[str | None, str | None]:
    listed = tuple(names) if isinstance(names, tuple | list) else ()
    if len(listed) != 2 or not all(isinstance(name, str | None) for name in listed):
        raise PluginError(f'limits is a pair of names or None, such as (None, "normal"), not {names!r}.')
    return listed[0], listed[1]


def _parameters(parameters: Iterable[Parameter]) -> tuple[Parameter, ...]:
    listed = (parameters,) if isinstance(parameters, Parameter) else tuple(parameters)
    if not all(isinstance(parameter, Parameter) for parameter in listed):
        raise PluginError(f"parameters must be a list of copulakit.Parameter values, not {listed!r}.")
    names = [parameter.name for parameter in listed]
    if len(set(names)) < len(names):
        raise PluginError(f"The parameters {listing(names)} repeat a name.")
    return listed


def _require_links(parameters: Iterable[Parameter]) -> None:
    for parameter in parameters:
        if parameter.link is None:
            raise PluginError(f'The parameter {parameter.name} needs a link, such as "log" or "identity".')


def _formula() -> Any:
    return attrs.field(default=None, repr=False, metadata={"formula": True})


@attrs.frozen(kw_only=True, eq=False)
class Declaration:
    """What every kind of declaration has. `_shared` describes the fields."""

    kind: ClassVar[str]

    name: str = attrs.field(kw_only=False)
    aliases: tuple[str, ...] = attrs.field(default=(), converter=_names)
    synonyms: tuple[str, ...] = attrs.field(default=(), converter=_names, repr=False)
    description: str = attrs.field(default="", repr=False)
    equivalents: Mapping[str, str] = attrs.field(factory=dict, repr=False)
    textbook: str = attrs.field(default="", repr=False)
    reserve: bool = attrs.field(default=False, repr=False)
    yields: bool = attrs.field(default=False, repr=False)

    def __attrs_post_init__(self) -> None:
        for name in (self.name, *self.aliases):
            if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9_]+", name)):
                raise PluginError(f"The {self.kind} name {name!r} may hold only letters, digits and _.")
        for name, formula in formulas_of(self).items():
            if not callable(formula):
                raise PluginError(
                    f"The {name} of {self.kind} {self.name!r} must be a function of its arguments, "
                    f"such as `lambda y, mu: ...`, not {formula!r}."
                )
        self._validate()

    def _validate(self) -> None:
        pass


def mass_field(value: float) -> str:
    """What `formulas_of` calls the formula of a point mass. It has every digit, so that no two values share it."""
    return f"mass at {float(value)!r}".removesuffix(".0")


def formulas_of(declaration: Declaration) -> dict[str, Formula]:
    fields = [field.name for field in attrs.fields(type(declaration)) if field.metadata.get("formula")]
    given = {name: getattr(declaration, name) for name in fields if getattr(declaration, name) is not None}
    return given | {mass_field(value): formula for value, formula in getattr(declaration, "masses", {}).items()}


@_shared
@attrs.frozen(kw_only=True, eq=False)
class Link(Declaration):
    """A monotone map between a parameter and its additive predictor.

    Parameters
    ----------
    $name
    inverse
        The parameter as a function of ``eta``. It may also take ``lower`` and ``upper``, the ends of
        the range of the parameter that it serves.
    forward
        Optional: the predictor as a function of the parameter (and of ``lower`` and ``upper``).
    domain
        The open range of predictors for which it is defined. A fit keeps to it.
    $common

    Examples
    --------
    >>> square_root = ck.Link("square_root", inverse=lambda eta: eta**2, domain=(0, np.inf))
    >>> fit = ck.fit("weight ~ 1", ck.load_births(), "normal", links={"sigma": square_root})
    >>> fit.params.round(2).tolist()
    [7.2, 1.14]
    """

    kind: ClassVar[str] = "link"

    inverse: Formula = attrs.field(repr=False, metadata={"formula": True})
    forward: Formula | None = _formula()
    domain: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), converter=_interval, repr=False)


@attrs.frozen
class Parameter:
    """One parameter of a margin or a copula.

    Parameters
    ----------
    name
        How formulas and users refer to it.
    bounds
        Its range. Either end may be infinite.
    link
        Its default link: a registered name, or a `Link`. A constant that is `known` has none.
    typical
        A range of ordinary values, in which the family is tested and starting values are sought. The
        default is what the link makes of predictors between -1 and 1.
    closed
        Which ends belong to the range: ``"neither"``, ``"left"``, ``"right"`` or ``"both"``.
    limits
        The simpler family that this one becomes at each end of the range, or None, as in ``(None, "normal")``.
        `FittedModel.check` names it when the parameter runs there.
    whole
        For a known constant: whether it is a whole number.

    Examples
    --------
    >>> ck.Parameter("theta", (0, np.inf), "log", closed="left").interval
    '[0, inf)'
    """

    name: str
    bounds: tuple[float, float] = attrs.field(converter=_interval)
    link: str | Link | None = None
    typical: tuple[float, float] | None = attrs.field(default=None, converter=attrs.converters.optional(_interval))
    closed: Literal["neither", "left", "right", "both"] = attrs.field(default="neither", kw_only=True)
    limits: tuple[str | None, str | None] = attrs.field(
        default=(None, None), converter=_limits, kw_only=True, repr=False
    )

    whole: bool = attrs.field(default=False, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and name.isidentifier()) or keyword.iskeyword(name) or name in _RESERVED:
            raise PluginError(
                f"{name!r} cannot name a parameter: use a Python identifier other than {listing(sorted(_RESERVED))}."
            )
        if self.closed not in ("neither", "left", "right", "both"):
            raise PluginError(f"closed must be 'neither', 'left', 'right' or 'both', not {self.closed!r}.")
        if self.typical and not self.contains(np.array(self.typical)).all():
            raise PluginError(f"The typical values of {name}, {self.typical}, leave its range {self.interval}.")

    @property
    def interval(self) -> str:
        """Its range as text, such as ``(0, inf)``."""
        left, right = self.closed in ("left", "both"), self.closed in ("right", "both")
        return f"{'[' if left else '('}{self.bounds[0]:g}, {self.bounds[1]:g}{']' if right else ')'}"

    def contains(self, values: Array) -> Mask:
        """Which values lie in the range, and are whole numbers if they must be.

        Parameters
        ----------
        values
            A NumPy array.

        Returns
        -------
        numpy.ndarray
            A boolean for each.

        Examples
        --------
        >>> ck.Parameter("sigma", (0, np.inf), "log").contains(np.array([0.0, 2.0]))
        array([False,  True])
        """
        lower, upper = self.bounds
        above = values >= lower if self.closed in ("left", "both") else values > lower
        below = values <= upper if self.closed in ("right", "both") else values < upper
        return above & below & ((values == np.floor(values)) | (not self.whole))


@_shared
@attrs.frozen(kw_only=True, eq=False)
class Margin(Declaration):
    """A distribution for one response.

    Each formula takes the parameters by name, after ``y`` where it concerns a value. A density
    (`logpdf` or `pdf`) is required. All else has a numerical fallback, but a distribution function
    (`cdf`, `logcdf` or `logsf`) makes it far quicker.

    Parameters
    ----------
    $name
    parameters
        Location-like first: it is the one that a response's own formula models.
    support
        The open interval of possible values, or the closed range of integers if `discrete`.
    discrete
        Whether the response is an integer. The density is then the probability mass.
    known
        Constants that the data give for each row, such as a number of trials. Formulas take them by name too.
    masses
        Values that have a probability of their own, each with its formula. All other formulas then describe the
        rest of the distribution, as if that were the whole.
    ordinal
        Whether the response is an ordered level, into which cuts divide a latent variable. The formulas are those of
        that variable, with its location first. The data decide the number of cuts.
    logpdf, pdf
        The log-density or the density, but not both.
    cdf, logcdf, logsf
        P(Y <= y), its log, and log P(Y > y).
    endpoints
        For a support that moves with the parameters: its lower and upper end, within `support`.
    quantile
        A function of a probability and the parameters.
    mean, variance
        Functions of the parameters, infinite or NaN where the moment does not exist.
    start
        Takes a NumPy array of responses, and returns starting values for some parameters by name.
    link_aliases
        Further names that choose links too, such as ``{"probit": {"mu": "probit"}}``.
    $common

    Examples
    --------
    >>> waiting = ck.Margin(
    ...     "waiting",
    ...     parameters=[ck.Parameter("mu", (0, np.inf), "log")],
    ...     support=(0, np.inf),
    ...     logpdf=lambda y, mu: -y / mu - ck.sym.log(mu),
    ...     logsf=lambda y, mu: -y / mu,
    ... )
    >>> ck.margin(waiting).cdf([1, 2], mu=2).round(3)
    array([0.393, 0.632])
    """

    kind: ClassVar[str] = "margin"

    parameters: tuple[Parameter, ...] = attrs.field(converter=_parameters)
    support: tuple[float, float] = attrs.field(default=(-math.inf, math.inf), converter=_interval)
    discrete: bool = False
    known: tuple[Parameter, ...] = attrs.field(default=(), converter=_parameters, repr=False)
    masses: Mapping[float, Formula] = attrs.field(factory=dict, repr=False)
    ordinal: bool = attrs.field(default=False, repr=False)
    logpdf: Formula | None = _formula()
    pdf: Formula | None = _formula()
    cdf: Formula | None = _formula()
    logcdf: Formula | None = _formula()
    logsf: Formula | None = _formula()
    endpoints: Formula | None = _formula()
    quantile: Formula | None = _formula()
    mean: Formula | None = _formula()
    variance: Formula | None = _formula()
    start: Callable[[Array], Mapping[str, float]] | None = attrs.field(default=None, repr=False)
    link_aliases: Mapping[str, Mapping[str, str]] = attrs.field(factory=dict, repr=False)

    def _validate(self) -> None:
        if not self.parameters:
            raise PluginError(f"The margin {self.name!r} needs at least one parameter.")
        if (self.logpdf is None) == (self.pdf is None):
            raise PluginError(f"The margin {self.name!r} needs its density once: logpdf or pdf.")
        if self.endpoints and not (self.discrete or self.cdf or self.logcdf or self.logsf):
            raise PluginError(f"The support of {self.name!r} moves, so it needs its cdf, logcdf or logsf.")
        _parameters([*self.parameters, *self.known])
        _require_links(self.parameters)
        if untyped := [constant.name for constant in self.known if constant.typical is None]:
            raise PluginError(f"The known constant {untyped[0]} needs typical values, to be checked at.")
        if not isinstance(self.masses, Mapping) or not all(
            isinstance(value, int | float | np.integer | np.floating)
            and math.isfinite(value)
            and not (self.discrete and value % 1)
            for value in self.masses
        ):
            message = f"The masses of {self.name!r} must map its values to formulas, as in {{0: lambda nu: nu}}."
            raise PluginError(message)
        if self.ordinal and (self.discrete or self.masses or self.endpoints or np.isfinite(self.support).any()):
            message = f"The formulas of the ordinal margin {self.name!r} must be of a density on the whole line."
            raise PluginError(message)


@_shared
@attrs.frozen(kw_only=True, eq=False)
class Copula(Declaration):
    """A bivariate copula.

    Each formula takes the parameters by name, after ``u`` and ``v`` where it concerns a point. One of
    `cdf`, `generator` and `logpdf` is required. All else is derived, or has a numerical fallback.

    Parameters
    ----------
    $name
    parameters
        The one named ``theta``, or else the last, is the one that Kendall's tau is inverted for.
    cdf, logpdf
        C(u, v), and the log of its density.
    generator, inverse_generator
        An Archimedean generator of ``t`` in (0, 1), and its inverse, which SymPy may find alone.
    h1, h2
        The h-functions P(V <= v | U = u) and P(U <= u | V = v).
    h1_inverse, h2_inverse
        Functions of a probability and the given coordinate (u for `h1_inverse`), that return the other.
    exchangeable
        Whether C(u, v) = C(v, u), so that `h1` and `h1_inverse` serve for both.
    tau
        Kendall's tau, as a function of the parameters.
    tau_inverse
        The dependence parameter, as a function of tau and of the other parameters.
    tail_dependence
        The lower and the upper coefficient, as a function of the parameters.
    $common

    Examples
    --------
    >>> farlie = ck.Copula(
    ...     "farlie",
    ...     parameters=[ck.Parameter("theta", (-1, 1), "atanh")],
    ...     cdf=lambda u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v)),
    ...     exchangeable=True,
    ... )
    >>> ck.copula(farlie).tau(theta=[0.45, 0.9]).round(3)
    array([0.1, 0.2])
    """

    kind: ClassVar[str] = "copula"

    parameters: tuple[Parameter, ...] = attrs.field(converter=_parameters)
    cdf: Formula | None = _formula()
    generator: Formula | None = _formula()
    inverse_generator: Formula | None = _formula()
    logpdf: Formula | None = _formula()
    h1: Formula | None = _formula()
    h2: Formula | None = _formula()
    h1_inverse: Formula | None = _formula()
    h2_inverse: Formula | None = _formula()
    exchangeable: bool = False
    tau: Formula | None = _formula()
    tau_inverse: Formula | None = _formula()
    tail_dependence: Formula | None = _formula()

    def _validate(self) -> None:
        if not (self.cdf or self.generator or self.logpdf):
            raise PluginError(f"The copula {self.name!r} needs its cdf, its generator or its logpdf.")
        _require_links(self.parameters)
        if any(parameter.name == "tau" for parameter in self.parameters):
            raise PluginError(f"The copula {self.name!r} cannot call a parameter 'tau': that is Kendall's.")


@_shared
@attrs.frozen(kw_only=True, eq=False)
class Rotation(Declaration):
    """A reflection of the unit square, which applies to any copula.

    Its name is a suffix: ``family_name``. If (U, V) follows the family, then after an optional `swap` to
    (V, U), `flip_first` and `flip_second` replace a coordinate by one minus itself.

    Parameters
    ----------
    $name
    flip_first, flip_second
        Whether to reflect that coordinate.
    swap
        Whether to exchange the coordinates first.
    $common

    Examples
    --------
    >>> mirror = ck.Rotation("mirror", flip_first=True)
    >>> ck.copula("clayton", rotation=mirror).tau(theta=[2, 6]).round(3)
    array([-0.5 , -0.75])
    """

    kind: ClassVar[str] = "rotation"

    flip_first: bool = False
    flip_second: bool = False
    swap: bool = False


@_shared
@attrs.frozen(kw_only=True, eq=False)
class SignSwitch(Declaration):
    """A copula whose signed parameter chooses between two one-parameter copulas.

    Each of the two must be the independence copula at the lower end of its range. The size of the signed
    parameter is the distance from that end, so zero is independence.

    Parameters
    ----------
    $name
    positive, negative
        The copulas for each sign: registered names, with any rotation.
    parameter
        The signed parameter, whose range is the real line.
    $common

    Examples
    --------
    >>> theta = ck.Parameter("theta", (-np.inf, np.inf), "identity")
    >>> either = ck.SignSwitch("either", positive="clayton", negative="gumbel_90", parameter=theta)
    >>> ck.copula(either).tau(theta=[-1, 2]).round(3)
    array([-0.5,  0.5])
    """

    kind: ClassVar[str] = "copula"

    positive: str
    negative: str
    parameter: Parameter


def dependence_position(parameters: tuple[Parameter, ...]) -> int:
    """Which of a copula's parameters Kendall's tau is inverted for."""
    names = [parameter.name for parameter in parameters]
    return names.index("theta") if "theta" in names else len(names) - 1


def is_exchangeable(copula: Copula) -> bool:
    """Whether C(u, v) = C(v, u), as is declared or as holds of any Archimedean copula."""
    return copula.exchangeable or copula.generator is not None


def is_probability(parameter: Parameter) -> bool:
    """Whether a margin's generated code takes this parameter as log-odds, to keep both of its tails."""
    return parameter.bounds == (0.0, 1.0)
