"""From a name or a declaration to a family that is ready for use."""

import functools
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from copulakit.derivation.kernels import NO_KERNELS, Kernels, load_kernels
from copulakit.distributions.altered import InflatedContinuous, InflatedCount, TruncatedContinuous, TruncatedCount
from copulakit.distributions.composed import KhoudrajiMeasure, MixtureMeasure
from copulakit.distributions.continuous import ContinuousMargin
from copulakit.distributions.copulas import CompiledCopula, GeneratedCopula, RotatedCopula, SwitchedCopula, unrotated
from copulakit.distributions.counts import CountMargin
from copulakit.distributions.links import LinkedParameter, Origin
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import CopulaMeasure
from copulakit.distributions.ordinal import OrdinalMargin
from copulakit.errors import InputError, PluginError, listing
from copulakit.plugin.combinators import Combination, Inflation, Mixture, Truncation
from copulakit.plugin.declarations import Declaration, Link, Parameter, SignSwitch, is_exchangeable, is_probability
from copulakit.plugin.hooks import PROJECT
from copulakit.plugin.registry import Entry, registry

Family = TypeVar("Family", CompiledMargin, CompiledCopula)

# The order in which gamlss names the parameters after mu.
_ADDED_NAMES = ("sigma", "nu", "tau", "xi")
# A textbook cdf may cancel within itself, and keeps about ten digits down to this log-probability.
_TEXTBOOK_FLOOR = -14.0
# A name may end in this many rotations, which is enough for two flips and a swap.
_MOST_SUFFIXES = 3


@functools.lru_cache(maxsize=512)
def _kernels(declaration: Declaration, package: str | None, distribution: str) -> Kernels:
    # The catalog is released with its code, and reading its source would add a tenth to a first fit.
    return load_kernels(declaration, package, trusted=distribution == PROJECT)


def _origin(entry: Entry) -> Origin:
    return Origin(entry.declaration.kind, entry.declaration.name, entry.distribution, entry.version)


def link_parameter(parameter: Parameter, link: str | Link | None = None) -> LinkedParameter:
    entry = registry().entry("link", parameter.link if link is None else link)
    plain = attrs.evolve(parameter, link=entry.declaration.name)
    kernels = _kernels(entry.declaration, entry.package, entry.distribution)
    return LinkedParameter(plain, _origin(entry), kernels, entry.declaration.domain)


def with_links(family: Family, links: Mapping[str, str | Link]) -> Family:
    """A family in which the named parameters have other links."""
    if not links:
        return family
    parameters = []
    for old in family.parameters:
        if old.name not in links:
            parameters.append(old)
            continue
        new = link_parameter(attrs.evolve(old.parameter, typical=old.typical), links[old.name])
        with np.errstate(all="ignore"):
            reached = np.isfinite(new.value(np.linspace(-20, 20, 801))).any()
        as_odds = isinstance(family, CompiledMargin) and is_probability(old.parameter)
        if not reached or (as_odds and "log_odds" not in new.kernels):
            raise InputError(
                f"The link {new.link.name!r} cannot serve {old.name} of {family.name!r}, whose range is "
                f"{old.parameter.interval}. Its default is {old.link.name!r}."
            )
        parameters.append(new)
    return attrs.evolve(family, parameters=tuple(parameters))


def resolve_margin(wanted: Any) -> CompiledMargin:
    """The margin for a name, an alias, a declaration, or the result of `copulakit.margin`."""
    if isinstance(compiled := getattr(wanted, "_compiled", wanted), CompiledMargin):
        return compiled
    entry = registry().entry("margin", wanted)
    declared, origin = entry.declaration, _origin(entry)
    if isinstance(declared, Combination):
        return _altered(declared, origin)
    margin: CompiledMargin = (CountMargin if declared.discrete else ContinuousMargin)(
        origin=origin,
        parameters=tuple(map(link_parameter, declared.parameters)),
        support=declared.support,
        kernels=_kernels(declared, entry.package, entry.distribution),
        stable_tails=(declared.logcdf is not None, declared.logsf is not None),
        start=declared.start,
        known=declared.known,
    )
    if declared.masses:
        margin = _inflated(margin, origin, tuple(map(float, declared.masses)))
    elif declared.ordinal:
        gap = link_parameter(Parameter("gap", (0, np.inf), "log", (0.3, 2)))
        margin = OrdinalMargin(**_like(margin, origin), support=(0.0, 1.0), latent=margin, gap=gap)
    return with_links(margin, declared.link_aliases.get(wanted, {}))


