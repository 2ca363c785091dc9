"""Read s(), te() and ti(), whose arguments mean what they do in mgcv."""

import itertools
import math
from typing import Any

import attrs

from copulakit import limits
from copulakit.errors import InputError, unknown
from copulakit.formula.syntax import Call, Constant, Name, Node, label, source

#: As in mgcv, the default bases of s() and of a tensor product's margins. A factor smooth is a form of s().
DEFAULT_BASIS, _DEFAULT_MARGIN, FACTOR_SMOOTH, _RANDOM_EFFECT = "tp", "cr", "fs", "re"
_OPTIONS = ("bs", "k", "m", "by", "fx", "sp", "xt", "knots", "d")


@attrs.frozen
class BasisSpec:
    """A basis over some variables: all of an s(), or one margin of a tensor product."""

    variables: tuple[Node, ...]
    basis: str
    #: None for the basis's default.
    k: int | None = None
    m: tuple[int, ...] = ()
    knots: tuple[float, ...] = ()
    #: The key in `regions` of a Markov random field.
    regions: str | None = None

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(map(source, self.variables))


@attrs.frozen
class SmoothCall:
    function: str
    specs: tuple[BasisSpec, ...]
    by: Node | None
    #: For each spec's penalty: None to estimate it, 0 for no penalty, or a fixed smoothing parameter.
    fixed: tuple[float | None, ...]
    #: The call as it was written, for messages.
    text: str = attrs.field(eq=False)
    #: Whether what that penalty leaves free is penalised too, so that the whole term can vanish.
    shrunk: bool = False

    @property
    def is_factor_smooth(self) -> bool:
        """Whether it is a random curve for each group. Its specs are then the curve's and the groups'."""
        return self.function == "s" and len(self.specs) == 2

    @property
    def label(self) -> str:
        """The name of the term, such as ``te(age,bmi)``, without any `by`."""
        return f"{self.function}({','.join(label(node) for spec in self.specs for node in spec.variables)})"

    @property
    def variables(self) -> list[Node]:
        return [node for spec in self.specs for node in spec.variables] + ([] if self.by is None else [self.by])


class _Options:
    def __init__(self, call: Call) -> None:
        self.where = f"In {source(call)}"
        self.given = dict(call.keywords)
        if len(self.given) < len(call.keywords):
            raise InputError(f"{self.where}, an option is given twice.")
        for key in self.given.keys() - set(_OPTIONS):
            raise unknown("option", key, _OPTIONS, f"in {source(call)}")

    def values(self, key: str, kind: type, wanted: str) -> list[Any]:
        """An option's constants, from one or from c(...)."""
        node = self.given.get(key)
        entries = () if node is None else node.arguments if isinstance(node, Call) and node.function == "c" else (node,)
        values = [_constant(entry, kind) for entry in entries]
        if None in values or (node is not None and not values):
            raise InputError(f"{self.where}, {key} must be {wanted}, written out.")
        return values

    def counts(self, key: str, least: int) -> list[int | None]:
        """Whole numbers, of which -1 asks for the default."""
        values = self.values(key, float, "a whole number")
        if any(value > limits.COEFFICIENTS for value in values):
            raise InputError(f"{self.where}, {key} is above the limit of {limits.COEFFICIENTS:,} coefficients.")
        if not all(value == -1 or (value >= least and value == int(value)) for value in values):
            raise InputError(f"{self.where}, {key} must be a whole number of at least {least}.")
        return [None if value == -1 else int(value) for value in values]

    def each(self, key: str, values: list[Any], specs: int, default: Any) -> list[Any]:
        if len(values) not in (0, 1, specs):
            message = f"{self.where}, {key} needs one value{f' or {specs}' if specs > 1 else ''}, not {len(values)}."
            raise InputError(message)
        return values if len(values) == specs else (values or [default]) * specs


def _constant(node: Node, kind: type) -> Any:
    if kind is bool and isinstance(node, Name):
        return {"T": True, "F": False}.get(node.name)
    if kind is float and isinstance(node, Call) and node.function == "-" and len(node.arguments) == 1:
        inner = _constant(node.arguments[0], float)
        return None if inner is None else -inner
    if isinstance(node, Constant) and type(node.value) is kind:
        return node.value if not isinstance(node.value, float) or math.isfinite(node.value) else None
    return None


def read_smooth(call: Call) -> SmoothCall:
    """Read a smooth's options. Those that depend on its basis are checked by `bases.builder.completed`."""
    options, tensor = _Options(call), call.function != "s"
    margins = _margins(call, options)
    count, by, xt = len(margins), options.given.get("by"), options.given.get("xt")
    default = _DEFAULT_MARGIN if tensor else DEFAULT_BASIS
    bases = options.each("bs", options.values("bs", str, "a name in quotes"), count, default)
    ks = options.each("k", options.counts("k", 2), count, None)
    orders = [order for order in options.counts("m", 0) if order is not None]
    ms = [() if m is None else (m,) for m in options.each("m", orders, count, None)] if tensor else [tuple(orders)]
    knots = tuple(options.values("knots", float, "numbers"))
    if FACTOR_SMOOTH in bases and tensor:
        raise InputError(f'{options.where}, the basis "fs" serves only s(). For a margin of groups use "re".')
    if FACTOR_SMOOTH in bases:
        (basis,) = options.each("xt", options.values("xt", str, 'a basis such as "cr"'), 1, DEFAULT_BASIS)
        if len(call.arguments) < 2:
            raise InputError(f'{options.where}, write a number and then a factor, as in s(x, group, bs="fs", xt="cr").')
        curve = BasisSpec(call.arguments[:-1], basis, ks[0], ms[0], knots)
        specs = [curve, BasisSpec(call.arguments[-1:], _RANDOM_EFFECT)]
    elif isinstance(xt, Call):
        raise InputError(f"{options.where}, xt names a key of regions=, as in xt=counties.")
    else:
        names = [str(xt.value) if isinstance(xt, Constant) else label(xt or variables[0]) for variables in margins]
        specs = list(map(BasisSpec, margins, bases, ks, ms, [knots] * count, names))
    return SmoothCall(call.function, tuple(specs), by, _fixed_smoothing(options, count), source(call))


def _margins(call: Call, options: _Options) -> list[tuple[Node, ...]]:
    """The variables of each margin. An s() has one margin."""
    variables, tensor = call.arguments, call.function != "s"
    if not variables or any(isinstance(node, Constant) for node in variables) or len(set(variables)) < len(variables):
        raise InputError(f"{options.where}, list distinct variables first, then options by name, as in s(x, k=10).")
    sizes = options.counts("d", 1) or ([1] * len(variables) if tensor else [len(variables)])
    if None in sizes or sum(filter(None, sizes)) != len(variables) or (len(sizes) > 1 and not tensor):
        raise InputError(f"{options.where}, d must divide the variables of te() or ti() among its margins.")
    return [variables[a:b] for a, b in itertools.pairwise(itertools.accumulate(filter(None, sizes), initial=0))]


def _fixed_smoothing(options: _Options, count: int) -> tuple[float | None, ...]:
    unpenalised = options.each("fx", options.values("fx", bool, "TRUE or FALSE"), count, False)
    chosen = options.each("sp", options.values("sp", float, "a number"), count, -1.0)
    if max(chosen) > 1e100:
        raise InputError(f"{options.where}, sp is above the limit of 1e100.")
    return tuple(0.0 if fx else None if sp < 0 else sp for fx, sp in zip(unpenalised, chosen))
