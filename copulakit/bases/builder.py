"""Build the basis and penalty that a smooth, or one margin of a tensor product, asks for."""

import math
from collections.abc import Mapping

import attrs
import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.bases import splines
from copulakit.bases.basis import Indicator, Spline, ThinPlate
from copulakit.bases.markov_fields import markov_field
from copulakit.bases.penalised import WORST_GRID, Penalised
from copulakit.bases.thin_plate import default_order, thin_plate
from copulakit.data.description import Description
from copulakit.errors import InputError, count, listing
from copulakit.formula.smooth_calls import BasisSpec
from copulakit.formula.syntax import label, source
from copulakit.io.regions import Regions, RegionsLike, read_regions


def keys_of(spec: BasisSpec) -> tuple[str, ...]:
    """The keys in `Columns` of the spec's variables."""
    return tuple(map(source, spec.variables))


def group_keys(spec: BasisSpec, description: Description) -> list[str]:
    """The variables that give a random effect its groups. With no factor, whole numbers or dates in first place do."""
    keys = keys_of(spec)
    return list(filter(description.is_factor, keys)) or [key for key in keys[:1] if description.numbers[key].whole]


class BasisBuilder:
    """Builds each distinct basis once, however many terms share it."""

    def __init__(self, description: Description, regions: Mapping[str, RegionsLike]) -> None:
        self._description, self._sources = description, regions
        self._regions: dict[tuple[str | None, str], Regions] = {}
        self._built: dict[tuple[BasisSpec, bool], Penalised] = {}

    def size(self, spec: BasisSpec, term: str) -> int:
        """The number of functions, found and checked without building them."""
        keys = keys_of(spec)
        if spec.basis == "re":
            return self.random_effect(spec).size
        if spec.basis == "mrf":
            return len(self._graph(spec, term).labels)
        for node, key in zip(spec.variables, keys):
            if self._description.is_factor(key):
                raise InputError(
                    f"{term} needs numbers, but {label(node)!r} holds labels "
                    f"({listing(self._description.labels[key].levels, 4)}). Use it as a plain term, in by=, or "
                    'with bs="re". With bs="fs", it comes last.'
                )
        if (least := self._least_size(spec, term)) > limits.KNOTS:
            raise InputError(
                f"{term} has too many variables: it needs a k above the limit of {limits.KNOTS:,}. Use te()."
            )
        default = least - 1 + (8, 27, 100)[min(len(keys), 3) - 1] if spec.basis == "tp" else max(10, least)
        size = spec.k or (len(spec.knots) if len(spec.knots) > 2 else default)
        if not least <= size <= limits.KNOTS:
            raise InputError(f"{term} has k={size}, but this basis needs k from {least} to {limits.KNOTS:,}.")
        return size

    def _least_size(self, spec: BasisSpec, term: str) -> int:
        dimension = len(spec.variables)
        if spec.basis == "tp":
            order = _thin_plate_order(spec)
            if len(spec.m) > 1 or not dimension < 2 * order <= dimension + 8:
                raise InputError(f"{term} needs one m, from {dimension // 2 + 1} to {dimension // 2 + 4}.")
            return math.comb(order + dimension - 1, dimension) + 1
        if spec.basis == "ps":
            if len(spec.m) > 2 or max(spec.m, default=0) > 10:
                raise InputError(f"{term} needs m=c(order of the spline, order of the penalty), each at most 10.")
            order, differences = _p_spline_orders(spec)
            return max(order + 2, differences + 1)
        return 4 if spec.basis == "cc" else 3

    def build(self, spec: BasisSpec, term: str, in_tensor: bool) -> Penalised:
        if (spec, in_tensor) not in self._built:
            self._built[spec, in_tensor] = self._construct(spec, term, in_tensor)
        return self._built[spec, in_tensor]

    def _construct(self, spec: BasisSpec, term: str, in_tensor: bool) -> Penalised:
        keys, size = keys_of(spec), self.size(spec, term)
        if spec.basis == "re":
            return Penalised(self.random_effect(spec), None, np.ones(size), 1.0, False)
        if spec.basis == "mrf":
            return markov_field(keys[0], self._graph(spec, term), self._description.labels[keys[0]], spec.k)
        sketch = self._description.sketches[keys]
        if size > (distinct := len(sketch.points)):
            least = self._least_size(spec, term)
            advice = f"Set k={distinct} or less" if distinct >= least else "Use a linear term or a factor"
            raise InputError(
                f"{term} has k={size}, but {', '.join(map(label, spec.variables))} has only "
                f"{count(distinct, 'distinct value')}. {advice}."
            )
        lowest, highest = sketch.lowest[0], sketch.highest[0]
        basis: Spline | ThinPlate
        if spec.basis == "tp":
            basis, penalty, null_space = thin_plate(keys, sketch, size, _thin_plate_order(spec))
        elif spec.basis == "ps":
            order, differences = _p_spline_orders(spec)
            basis, penalty, null_space = splines.p_spline(keys[0], (lowest, highest), size, order + 1, differences)
        else:
            knots = _knots(spec, sketch.values(), size, term)
            basis, penalty, null_space = splines.cubic(keys[0], knots, spec.basis == "cc")
        if in_tensor and len(keys) == 1 and spec.basis in ("tp", "ps"):
            # A margin's coefficients become its values on an even grid (Wood 2006, Biometrics 62), as
            # those of a cubic regression spline already are at its knots.
            spline = basis.spline if isinstance(basis, ThinPlate) else basis
            values = spline.at(np.linspace(lowest, highest, size)).T
            if np.linalg.cond(values) < WORST_GRID:
                inverse = np.linalg.inv(values)
                basis = spline.combined(inverse)
                margin = Penalised.of(basis, inverse.T @ penalty @ inverse, values @ null_space)
                return attrs.evolve(margin, coarser=basis.at(np.linspace(lowest, highest, size - 1)).T)
        return Penalised.of(basis, penalty, null_space)

    def random_effect(self, spec: BasisSpec) -> Indicator:
        keys, factors = keys_of(spec), group_keys(spec, self._description)
        levels = tuple(self._description.labels[key].levels for key in factors)
        return Indicator(tuple(factors), levels, tuple(key for key in keys if key not in factors))

    def _graph(self, spec: BasisSpec, term: str) -> Regions:
        key = keys_of(spec)[0]
        if spec.graph not in self._sources:
            given = f" It has {listing(self._sources)}." if self._sources else ""
            raise InputError(
                f"{term} needs its regions: pass regions={{{spec.graph!r}: neighbours or polygons}} "
                f"(--regions {spec.graph}=FILE).{given}"
            )
        if (spec.graph, key) not in self._regions:
            observed = self._description.labels[key].levels
            self._regions[spec.graph, key] = read_regions(self._sources[str(spec.graph)], str(spec.graph), observed)
        return self._regions[spec.graph, key]


def _thin_plate_order(spec: BasisSpec) -> int:
    return spec.m[0] if spec.m else default_order(len(spec.variables))


def _p_spline_orders(spec: BasisSpec) -> tuple[int, int]:
    return (spec.m[0], spec.m[-1]) if spec.m else (2, 2)


def _knots(spec: BasisSpec, values: Array, size: int, term: str) -> Array:
    """Even quantiles of the distinct values, between any two given ends, or else the given knots."""
    given = np.array(spec.knots)
    if len(given) not in (0, 2, size) or (np.diff(given) <= 0).any():
        raise InputError(f"The knots of {term} must rise, and be its two ends or all k={size} of them.")
    if len(given) == 2 and (values[0] < given[0] or values[-1] > given[1]):
        raise InputError(
            f"The knots of {term} must enclose its values, which run from {values[0]:g} to {values[-1]:g}."
        )
    return given if len(given) == size else np.quantile(np.union1d(values, given), np.linspace(0, 1, size))