def _like(base: CompiledMargin, origin: Origin) -> dict[str, Any]:
    return {"origin": origin, "parameters": base.parameters, "known": base.known, "kernels": NO_KERNELS}


def _share(name: str, typical: tuple[float, float], limits: tuple[str | None, str | None]) -> LinkedParameter:
    return link_parameter(Parameter(name, (0, 1), "logit", typical, limits=limits))


def _altered(declared: Combination, origin: Origin) -> CompiledMargin:
    base = resolve_margin(declared.parts[0])
    if base.ordinal:
        message = f"The ordinal margin {base.name!r} already gives each level any probability, so it cannot be altered."
        raise PluginError(message)
    if isinstance(declared, Truncation):
        return _truncated(base, origin, declared.lower, declared.upper)
    assert isinstance(declared, Inflation)
    taken = [linked.name for linked in base.parameters] + [constant.name for constant in base.known]
    free = [name for name in ([declared.parameter] if declared.parameter else _ADDED_NAMES) if name not in taken]
    if not free:
        raise PluginError(f"{declared.name!r} needs a parameter= other than {listing(taken)}.")
    if declared.replaces and (base.support[0] < 0 or base.supports(np.zeros(1))[0]):
        base = _truncated(base, origin, 0.0, np.inf)
    share = _share(free[0], (0.05, 0.6), (None if declared.replaces else base.name, None))
    return _inflated(base, origin, (0.0,), share)


def _truncated(base: CompiledMargin, origin: Origin, lower: float, upper: float) -> CompiledMargin:
    first, last = (np.floor(lower) + 1, np.floor(upper)) if base.discrete else (lower, upper)
    support = float(max(first, base.support[0])), float(min(last, base.support[1]))
    if not support[0] < support[1]:
        message = f"{origin.name!r} keeps too little of the support of {base.name!r} ({base.describe_support()})."
        raise PluginError(message)
    masses = tuple(value for value in base.masses if lower < value <= upper)
    kind = TruncatedCount if base.discrete else TruncatedContinuous
    return kind(
        **_like(base, origin), support=support, masses=masses, base=base, lower=float(lower), upper=float(upper)
    )


def _inflated(
    base: CompiledMargin, origin: Origin, points: tuple[float, ...], added: LinkedParameter | None = None
) -> CompiledMargin:
    """With an `added` parameter as the probability of one point, or else by the base's own formulas for them."""
    fields = _like(base, origin)
    if added is None:
        fields["kernels"] = base.kernels.without("point_derivatives", "quantile")
    else:
        fields |= {"parameters": (*base.parameters, added), "added": len(base.parameters)}
    support = min(base.support[0], *points), max(base.support[1], *points)
    kind = InflatedCount if base.discrete else InflatedContinuous
    return kind(**fields, support=support, masses=tuple(sorted({*base.masses, *points})), base=base, points=points)


def resolve_copula(wanted: Any, rotation: Any = None) -> CompiledCopula:
    """The copula for a name with any rotation as its suffix, a declaration, or the result of `copulakit.copula`."""
    if rotation is not None:
        name = str(rotation) if isinstance(rotation, int | np.integer) else rotation
        return _rotate(resolve_copula(wanted), registry().entry("rotation", name))
    if isinstance(compiled := getattr(wanted, "_compiled", wanted), CompiledCopula):
        return compiled
    if isinstance(wanted, str) and registry().get("copula", wanted) is None:
        if (rotated := by_suffix(wanted)) is not None:
            return rotated
        raise registry().unknown("copula", wanted, rotated_names())
    entry = registry().entry("copula", wanted)
    declared = entry.declaration
    if isinstance(declared, Combination):
        return _composed(declared, _origin(entry))
    if isinstance(declared, SignSwitch):
        sides = [resolve_copula(name) for name in (declared.positive, declared.negative)]
        for side in sides:
            if len(side.parameters) != 1 or np.isinf(side.parameters[0].parameter.bounds[0]):
                raise PluginError(f"{declared.name!r} needs copulas of one parameter that is bounded below.")
        return SwitchedCopula(_origin(entry), (link_parameter(declared.parameter),), *sides)
    # An author who wrote an h-function as well has seen to the tails.
    floor = _TEXTBOOK_FLOOR if declared.h1 is None else -np.inf
    measure = CopulaMeasure(_kernels(declared, entry.package, entry.distribution), is_exchangeable(declared), floor)
    return GeneratedCopula(_origin(entry), tuple(map(link_parameter, declared.parameters)), measure)


