"""Look up the basis that a smooth names, and build each distinct one once."""

import functools
from collections.abc import Mapping

import attrs

from copulakit.bases import builtin
from copulakit.bases.basis_type import BasisType, NumericBasisType, SmoothSetup
from copulakit.bases.penalised import PenalisedBasis
from copulakit.data.description import Description
from copulakit.errors import InputError, listing, unknown
from copulakit.formula.smooth_calls import DEFAULT_BASIS, FACTOR_SMOOTH, BasisSpec, SmoothCall
from copulakit.io.regions import Regions, RegionsLike, read_regions
from copulakit.plugin.registry import Entry, registry


def find_basis(name: str) -> Entry | None:
    """The built-in, installed or registered basis of this name."""
    registry().include(builtin)
    return registry().get("basis", name)


def basis_type(spec: BasisSpec) -> BasisType:
    """The basis of a spec that `completed` has checked."""
    entry = find_basis(spec.basis)
    assert entry is not None
    return entry.declaration


def is_numeric(spec: BasisSpec) -> bool:
    return isinstance(basis_type(spec), NumericBasisType)


def completed(call: SmoothCall) -> SmoothCall:
    """A smooth whose options have been checked against its bases, with the defaults that depend on those."""
    if call.is_factor_smooth and not (find_basis(call.specs[0].basis) and is_numeric(call.specs[0])):
        raise InputError(f'In {call.text}, xt must name a basis for numbers, as in s(x, group, bs="fs", xt="cr").')
    return attrs.evolve(call, specs=tuple(_completed(spec, call) for spec in call.specs))


def _completed(spec: BasisSpec, call: SmoothCall) -> BasisSpec:
    where, in_tensor = f"In {call.text}", call.function != "s"
    if find_basis(spec.basis) is None:
        names = [name for entry in registry().entries("basis") for name in entry.names]
        raise unknown("basis", spec.basis, [*names, FACTOR_SMOOTH], f"in {call.text}")
    if len(spec.variables) > 1 and not basis_type(spec)._accepts("several variables"):
        if not in_tensor:
            raise InputError(f"{where}, the basis {spec.basis!r} takes one variable. Use te() or bs={DEFAULT_BASIS!r}.")
        spec = attrs.evolve(spec, basis=DEFAULT_BASIS)
    basis = basis_type(spec)
    if spec.knots and (in_tensor or not basis._accepts("knots")):
        names = [entry.declaration.name for entry in registry().entries("basis") if entry.declaration._accepts("knots")]
        raise InputError(f"{where}, knots= serves only s() with the bases {' and '.join(map(repr, names))}.")
    return basis._completed(spec if basis._accepts("regions") else attrs.evolve(spec, regions=None), where, in_tensor)


class BasisBuilder:
    def __init__(self, description: Description, regions: Mapping[str, RegionsLike]) -> None:
        self._description, self._sources = description, regions
        self._regions: dict[tuple[str | None, str], Regions] = {}
        self._built: dict[tuple[BasisSpec, bool], PenalisedBasis] = {}

    def _setup(self, spec: BasisSpec, term: str) -> SmoothSetup:
        return SmoothSetup(spec, term, self._description, functools.partial(self._read_regions, spec, term))

    def size(self, spec: BasisSpec, term: str) -> int:
        return basis_type(spec)._size(self._setup(spec, term))

    def build(self, spec: BasisSpec, term: str, in_tensor: bool) -> PenalisedBasis:
        if (spec, in_tensor) not in self._built:
            self._built[spec, in_tensor] = basis_type(spec)._build(self._setup(spec, term), in_tensor)
        return self._built[spec, in_tensor]

    def _read_regions(self, spec: BasisSpec, term: str) -> Regions:
        name, key = str(spec.regions), spec.keys[0]
        if name not in self._sources:
            given = f" It has {listing(self._sources)}." if self._sources else ""
            raise InputError(
                f"{term} needs its regions: pass regions={{{name!r}: neighbours or polygons}} "
                f"(--regions {name}=FILE).{given}"
            )
        if (name, key) not in self._regions:
            self._regions[name, key] = read_regions(self._sources[name], name, self._description.labels[key].levels)
        return self._regions[name, key]
