"""What ``bs=`` names: a kind of basis, which builds a smooth's functions and penalty as mgcv's constructors do."""

import abc
from collections.abc import Callable
from typing import ClassVar

import attrs
import numpy as np

from copulakit import limits
from copulakit.bases.basis import as_spline
from copulakit.bases.penalised import WORST_GRID, Construction, PenalisedBasis
from copulakit.data.description import Description, Sketch
from copulakit.errors import InputError, count, listing
from copulakit.formula.smooth_calls import BasisSpec
from copulakit.formula.syntax import label
from copulakit.io.regions import Regions
from copulakit.plugin.declarations import Declaration

# As in mgcv: the default k of a smooth, and that of a margin of a tensor product for each of its variables.
DEFAULT_K, _MARGIN_K = 10, 5


@attrs.frozen(eq=False)
class SmoothSetup:
    """A smooth, or one margin of a tensor product, with what is known of its variables."""

    spec: BasisSpec
    #: The label of its term, for messages.
    term: str
    description: Description
    #: Reads the regions that the user gave for it.
    regions: Callable[[], Regions]

    @property
    def sketch(self) -> Sketch:
        return self.description.sketches[self.spec.keys]


@attrs.frozen(eq=False, kw_only=True)
class BasisType(Declaration, abc.ABC):
    """A kind of basis, which is registered as a family is.

    `builder` calls its methods. They have underscores because a public class, `SmoothBasis`, inherits them.
    """

    kind: ClassVar[str] = "basis"
    #: Whether it has an independent effect for each level, so that new data may have other levels.
    is_random_effect: ClassVar[bool] = False

    def _accepts(self, option: str) -> bool:
        """Whether it takes "knots", "regions" or "several variables"."""
        return False

    def _completed(self, spec: BasisSpec, where: str, in_tensor: bool) -> BasisSpec:
        """The spec with its defaults, after any checks that need no data. `where` starts an error message."""
        return spec

    @abc.abstractmethod
    def _size(self, smooth: SmoothSetup) -> int:
        """The number of basis functions, found and checked without building them."""

    @abc.abstractmethod
    def _build(self, smooth: SmoothSetup, in_tensor: bool) -> PenalisedBasis:
        """The basis with its penalty."""


@attrs.frozen(eq=False, kw_only=True)
class NumericBasisType(BasisType):
    """A basis of k functions of numeric variables."""

    #: Whether its coefficients are already its values at knots, as a tensor product wants those of its margins.
    has_value_coefficients: ClassVar[bool] = False

    @abc.abstractmethod
    def _least_size(self, smooth: SmoothSetup) -> int: ...

    @abc.abstractmethod
    def _construct(self, smooth: SmoothSetup, size: int) -> Construction: ...

    def _default_size(self, smooth: SmoothSetup) -> int:
        return max(DEFAULT_K, self._least_size(smooth))

    def _completed(self, spec: BasisSpec, where: str, in_tensor: bool) -> BasisSpec:
        return attrs.evolve(spec, k=_MARGIN_K ** len(spec.variables)) if in_tensor and spec.k is None else spec

    def _size(self, smooth: SmoothSetup) -> int:
        spec, term = smooth.spec, smooth.term
        for node, key in zip(spec.variables, spec.keys):
            if smooth.description.is_factor(key):
                raise InputError(
                    f"{term} needs numbers, but {label(node)!r} holds labels "
                    f"({listing(smooth.description.labels[key].levels, 4)}). Use it as a plain term, in by=, or "
                    'with bs="re". With bs="fs", it comes last.'
                )
        if (least := self._least_size(smooth)) > limits.KNOTS:
            message = f"{term} has too many variables: it needs a k above the limit of {limits.KNOTS:,}. Use te()."
            raise InputError(message)
        size = spec.k or (len(spec.knots) if len(spec.knots) > 2 else self._default_size(smooth))
        if not least <= size <= limits.KNOTS:
            raise InputError(f"{term} has k={size}, but this basis needs k from {least} to {limits.KNOTS:,}.")
        return size

    def _build(self, smooth: SmoothSetup, in_tensor: bool) -> PenalisedBasis:
        size, sketch = self._size(smooth), smooth.sketch
        if size > (distinct := len(sketch.points)):
            least = self._least_size(smooth)
            advice = f"Set k={distinct} or less" if distinct >= least else "Use a linear term or a factor"
            raise InputError(
                f"{smooth.term} has k={size}, but {', '.join(map(label, smooth.spec.variables))} has only "
                f"{count(distinct, 'distinct value')}. {advice}."
            )
        basis, penalty, null_space = self._construct(smooth, size)
        if in_tensor and not self.has_value_coefficients and (spline := as_spline(basis)):
            # A margin's coefficients become its values on an even grid (Wood 2006).
            values = spline.at(np.linspace(sketch.lowest[0], sketch.highest[0], size)).T
            if np.linalg.cond(values) < WORST_GRID:
                spline = spline.combined(inverse := np.linalg.inv(values))
                margin = PenalisedBasis.of(spline, inverse.T @ penalty @ inverse, values @ null_space)
                coarser = spline.at(np.linspace(sketch.lowest[0], sketch.highest[0], size - 1))
                return attrs.evolve(margin, coarser=coarser.T)
        return PenalisedBasis.of(basis, penalty, null_space)
