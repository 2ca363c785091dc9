"""A parameter together with its link."""

import functools

import attrs
import numpy as np

from copulakit._types import Array, Values
from copulakit.derivation.kernels import Kernels
from copulakit.numerics.jets import Jet
from copulakit.numerics.roots import from_real, solve_increasing
from copulakit.plugin.declarations import Parameter


def clearance(end: float) -> float:
    """How far a parameter is kept from a finite end of its range, where formulas may be singular."""
    return max(1e-60, 1e-14 * abs(end))


@attrs.frozen
class Origin:
    """The name that a family is found under, and the package that gave it."""

    kind: str
    name: str
    distribution: str
    version: str


@attrs.frozen(eq=False)
class LinkedParameter:
    """Maps an additive predictor to the parameter that it models."""

    parameter: Parameter
    link: Origin
    kernels: Kernels
    #: The open range of predictors for which the link is defined.
    domain: tuple[float, float] = (-np.inf, np.inf)

    @property
    def name(self) -> str:
        return self.parameter.name

    @functools.cached_property
    def image(self) -> tuple[float, float]:
        """The limits of the parameter at the two ends of the link's domain."""
        with np.errstate(all="ignore"):
            bounds = self.kernels["inverse"](np.array(self.domain), *self.parameter.bounds)
            bounds = np.where(np.isnan(bounds), self._inverse(np.array([-700.0, 700.0])), bounds)
        return float(bounds[0]), float(bounds[1])

    @property
    def is_unitless(self) -> bool:
        """Whether the predictor is free of the response's units, as it is under a log or a logit link."""
        return bool(np.isfinite(self.image).any() and np.isinf(self.domain).all())

    @functools.cached_property
    def stays_in_range(self) -> bool:
        """Whether every predictor gives a valid parameter."""
        lower, upper = self.parameter.bounds
        return all(lower <= end <= upper for end in self.image) and self.image[0] != self.image[1]

    @functools.cached_property
    def guards(self) -> tuple[float, float]:
        """Just inside the range: a link reaches its ends only by rounding."""
        lower, upper = self.parameter.bounds
        least = lower + clearance(lower) if np.isfinite(lower) else lower
        return (least, upper - clearance(upper) if np.isfinite(upper) else upper)

    @functools.cached_property
    def _reach(self) -> tuple[float, float]:
        """The predictors at which the parameter meets its guards."""
        if not self.stays_in_range or np.isfinite(self.domain).any():
            return -np.inf, np.inf
        etas = self.predictor(np.array(self.guards))[:: 1 if self.image[0] < self.image[1] else -1]
        low, high = np.where(np.isfinite(etas) & np.isfinite(self.image), etas, [-np.inf, np.inf])
        return float(low), float(high)

    def _inverse(self, eta: Values) -> Values:
        return self.kernels["inverse"](self._in_domain(eta), *self.parameter.bounds)

    def _in_domain(self, eta: Values) -> Values:
        lower, upper = self.domain
        return np.where((eta > lower) & (eta < upper), eta, np.nan) if np.isfinite(self.domain).any() else eta

    def value(self, eta: Values) -> Values:
        """The parameter, which is NaN where the link leaves its range."""
        return self._confine(self._inverse(eta))

    def _confine(self, value: Values) -> Values:
        if not self.stays_in_range:
            return np.where(self.parameter.contains(value), value, np.nan)
        lower, upper = self.guards
        value = np.maximum(value, lower) if np.isfinite(lower) else value
        return np.minimum(value, upper) if np.isfinite(upper) else value

    def jet(self, eta: Jet, as_odds: bool = False) -> Jet:
        """The parameter, or its log-odds, with whatever derivatives `eta` has."""
        name, bounds = ("log_odds", ()) if as_odds else ("inverse", self.parameter.bounds)
        # Past a guard the slope stays that at the guard, so a likelihood that would go on rising still says so.
        at = eta.value if as_odds or np.isinf(self._reach).all() else np.clip(eta.value, *self._reach)
        at = self._in_domain(at)
        if eta.gradient:
            result = Jet.of(self.kernels[f"{name}_derivatives"](at, *bounds)).through([eta])
        else:
            result = Jet(self.kernels[name](at, *bounds))
        return result if as_odds else attrs.evolve(result, value=self._confine(result.value))

    def predictor(self, value: Values) -> Array:
        """The predictor that gives `value`, or NaN if none does."""
        value = np.asarray(value, dtype=float)
        with np.errstate(all="ignore"):
            if "forward" in self.kernels:
                eta = np.asarray(self.kernels["forward"](value, *self.parameter.bounds), dtype=float)
            else:
                flat, direction = value.ravel(), np.sign(self.image[1] - self.image[0])
                root = solve_increasing(
                    lambda x, rows: direction * (self._inverse(from_real(x, *self.domain)) - flat[rows]), flat.size
                )
                eta = from_real(root, *self.domain).reshape(value.shape)
            return np.where(np.isclose(self._inverse(eta), value, rtol=1e-6, atol=1e-12), eta, np.nan)

    @functools.cached_property
    def typical_scale(self) -> float:
        """A standard deviation of the predictor, of which four span the typical values."""
        width = float(np.ptp(self.predictor(np.array(self.typical))))
        return width / 4 if 0 < width < np.inf else 1.0

    @functools.cached_property
    def typical(self) -> tuple[float, float]:
        """A range of ordinary values."""
        unit = np.array([-1.0, 1.0])
        with np.errstate(all="ignore"):
            bounds = np.sort(self.value(unit if np.isinf(self.domain).all() else from_real(unit, *self.domain)))
            bounds = bounds if np.isfinite(bounds).all() else from_real(unit, *self.parameter.bounds)
        return self.parameter.typical or (float(bounds[0]), float(bounds[1]))
