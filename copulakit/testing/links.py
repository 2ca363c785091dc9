"""The properties of a link."""

import functools
import math
from typing import Any

import numpy as np

from copulakit.calculus.jets import Jet
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.resolve import link_parameter
from copulakit.plugin.declarations import Parameter
from copulakit.testing.search import Point, Suite, Violation, expect_close, expect_derivatives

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
    return Suite(
        linked.link.name,
        {"eta": (-3.0, 3.0)},
        {text: functools.partial(test, linked.kernels) for text, test in properties.items()},
    )


def _is_monotone(kernels: Kernels, point: Point) -> None:
    # Far out a link may round to its limit, but it must never turn back.
    etas = np.unique(np.append(np.linspace(-20, 20, 401), point["eta"]).round(9))
    values = kernels["inverse"](etas, *_ENDS) + np.zeros(len(etas))
    rises = np.diff(values) * (np.sign(values[-1] - values[0]) or 1)
    wrong = ~(rises > 0) & (
        (np.abs(etas[1:]) < 3) | ~(rises >= 0) & np.isfinite(values[1:] + values[:-1]) | np.isnan(values[1:])
    )
    if wrong.any():
        k = int(np.argmin(np.where(wrong, np.abs(etas[1:]), np.inf)))
        raise Violation(
            f"the inverse goes from {values[0]:.6g} at eta={etas[0]:g} to {values[-1]:.6g} at {etas[-1]:g}, but from "
            f"{values[k]:.6g} at {etas[k]:.6g} to {values[k + 1]:.6g} at {etas[k + 1]:.6g}"
        )


def _derivatives_match(kernels: Kernels, point: Point) -> None:
    pieces = {"inverse": _ENDS}
    if "log_odds" in kernels and np.isfinite(kernels["log_odds"](np.array([-3.0, 3.0]))).all():
        pieces["log_odds"] = ()  # type: ignore[assignment]
    for name, ends in pieces.items():

        def evaluate(jets: list[Jet], name: str = name, ends: Any = ends) -> Jet:
            eta = jets[0]
            return (
                Jet.of(kernels[f"{name}_derivatives"](eta.value, *ends))
                if eta.gradient
                else Jet(kernels[name](eta.value, *ends))
            )

        expect_derivatives(evaluate, [point["eta"]], ["eta"], f"the {name.replace('_', '-')}")


def _forward_inverts(kernels: Kernels, point: Point) -> None:
    value = kernels["inverse"](np.array([point["eta"]]), *_ENDS)
    expect_close("", (f"forward({value[0]:.6g})", kernels["forward"](value, *_ENDS)), ("eta", point["eta"]), 1e-6)
