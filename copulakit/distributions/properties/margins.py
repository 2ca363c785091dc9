"""The properties of a margin."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
from scipy.integrate import tanhsinh
from scipy.special import expit

from copulakit._types import Array
from copulakit.distributions.margins import CompiledMargin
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
from copulakit.distributions.resolve import resolve_margin
from copulakit.numerics.jets import Jet, log_between
from copulakit.numerics.roots import from_real

# An ordinal margin is checked with this many levels. The cdf ends at these log-odds, for all that data can tell.
_LEVELS, _END = 4, 20.0


def suite(family: Any) -> Suite:
    """What a margin must satisfy. Formulas that it does not declare need no check."""
    margin = resolve_margin(family)
    margin = margin.with_levels(range(_LEVELS)) if margin.ordinal and len(margin.values) == 2 else margin  # type: ignore[attr-defined]
    properties: dict[str, Callable[[CompiledMargin, Point], None]] = {
        "the density is defined throughout the support": _density_is_defined,
        "the cdf runs from 0 to 1": _cdf_is_complete,
        f"the density {'sums' if margin.discrete else 'integrates'} to the cdf": _density_matches_cdf,
        "the quantile inverts the cdf": _quantile_inverts,
    }
    essential = list(properties)[1:]
    properties |= {
        "gradients and Hessians match numerical differentiation": _derivatives_match,
        "there is no density beyond where the cdf ends": _support_is_declared,
        "the density depends on every parameter": _parameters_are_used,
        "each link covers its parameter's range": lambda margin, point: links_cover(margin.parameters, point),
    }
    if "mean" in margin.kernels or "variance" in margin.kernels or margin.masses:
        properties["the mean and variance match the density"] = _moments_match
    if margin.start is not None:
        properties["the starting values are valid"] = _start_is_valid
    ranges = ranges_of(margin.parameters, margin.known)
    tests = {text: functools.partial(test, margin) for text, test in properties.items()}
    return Suite(margin.name, ranges, tests, essential)


def _parameters(margin: CompiledMargin, point: Point) -> list[Jet]:
    return margin.working([*[np.float64(point[linked.name]) for linked in margin.parameters], *_known(margin, point)])


def _known(margin: CompiledMargin, point: Point) -> list[np.float64]:
    return [np.float64(round(point[each.name]) if each.whole else point[each.name]) for each in margin.known]


def _by_search(margin: CompiledMargin) -> CompiledMargin:
    """The margin with its density and cdf alone, against which its other formulas are judged."""
    return attrs.evolve(margin, kernels=margin.kernels.without("quantile", "mean", "variance"))


def _values(margin: CompiledMargin, point: Point, *levels: float) -> Array:
    return _by_search(margin).quantile(np.array(levels), _parameters(margin, point))


def _cdf(margin: CompiledMargin, point: Point, y: Array) -> Array:
    return expit(margin.logit_cdf(y, _parameters(margin, point)).value)


def _density_is_defined(margin: CompiledMargin, point: Point) -> None:
    y, parameters = margin.nearest(from_real(np.array([-1.1, 0.1, 1.3]), *margin.support)), _parameters(margin, point)
    undefined_mass = np.isnan(margin.logpdf(np.array(margin.masses), parameters).value).any()
    if undefined_mass or (margin.masses and np.isnan(margin.logpdf(y, parameters).value).all()):
        raise Violation("the masses are not probabilities whose total is below 1")
    for value in y[np.isnan(margin.logpdf(y, parameters).value)]:
        raise Violation(f"at y={value:.6g} the density is negative or undefined: declare support=")


def _cdf_is_complete(margin: CompiledMargin, point: Point) -> None:
    levels = np.array([-9.0, point[Level.FIRST], 9.0])
    y = _values(margin, point, *levels)
    parameters = _parameters(margin, point)
    if margin.parts:
        return
    if "logit_cdf" not in margin.kernels:
        directions = (-1, 1) if y[1] < margin.bounds(parameters)[1] else (-1,)
        total = sum(np.exp(margin.log_tail(y[1:2], parameters, direction).value) for direction in directions)
        expect_close("", ("the density's total", total), ("that of a distribution", 1), 1e-6)
        return
    # The formula itself, since the margin's own cdf is 0 and 1 outside the support whatever that says.
    raw = expit(margin.kernels["logit_cdf"](y, *[p.value for p in parameters]) + np.zeros(3))
    lower, upper = margin.bounds(parameters)
    for value, reached, level in zip(y, raw, expit(levels)):
        if margin.discrete and value < upper and not reached >= level - 1e-9:
            message = f"the cdf never reaches {level:.6g}: at y={value:g} it is {reached:.6g}"
            raise Violation(message, abs(level - reached))
        # Next to a bound, neighbouring floats may already differ much in probability.
        crowded = min(value - lower, upper - value) < 1e-9 * abs(value) + 1e-300 and abs(reached - level) < 1e-2
        if not margin.discrete and not crowded and not abs(reached - level) < 1e-4 * min(level, 1 - level):
            message = f"the cdf never takes the value {level:.6g}: the nearest found is {reached:.6g}, at y={value:.6g}"
            raise Violation(message, abs(level - reached))


def _density_matches_cdf(margin: CompiledMargin, point: Point) -> None:
    parameters = _parameters(margin, point)
    low, high = sorted([point[Level.FIRST], point[Level.SECOND]])
    edges = _values(margin, point, *np.linspace(low - 0.1, high + 0.1, 9))
    if margin.discrete:
        bounded = np.isfinite(edges[[0, -1]]).all()
        counts = np.arange(edges[0], min(edges[-1], edges[0] + 10_000) + 1) if bounded else edges
        counts = counts[margin.supports(counts)] if np.isfinite(counts).all() else counts
        edges = np.array([counts[0] - 1, counts[-1]])
        mass = np.exp(margin.logpdf(counts, parameters).value).sum()
        error = 0.0
    else:
        atoms = np.array([atom for atom in margin.atoms if edges[0] < atom <= edges[-1]])
        edges = np.sort(np.append(edges, atoms))

        def density(y: Array) -> Array:
            return np.exp(margin.logpdf(y.ravel(), parameters).value).reshape(y.shape) * ~margin.is_atom(y)

        pieces = tanhsinh(density, edges[:-1], edges[1:], rtol=1e-9, maxlevel=7)
        # A corner in the density, or a pole at its end, limits what quadrature can tell.
        mass = pieces.integral.sum() + np.exp(margin.logpdf(atoms, parameters).value).sum()
        error = 1e-3 * (~pieces.success).any()
    bounds = [margin.logit_cdf(edges[[k]], parameters) for k in (0, -1)]
    where = f"from y={edges[0]:.6g} to {edges[-1]:.6g} "
    rise = np.exp(log_between(*bounds).value) if edges[0] < edges[-1] else 0
    expect_close(where, ("the density's total", mass), ("the cdf's rise", rise), 1e-6 + error, 1e-4)


def _quantile_inverts(margin: CompiledMargin, point: Point) -> None:
    level = point[Level.FIRST]
    y, searched = (margin.quantile(np.array([level]), _parameters(margin, point)), _values(margin, point, level))
    where = f"the quantile at {expit(level):.6g} is {y[0]:.10g}, where "
    if margin.is_atom(y)[0]:
        below, reached = (
            expit(margin.logit_cdf(y, _parameters(margin, point), strict=strict).value) for strict in (True, False)
        )
        nearest = np.clip(expit(level), below, reached)
        expect_close(where, ("the cdf's step nearest", nearest), ("what was asked", expit(level)), 1e-7, 0)
    elif margin.discrete:
        expect_close("", (f"the quantile at {expit(level):.6g}", y), ("by the cdf it", searched), 0)
    elif margin.parts or not np.isclose(y, searched, rtol=1e-12, atol=0):
        cdf = _cdf(margin, point, y)
        expect_close(where, ("the cdf", cdf), ("it should be what was asked, which", expit(level)), 1e-7, 0)


def _derivatives_match(margin: CompiledMargin, point: Point) -> None:
    y = _values(margin, point, point[Level.FIRST])[0]
    etas = [float(linked.predictor(point[linked.name])) for linked in margin.parameters]
    names = [f"{linked.link.name}({linked.name})" for linked in margin.parameters]
    pieces = {"the log-density": margin.logpdf, "the log-odds of the cdf": margin.logit_cdf}
    if not margin.discrete:
        pieces["the log-density beside the cdf"] = lambda y, parameters: margin.point(y, parameters)[0]
        pieces["the log-odds beside the density"] = lambda y, parameters: margin.point(y, parameters)[1]
    if y >= margin.bounds(_parameters(margin, point))[1] and (margin.discrete or margin.atoms):
        pieces = {"the log-density": margin.logpdf}
    for label, piece in pieces.items():

        def evaluate(jets: list[Jet], piece: Any = piece) -> Jet:
            parameters = margin.from_predictors([*jets, *map(Jet, _known(margin, point))])
            return piece(np.full(len(jets[0].value), y), parameters)

        expect_derivatives(evaluate, etas, names, f"{label} at y={y:.6g}")


def _moments_match(margin: CompiledMargin, point: Point) -> None:
    parameters = _parameters(margin, point)
    numerical = dict(zip(("mean", "variance"), np.ravel(margin.numerical_moments(parameters, 1))))
    scale = np.ptp(margin.quantile(np.array([-2.0, 2.0]), parameters)) or 1.0
    for power, (name, value) in enumerate(numerical.items(), 1):
        # Quadrature cannot tell whether a moment exists, since that is decided beyond any of its nodes.
        if np.isfinite(value + (declared := margin.moment(name, parameters, 1)[0])):
            expect_close("", (f"the {name}", declared), ("by quadrature it", value), 1e-3, scale**power / 100)


def _support_is_declared(margin: CompiledMargin, point: Point) -> None:
    parameters = _parameters(margin, point)
    first, low, high, last = _values(margin, point, -_END, -1, 1, _END)
    step = max(high - low, 1.0 if margin.discrete else 0.0)
    for y, density in zip(
        beyond := np.array([first - step, last + step]), np.exp(margin.logpdf(beyond, parameters).value)
    ):
        if not margin.is_atom(y) and step and not density * step < np.exp(-_END / 2):
            raise Violation(
                f"the cdf runs from y={first:.6g} to {last:.6g}, but at {y:.6g} the density is {density:.6g}: "
                "declare support="
            )


def _parameters_are_used(margin: CompiledMargin, point: Point) -> None:
    y = np.append(_values(margin, point, -2, 0.3, 2), margin.masses)
    etas = [Jet.variable(p.predictor(np.full(len(y), point[p.name])), k) for k, p in enumerate(margin.parameters)]
    expect_used(margin.logpdf(y, margin.from_predictors([*etas, *map(Jet, _known(margin, point))])), margin.parameters)


def _start_is_valid(margin: CompiledMargin, point: Point) -> None:
    assert margin.start is not None
    sample = margin.quantile(np.log(np.arange(0.5, 100) / np.arange(99.5, 0, -1)), _parameters(margin, point))
    sample = sample[margin.supports(sample)]
    known = {linked.name: linked.parameter for linked in margin.parameters}
    for name, value in margin.start(sample).items() if np.ptp(sample) else ():
        if name not in known or not known[name].contains(np.asarray(value)):
            message = f"start gives {name}={value!r} for a sample from the margin, which is no value of a parameter"
            raise Violation(message)
