"""From a name or a declaration to a family that is ready for use."""

import functools
from collections.abc import Mapping
from typing import Any, TypeVar

import attrs
import numpy as np

from copulakit.derivation.kernels import Kernels, load_kernels
from copulakit.distributions.continuous import ContinuousMargin
from copulakit.distributions.copulas import CompiledCopula, GeneratedCopula, RotatedCopula, SwitchedCopula, unrotated
from copulakit.distributions.counts import CountMargin
from copulakit.distributions.links import LinkedParameter, Origin
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import CopulaMeasure
from copulakit.errors import InputError, PluginError
from copulakit.plugin.declarations import Declaration, Link, Parameter, SignSwitch, is_probability
from copulakit.plugin.registry import Entry, registry

Family = TypeVar("Family", CompiledMargin, CompiledCopula)


@functools.lru_cache(maxsize=512)
def _kernels(declaration: Declaration, package: str | None) -> Kernels:
    return load_kernels(declaration, package)


def _origin(entry: Entry) -> Origin:
    return Origin(entry.declaration.kind, entry.declaration.name, entry.distribution, entry.version)


def link_parameter(parameter: Parameter, link: str | Link | None = None) -> LinkedParameter:
    entry = registry().entry("link", parameter.link if link is None else link)
    plain = attrs.evolve(parameter, link=entry.declaration.name)
    return LinkedParameter(plain, _origin(entry), _kernels(entry.declaration, entry.package))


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
    declared = entry.declaration
    margin = (CountMargin if declared.discrete else ContinuousMargin)(
        origin=_origin(entry),
        parameters=tuple(map(link_parameter, declared.parameters)),
        support=declared.support,
        kernels=_kernels(declared, entry.package),
        stable_tails=(declared.logcdf is not None, declared.logsf is not None),
        start=declared.start,
    )
    return with_links(margin, declared.link_aliases.get(wanted, {}))


def resolve_copula(wanted: Any, rotation: Any = None) -> CompiledCopula:
    """The copula for a name with any rotation as its suffix, a declaration, or the result of `copulakit.copula`."""
    if rotation is not None:
        name = str(rotation) if isinstance(rotation, int) else rotation
        return _rotate(resolve_copula(wanted), registry().entry("rotation", name))
    if isinstance(compiled := getattr(wanted, "_compiled", wanted), CompiledCopula):
        return compiled
    if isinstance(wanted, str) and registry().get("copula", wanted) is None:
        if (rotated := by_suffix(wanted)) is not None:
            return rotated
        raise registry().unknown("copula", wanted, rotated_names())
    entry = registry().entry("copula", wanted)
    declared = entry.declaration
    if isinstance(declared, SignSwitch):
        sides = [resolve_copula(name) for name in (declared.positive, declared.negative)]
        for side in sides:
            if len(side.parameters) != 1 or np.isinf(side.parameters[0].parameter.bounds[0]):
                raise PluginError(f"{declared.name!r} needs copulae of one parameter that is bounded below.")
        return SwitchedCopula(_origin(entry), (link_parameter(declared.parameter),), *sides)
    # An author who wrote an h-function as well has seen to the tails.
    floor = -14.0 if declared.h1 is None else -np.inf
    measure = CopulaMeasure(
        _kernels(declared, entry.package), declared.exchangeable or declared.generator is not None, floor
    )
    return GeneratedCopula(_origin(entry), tuple(map(link_parameter, declared.parameters)), measure)


def by_suffix(name: str, depth: int = 0) -> CompiledCopula | None:
    """Read ``family_90``, or a code such as ``X90`` whose family is known as ``X`` or ``X0``."""
    for rotation in registry().entries("rotation"):
        for suffix in rotation.names:
            if name.endswith(suffix) and (stem := name.removesuffix(suffix).removesuffix("_")):
                base = next((known for known in (stem, f"{stem}0") if registry().get("copula", known)), None)
                found = resolve_copula(base) if base else by_suffix(stem, depth + 1) if depth < 2 else None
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
