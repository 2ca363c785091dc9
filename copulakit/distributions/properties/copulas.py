"""The properties of a copula, and of a rotation applied to one."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from scipy.special import expit

from copulakit._types import Array, Index
from copulakit.distributions.copulas import CompiledCopula, GeneratedCopula, SwitchedCopula
from copulakit.distributions.measure import Coordinate, Interval
from copulakit.distributions.properties.expectations import (
    Level,
    Point,
    Suite,
    Violation,
    expect_close,
    expect_derivatives,
    expect_used,
    links_cover,
    ranges_of,
)
from copulakit.distributions.resolve import resolve_copula
from copulakit.errors import PluginError
from copulakit.numerics.jets import Jet
from copulakit.numerics.quadrature import log_integral_probability
from copulakit.plugin.declarations import Copula, is_exchangeable
from copulakit.plugin.registry import registry

UNIFORM_MARGINS = "the density is positive, and both margins are uniform"


def suite(family: Any) -> Suite:
    copula = resolve_copula(family)
    properties: dict[str, Callable[[CompiledCopula, Point], None]] = {
        UNIFORM_MARGINS: _margins_are_uniform,
        "the density integrates to the h-functions, and they to the cdf": _integrals_match,
        "the inverse h-functions invert": _inverses_invert,
    }
    essential = list(properties)
    properties |= {
        "the density depends on every parameter": _parameters_are_used,
        "each link covers its parameter's range": lambda copula, point: links_cover(copula.parameters, point),
        "gradients and Hessians match numerical differentiation, for points and intervals": _derivatives_match,
    }
    if isinstance(copula, GeneratedCopula):
        kernels = copula.measure.kernels
        properties |= {"Kendall's tau matches the cdf": _tau_matches} if "tau" in kernels else {}
        properties |= {"tail dependence matches the h-functions": _tails_match} if "tail_dependence" in kernels else {}
    if isinstance(copula, SwitchedCopula):
        properties["zero is independence from both sides"] = _passes_through_independence
    tau_kernels = ("tau", "tau_inverse")
    declared = not isinstance(copula, GeneratedCopula) or any(x in copula.measure.kernels for x in tau_kernels)
    if copula.parameters and declared:
        properties["the inverse of tau inverts"] = _tau_inverts
    ranges = ranges_of(copula.parameters)
    tests = {text: functools.partial(test, copula) for text, test in properties.items()}
    return Suite(copula.name, ranges, tests, essential)


def rotation_suite(rotation: Any) -> Suite:
    """What a rotation must satisfy: it turns the least symmetric registered copula into a copula."""
    declared = [entry.declaration for entry in registry().entries("copula")]
    bases = [d for d in declared if isinstance(d, Copula) and d.parameters and (d.cdf or d.generator)]
    if not bases:
        raise PluginError("A rotation is checked on a copula, and none with a cdf is registered.")
    base = min(bases, key=is_exchangeable)
    return attrs.evolve(suite(resolve_copula(base, rotation)), name=getattr(rotation, "name", rotation))


def _parameters(copula: CompiledCopula, point: Point, size: int = 1) -> list[Jet]:
    return [Jet(np.full(size, point[linked.name])) for linked in copula.parameters]


def _pair(point: Point) -> tuple[Jet, Jet, str]:
    first, second = point[Level.FIRST], point[Level.SECOND]
    return Jet(np.array([first])), Jet(np.array([second])), f"at u={expit(first):.6g}, v={expit(second):.6g} "


def _integral(copula: CompiledCopula, point: Point, over: int, other: Coordinate, end: Jet) -> Array:
    """A cell of the copula, integrated in coordinate `over` from 0 to `end`."""

    def integrand(rows: Index, node: Jet, _: bool) -> Jet:
        return copula.log_cell_given(over, node, other.take(rows), _parameters(copula, point, len(rows)))

    interval = Interval.below(end)
    return np.exp(log_integral_probability(integrand, interval.lower, interval.upper).value)


def _margins_are_uniform(copula: CompiledCopula, point: Point) -> None:
    first, second, where = _pair(point)
    if np.isnan(copula.log_cell(first, second, _parameters(copula, point)).value[0]):
        raise Violation(f"{where}the density is negative or undefined, so this is no copula")
    for over, (given, name) in enumerate([(second, "v"), (first, "u")]):
        at, whole = f"at {name}={expit(given.value[0]):.6g} ", Jet(np.array([np.inf]))
        total = _integral(copula, point, over, given, whole)
        expect_close(at, (f"the density's integral over {'uv'[over]}", total), ("a uniform margin's", 1), 1e-6)
        if isinstance(copula, GeneratedCopula) and "logcdf" in copula.measure.kernels:
            near_one = Jet(np.array([25.0]))
            parameters = _parameters(copula, point)
            cdf = copula.log_cell_given(over, Interval.below(near_one), Interval.below(given), parameters)
            subject = f"the cdf as {'uv'[over]} nears 1"
            expect_close(at, (subject, np.exp(cdf.value)), (name, expit(given.value)), 1e-6, 0)


def _integrals_match(copula: CompiledCopula, point: Point) -> None:
    first, second, where = _pair(point)
    below = Interval.below(first), Interval.below(second)
    cases: list[tuple[str, tuple[Coordinate, Coordinate], str, Array]] = [
        ("h1", (first, below[1]), "density", _integral(copula, point, 1, first, second)),
        ("h2", (below[0], second), "density", _integral(copula, point, 0, second, first)),
        ("the cdf", below, "h-function", _integral(copula, point, 0, below[1], first)),
    ]
    for label, pair, lower_order, integral in cases:
        value = np.exp(copula.log_cell(pair[0], pair[1], _parameters(copula, point)).value)
        expect_close(where, (label, value), (f"the integral of the {lower_order}", integral), 1e-6, 1e-9)


def _inverses_invert(copula: CompiledCopula, point: Point) -> None:
    at, level, _ = _pair(point)
    parameters = _parameters(copula, point)
    for given in (0, 1):
        inverse = Jet(copula.conditional_quantile(given, at.value, level.value, [p.value for p in parameters]))
        interval = Interval.below(inverse)
        reached = np.exp(copula.log_cell_given(given, at, interval, parameters).value)
        where = f"given {'uv'[given]}={expit(at.value[0]):.6g}, "
        expect_close(where, (f"h{given + 1} of its inverse", reached), ("the probability", expit(level.value)), 1e-7, 0)


def _derivatives_match(copula: CompiledCopula, point: Point) -> None:
    etas = [float(linked.predictor(point[linked.name])) for linked in copula.parameters]
    # Differences must not straddle a non-differentiable point.
    etas = [eta + 0.01 if copula.nondifferentiable and abs(eta) < 1e-3 else eta for eta in etas]
    names = ["logit(u)", "logit(v)", *[f"{linked.link.name}({linked.name})" for linked in copula.parameters]]
    cells = {"density": (0, 0), "strip in v": (0, 1), "strip in u": (1, 0), "rectangle": (1, 1)}
    for label, intervals in cells.items():

        def evaluate(jets: list[Jet], intervals: Sequence[int] = intervals) -> Jet:
            # The upper end moves further than the lower, so that errors at the two cannot cancel.
            pair = [Interval(z, z + z.map(lambda x: x / 16) + Jet(1.0)) if on else z for z, on in zip(jets, intervals)]
            return copula.log_cell(pair[0], pair[1], [p.jet(eta) for p, eta in zip(copula.parameters, jets[2:])])

        subject = f"the log of the {label} {_pair(point)[2].strip()}"
        expect_derivatives(evaluate, [point[Level.FIRST], point[Level.SECOND], *etas], names, subject)


def _parameters_are_used(copula: CompiledCopula, point: Point) -> None:
    jets = [Jet.variable(each.value, k) for k, each in enumerate(_parameters(copula, point))]
    expect_used(copula.log_cell(*_pair(point)[:2], jets), copula.parameters)


def _tau_matches(copula: CompiledCopula, point: Point) -> None:
    assert isinstance(copula, GeneratedCopula)
    declared = copula.tau([p.value for p in _parameters(copula, point)], 1)
    integral = copula.integrate_tau([p.value for p in _parameters(copula, point)], 1, level=3)
    expect_close("", ("tau", declared), ("4 E[C(U, V)] - 1", integral), 1e-3)


def _tau_inverts(copula: CompiledCopula, point: Point) -> None:
    values, position = [p.value for p in _parameters(copula, point)], copula.dependence_position
    tau = copula.tau(values, 1)
    found = copula.tau_inverse(tau, values[:position] + values[position + 1 :])
    reached = copula.tau([*values[:position], found, *values[position + 1 :]], 1)
    lead = f"the inverse of tau gives {found[0]:.6g}, where "
    expect_close(lead, ("tau", reached), ("the tau that was asked for", tau), 1e-6)


def _tails_match(copula: CompiledCopula, point: Point) -> None:
    """A coefficient is the limit of the sum of both h-functions on the diagonal (Joe 2014, section 2.13)."""
    assert isinstance(copula, GeneratedCopula)
    parameters = _parameters(copula, point)
    declared = copula.measure.kernels["tail_dependence"](*[p.value for p in parameters])
    for side, value in zip(("lower", "upper"), declared):
        sums = []
        may_cancel = "logcdf" not in copula.measure.kernels and not copula.measure.has_h(0)
        for depth in (10.0, 20.0) if may_cancel else (15.0, 30.0):
            z = Jet(np.array([-depth]))
            at, beyond = (z, Interval.below(z)) if side == "lower" else (-z, -Interval.below(z))
            sums.append(sum(np.exp(copula.log_cell_given(given, at, beyond, parameters).value[0]) for given in (0, 1)))
        # The limit can be slow, so what it still moves is allowed for.
        subject = f"{side} tail dependence"
        expect_close("", (subject, value), ("far in that tail it", sums[1]), 1e-2 + 6 * abs(sums[1] - sums[0]))


def _passes_through_independence(copula: CompiledCopula, point: Point) -> None:
    first, second, where = _pair(point)
    for theta in (-1e-10, 1e-10):
        density = copula.log_cell(first, second, [Jet(np.array([theta]))]).value
        subject = f"the log-density for a parameter of {theta:g}"
        expect_close(where, (subject, density), ("that of independence", 0), 1e-6)
