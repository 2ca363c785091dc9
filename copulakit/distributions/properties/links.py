"""The properties of a link."""

import functools
import math
from typing import Any

import numpy as np

from copulakit.derivation.kernels import Kernels
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.properties.expectations import Point, Suite, Violation, expect_close, expect_derivatives
from copulakit.distributions.resolve import link_parameter
from copulakit.numerics.jets import Jet
from copulakit.numerics.roots import from_real
from copulakit.plugin.declarations import Parameter

# The range of the parameter, for a link that depends on it.
_ENDS = (-1.5, 4.0)


def suite(family: Any) -> Suite:
    linked = link_parameter(Parameter("x", (-math.inf, math.inf), family))
    properties = {
        "it is strictly monotone": _is_monotone,
        "its derivatives match numerical differentiation": _derivatives_match,
    }
    if "forward" in linked.kernels:
        properties["forward inverts inverse"] = _forward_inverts
    domain = _domain(linked)
    tests = {text: functools.partial(test, linked.kernels, domain) for text, test in properties.items()}
    bounds = (-3.0, 3.0) if np.isinf(domain).all() else tuple(from_real(np.array([-1.5, 1.5]), *domain))
    return Suite(linked.link.name, {"eta": bounds}, tests)


def _domain(linked: LinkedParameter) -> tuple[float, float]:
    """The declared domain, or else the positive numbers if `forward` gives no others for positive values."""
    if np.isfinite(linked.domain).any() or "forward" not in linked.kernels:
        return linked.domain
    with np.errstate(all="ignore"):
        positive = linked.kernels["forward"](np.geomspace(1e-9, 1e9, 19), *_ENDS)
        steps = np.diff(linked.kernels["inverse"](np.array([-2.0, -1, 1, 2]), *_ENDS))
    return (0.0, math.inf) if np.all(positive > 0) and not (np.all(steps > 0) or np.all(steps < 0)) else linked.domain


def _is_monotone(kernels: Kernels, domain: tuple[float, float], point: Point) -> None:
    # Far out a link may round to its limit, but it must never turn back.
    etas = np.unique(np.append(np.linspace(-20, 20, 401), point["eta"]).round(9))
    etas = etas[(etas > domain[0]) & (etas < domain[1])]
    values = kernels["inverse"](etas, *_ENDS) + np.zeros(len(etas))
    rises = np.diff(values) * (np.sign(values[-1] - values[0]) or 1)
    finite = np.isfinite(values[1:] + values[:-1])
    wrong = ~(rises > 0) & ((np.abs(etas[1:]) < 3) | ~(rises >= 0) & finite | np.isnan(values[1:]))
    if wrong.any():
        k = int(np.argmin(np.where(wrong, np.abs(etas[1:]), np.inf)))
        raise Violation(
            f"the inverse goes from {values[0]:.6g} at eta={etas[0]:g} to {values[-1]:.6g} at {etas[-1]:g}, but from "
            f"{values[k]:.6g} at {etas[k]:.6g} to {values[k + 1]:.6g} at {etas[k + 1]:.6g}"
        )


def _derivatives_match(kernels: Kernels, domain: tuple[float, float], point: Point) -> None:
    pieces = {"inverse": _ENDS}
    has_odds = "log_odds" in kernels and np.isinf(domain).all()
    if has_odds and np.isfinite(kernels["log_odds"](np.array([-3.0, 3.0]))).all():
        pieces["log_odds"] = ()  # type: ignore[assignment]
    for name, bounds in pieces.items():

        def evaluate(jets: list[Jet], name: str = name, bounds: Any = bounds) -> Jet:
            eta = jets[0]
            if eta.gradient:
                return Jet.of(kernels[f"{name}_derivatives"](eta.value, *bounds))
            return Jet(kernels[name](eta.value, *bounds))

        expect_derivatives(evaluate, [point["eta"]], ["eta"], f"the {name.replace('_', '-')}")


def _forward_inverts(kernels: Kernels, domain: tuple[float, float], point: Point) -> None:
    value = kernels["inverse"](np.array([point["eta"]]), *_ENDS)
    expect_close("", (f"forward({value[0]:.6g})", kernels["forward"](value, *_ENDS)), ("eta", point["eta"]), 1e-6)