def _composed(declared: Combination, origin: Origin) -> CompiledCopula:
    parts = tuple(map(resolve_copula, declared.parts))
    suffixes: tuple[str, ...]
    measure: CopulaMeasure
    if isinstance(declared, Mixture):
        parameters = [_share("weight", (0.25, 0.75), (parts[1].name, parts[0].name))]
        suffixes, measure = ("_a", "_b"), MixtureMeasure(NO_KERNELS, False, copulas=parts)
    else:
        parameters = [_share(name, (0.4, 0.95), (None, None)) for name in ("share1", "share2")]
        suffixes, measure = ("",), KhoudrajiMeasure(NO_KERNELS, False, copulas=parts)
    for part, suffix in zip(parts, suffixes):
        parameters += [
            attrs.evolve(p, parameter=attrs.evolve(p.parameter, name=p.name + suffix)) for p in part.parameters
        ]
    if len({linked.name for linked in parameters}) < len(parameters):
        message = f"{declared.name!r} would have two parameters of one name: {listing(p.name for p in parameters)}."
        raise PluginError(message)
    return GeneratedCopula(origin, tuple(parameters), measure)


def by_suffix(name: str, depth: int = 1) -> CompiledCopula | None:
    """Read ``family_90``, or a code such as ``X90`` whose family is known as ``X`` or ``X0``."""
    for rotation in registry().entries("rotation"):
        for suffix in rotation.names:
            if name.endswith(suffix) and (stem := name.removesuffix(suffix).removesuffix("_")):
                base = next((known for known in (stem, f"{stem}0") if registry().get("copula", known)), None)
                found = resolve_copula(base) if base else by_suffix(stem, depth + 1) if depth < _MOST_SUFFIXES else None
                if found is not None:
                    return _rotate(found, registry().entry("rotation", suffix))
    return None


def _rotate(base: CompiledCopula, rotation: Entry) -> CompiledCopula:
    declared = rotation.declaration
    if not (declared.flip_first or declared.flip_second or declared.swap):
        return base
    origin = attrs.evolve(base.origin, name=f"{base.name}_{declared.name}")
    return RotatedCopula(origin, base.parameters, base, declared, _origin(rotation))


def rotated_names() -> list[str]:
    """The names of the rotations of each declared copula, for suggestions."""
    suffixes = [entry.declaration.name for entry in registry().entries("rotation")]
    declared = [entry for entry in registry().entries("copula") if not isinstance(entry.declaration, SignSwitch)]
    stems = [f"{entry.declaration.name}_" for entry in declared]
    stems += [name[:-1] for entry in declared for name in entry.names if name.endswith("0")]
    return [stem + suffix for stem in stems for suffix in suffixes]


def opposite_rotations(copula: CompiledCopula) -> list[str]:
    """The names, each with any short code, of the rotations of a copula's family that have the other sign."""
    base = unrotated(copula)[0]
    entry = registry().get("copula", base.name)
    codes = [name[:-1] for name in (entry.names if entry else ()) if name.endswith("0")]
    names = []
    for rotation in [entry.declaration for entry in registry().entries("rotation")]:
        if not rotation.swap and base.sign * (-1) ** (rotation.flip_first + rotation.flip_second) == -copula.sign:
            full = f"{base.name}_{rotation.name}" if rotation.flip_first or rotation.flip_second else base.name
            names.append(repr(full) + (f" ({codes[0]}{rotation.name})" if codes else ""))
    return names
