"""The built-in bases, under mgcv's names. This module is a plugin like any other."""

import math
from typing import ClassVar

import attrs
import numpy as np

from copulakit.bases import splines
from copulakit.bases.basis import Indicator
from copulakit.bases.basis_type import BasisType, NumericBasisType, SmoothSetup
from copulakit.bases.markov_fields import markov_field
from copulakit.bases.penalised import Construction, PenalisedBasis
from copulakit.bases.thin_plate import default_order, thin_plate
from copulakit.data.description import Description
from copulakit.errors import InputError
from copulakit.formula.smooth_calls import BasisSpec
from copulakit.plugin.hooks import hookimpl

# mgcv's default numbers of penalised functions in a thin plate spline of one, two, and more variables.
_THIN_PLATE_RANKS = (8, 27, 100)


class _ThinPlate(NumericBasisType):
    def _accepts(self, option: str) -> bool:
        return option == "several variables"

    @staticmethod
    def _order(spec: BasisSpec) -> int:
        return spec.m[0] if spec.m else default_order(len(spec.variables))

    def _least_size(self, smooth: SmoothSetup) -> int:
        dimension, order = len(smooth.spec.variables), self._order(smooth.spec)
        if len(smooth.spec.m) > 1 or not dimension < 2 * order <= dimension + 8:
            raise InputError(f"{smooth.term} needs one m, from {dimension // 2 + 1} to {dimension // 2 + 4}.")
        return math.comb(order + dimension - 1, dimension) + 1

    def _default_size(self, smooth: SmoothSetup) -> int:
        return self._least_size(smooth) - 1 + _THIN_PLATE_RANKS[min(len(smooth.spec.variables), 3) - 1]

    def _construct(self, smooth: SmoothSetup, size: int) -> Construction:
        return thin_plate(smooth.spec.keys, smooth.sketch, size, self._order(smooth.spec))


class _PSpline(NumericBasisType):
    def _least_size(self, smooth: SmoothSetup) -> int:
        if len(m := smooth.spec.m or (2,)) > 2 or max(m) > 10:
            raise InputError(f"{smooth.term} needs m=c(order of the spline, order of the penalty), each at most 10.")
        return max(m[0] + 2, m[-1] + 1)

    def _construct(self, smooth: SmoothSetup, size: int) -> Construction:
        m, bounds = smooth.spec.m or (2,), (smooth.sketch.lowest[0], smooth.sketch.highest[0])
        return splines.p_spline(smooth.spec.keys[0], bounds, size, m[0] + 1, m[-1])


@attrs.frozen(eq=False, kw_only=True)
class _Cubic(NumericBasisType):
    has_value_coefficients: ClassVar[bool] = True

    periodic: bool

    def _accepts(self, option: str) -> bool:
        return option == "knots"

    def _completed(self, spec: BasisSpec, where: str, in_tensor: bool) -> BasisSpec:
        if spec.m not in ((), (2,)):
            raise InputError(f"{where}, the basis {self.name!r} is always cubic. For another m use 'tp' or 'ps'.")
        return super()._completed(spec, where, in_tensor)

    def _least_size(self, smooth: SmoothSetup) -> int:
        return 4 if self.periodic else 3

    def _construct(self, smooth: SmoothSetup, size: int) -> Construction:
        """Its knots are the given ones, or else even quantiles of the distinct values, between any two given bounds."""
        given, values, term = np.array(smooth.spec.knots), smooth.sketch.values(), smooth.term
        if len(given) not in (0, 2, size) or (np.diff(given) <= 0).any():
            raise InputError(f"The knots of {term} must rise, and be its two ends or all k={size} of them.")
        if len(given) == 2 and (values[0] < given[0] or values[-1] > given[1]):
            message = f"The knots of {term} must enclose its values, which run from {values[0]:g} to {values[-1]:g}."
            raise InputError(message)
        knots = given if len(given) == size else np.quantile(np.union1d(values, given), np.linspace(0, 1, size))
        return splines.cubic(smooth.spec.keys[0], knots, self.periodic)


def group_keys(spec: BasisSpec, description: Description) -> list[str]:
    """The variables that give a random effect its groups. With no factor, whole numbers or dates in first place do."""
    return list(filter(description.is_factor, spec.keys)) or [k for k in spec.keys[:1] if description.numbers[k].whole]


def group_indicator(spec: BasisSpec, description: Description) -> Indicator:
    """The basis of a random effect: an indicator of each group, times any numeric variables."""
    factors = group_keys(spec, description)
    levels = tuple(description.labels[key].levels for key in factors)
    return Indicator(tuple(factors), levels, tuple(key for key in spec.keys if key not in factors))


class _RandomEffect(BasisType):
    is_random_effect: ClassVar[bool] = True

    def _accepts(self, option: str) -> bool:
        return option == "several variables"

    def _size(self, smooth: SmoothSetup) -> int:
        return group_indicator(smooth.spec, smooth.description).size

    def _build(self, smooth: SmoothSetup, in_tensor: bool) -> PenalisedBasis:
        basis = group_indicator(smooth.spec, smooth.description)
        return PenalisedBasis(basis, None, np.ones(basis.size), 1.0, has_constant=False)


class _MarkovField(BasisType):
    def _accepts(self, option: str) -> bool:
        return option == "regions"

    def _size(self, smooth: SmoothSetup) -> int:
        return len(smooth.regions().labels)

    def _build(self, smooth: SmoothSetup, in_tensor: bool) -> PenalisedBasis:
        (key,) = smooth.spec.keys
        return markov_field(key, smooth.regions(), smooth.description.labels[key], smooth.spec.k)


@hookimpl
def copulakit_bases() -> list[BasisType]:
    cubic, cyclic = _Cubic("cr", periodic=False), _Cubic("cc", periodic=True)
    return [_ThinPlate("tp"), cubic, _PSpline("ps"), cyclic, _RandomEffect("re"), _MarkovField("mrf")]
