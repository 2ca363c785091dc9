"""Build the basis and penalty that one piece of a smooth asks for."""

import math
from collections.abc import Mapping

import numpy as np

from copulakit import limits
from copulakit._types import Array
from copulakit.data.regions import Regions, RegionsLike, read_regions
from copulakit.design import splines
from copulakit.design.bases import Indicator, Spline, ThinPlate
from copulakit.design.fields import markov_field
from copulakit.design.penalised import Penalised
from copulakit.design.smooth_calls import Piece
from copulakit.design.survey import Survey
from copulakit.design.syntax import label, source
from copulakit.design.thin_plate import default_order, thin_plate
from copulakit.errors import InputError, count, listing

CONTINUOUS = ("tp", "cr", "ps", "cc")


def keys_of(piece: Piece) -> tuple[str, ...]:
    """Where a frame holds the piece's variables."""
    return tuple(map(source, piece.variables))


class Pieces:
    """Builds each distinct piece once, however many terms share it."""

    def __init__(self, survey: Survey, regions: Mapping[str, RegionsLike]) -> None:
        self._survey, self._sources = survey, regions
        self._regions: dict[tuple[str | None, str], Regions] = {}
        self._built: dict[tuple[Piece, bool], Penalised] = {}

    def size(self, piece: Piece, term: str) -> int:
        """The number of functions, found and checked without building them."""
        keys = keys_of(piece)
        if piece.basis == "re":
            return self._random_effect(piece).size
        if piece.basis == "mrf":
            return len(self._graph(piece, term).labels)
        for node, key in zip(piece.variables, keys):
            if self._survey.is_factor(key):
                raise InputError(
                    f"{term} needs numbers, but {label(node)!r} holds labels "
                    f'({listing(self._survey.labels(key).levels, 4)}). Use it as a plain term, in by=, or with bs="re".'
                )
        if (least := self._least_size(piece, term)) > limits.KNOTS:
            raise InputError(
                f"{term} has too many variables: it needs a k above the limit of {limits.KNOTS:,}. Use te()."
            )
        default = least - 1 + (8, 27, 100)[min(len(keys), 3) - 1] if piece.basis == "tp" else max(10, least)
        size = piece.k or (len(piece.knots) if len(piece.knots) > 2 else default)
        if not least <= size <= limits.KNOTS:
            raise InputError(f"{term} has k={size}, but this basis needs k from {least} to {limits.KNOTS:,}.")
        return size

    def _least_size(self, piece: Piece, term: str) -> int:
        dimension = len(piece.variables)
        if piece.basis == "tp":
            order = piece.m[0] if piece.m else default_order(dimension)
            if len(piece.m) > 1 or not dimension < 2 * order <= dimension + 8:
                raise InputError(f"{term} needs one m, from {dimension // 2 + 1} to {dimension // 2 + 4}.")
            return math.comb(order + dimension - 1, dimension) + 1
        if piece.basis == "ps":
            if len(piece.m) > 2 or max(piece.m, default=0) > 10:
                raise InputError(f"{term} needs m=c(order of the spline, order of the penalty), each at most 10.")
            order, differences = _p_spline_orders(piece)
            return max(order + 2, differences + 1)
        return 4 if piece.basis == "cc" else 3

    def build(self, piece: Piece, term: str, in_tensor: bool) -> Penalised:
        """The piece's basis and penalty."""
        if (piece, in_tensor) not in self._built:
            self._built[piece, in_tensor] = self._construct(piece, term, in_tensor)
        return self._built[piece, in_tensor]

    def _construct(self, piece: Piece, term: str, in_tensor: bool) -> Penalised:
        keys, size = keys_of(piece), self.size(piece, term)
        if piece.basis == "re":
            return Penalised(self._random_effect(piece), None, np.ones(size), 1.0, False)
        if piece.basis == "mrf":
            return markov_field(keys[0], self._graph(piece, term), self._survey.labels(keys[0]), piece.k)
        sketch = self._survey.sketch(keys)
        if size > (distinct := len(sketch.points)):
            least = self._least_size(piece, term)
            advice = f"Set k={distinct} or less" if distinct >= least else "Use a linear term or a factor"
            raise InputError(
                f"{term} has k={size}, but {', '.join(map(label, piece.variables))} has only "
                f"{count(distinct, 'distinct value')}. {advice}."
            )
        lowest, highest = sketch.lowest[0], sketch.highest[0]
        basis: Spline | ThinPlate
        if piece.basis == "tp":
            order = piece.m[0] if piece.m else default_order(len(keys))
            basis, penalty, null_space = thin_plate(keys, sketch, size, order)
        elif piece.basis == "ps":
            order, differences = _p_spline_orders(piece)
            basis, penalty, null_space = splines.p_spline(keys[0], lowest, highest, size, order + 1, differences)
        else:
            knots = _knots(piece, sketch.values(), size, term)
            basis, penalty, null_space = splines.cubic(keys[0], knots, piece.basis == "cc")
        if in_tensor and len(keys) == 1 and piece.basis in ("tp", "ps"):
            # A margin's coefficients become its values on an even grid (Wood 2006, Biometrics 62), as
            # those of a cubic regression spline already are at its knots.
            spline = basis.spline if isinstance(basis, ThinPlate) else basis
            values = spline.at(np.linspace(lowest, highest, size)).T
            if np.linalg.cond(values) < 1e10:
                inverse = np.linalg.inv(values)
                basis, penalty, null_space = (
                    spline.combined(inverse),
                    inverse.T @ penalty @ inverse,
                    values @ null_space,
                )
        return Penalised.of(basis, penalty, null_space)

    def _random_effect(self, piece: Piece) -> Indicator:
        keys = keys_of(piece)
        factors = [key for key in keys if self._survey.is_factor(key)]
        # With no factor, whole numbers in first place are the codes of groups.
        factors = factors or [key for key in keys[:1] if self._survey.numbers(key).whole]
        levels = tuple(self._survey.labels(key).levels for key in factors)
        return Indicator(tuple(factors), levels, tuple(key for key in keys if key not in factors))

    def _graph(self, piece: Piece, term: str) -> Regions:
        key = keys_of(piece)[0]
        if piece.graph not in self._sources:
            given = f" It has {listing(self._sources)}." if self._sources else ""
            raise InputError(
                f"{term} needs its regions: pass regions={{{piece.graph!r}: neighbours or polygons}} "
                f"(--regions {piece.graph}=FILE).{given}"
            )
        if (piece.graph, key) not in self._regions:
            observed = self._survey.labels(key).levels
            self._regions[piece.graph, key] = read_regions(self._sources[str(piece.graph)], str(piece.graph), observed)
        return self._regions[piece.graph, key]


def _p_spline_orders(piece: Piece) -> tuple[int, int]:
    return (piece.m[0], piece.m[-1]) if piece.m else (2, 2)


def _knots(piece: Piece, values: Array, size: int, term: str) -> Array:
    """Even quantiles of the distinct values, between any two given ends, or else the given knots."""
    given = np.array(piece.knots)
    if len(given) not in (0, 2, size) or (np.diff(given) <= 0).any():
        raise InputError(f"The knots of {term} must rise, and be its two ends or all k={size} of them.")
    if len(given) == 2 and (values[0] < given[0] or values[-1] > given[1]):
        raise InputError(
            f"The knots of {term} must enclose its values, which run from {values[0]:g} to {values[-1]:g}."
        )
    return given if len(given) == size else np.quantile(np.union1d(values, given), np.linspace(0, 1, size))
