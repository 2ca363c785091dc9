"""Find the parameters that are at a boundary of their range, and say what to try."""

import numpy as np

from copulakit._types import Mask
from copulakit.data.partitions import Accumulator
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.resolve import opposite_rotations
from copulakit.inference.covariance import DIVERGED_STD_ERROR
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.joint import ModelParameter
from copulakit.prediction.fitted_rows import FittedRows, FittedTable

# A copula's parameters have no units, so this near to a bound they are at it.
_NEAR_BOUND = 1e-3
# Below this tau, a copula is independence. Above the second, one on the whole line is on its way to perfect dependence.
_NO_TAU, _STRONG_TAU = 0.01, 0.5


def _bounds(linked: LinkedParameter) -> tuple[float, float]:
    """How far a parameter can go: to its bounds, or less if its link stops short of them."""
    if not linked.stays_in_range:
        return linked.parameter.bounds
    return min(linked.image), max(linked.image)


def _diverged(rows: FittedRows, k: int) -> tuple[Mask, Mask]:
    """The rows on which one parameter has diverged, and those on which that would be downwards."""
    family, eta = rows.estimate.family, rows.etas[k]
    parameter, error = family.parameters[k], rows.standard_error(k) * np.sqrt(min(1.0, rows.weights.mean()))
    if parameter.linked.is_unitless or any(parameter.linked.parameter.limits):
        return error > DIVERGED_STD_ERROR, parameter.linked.value(eta) < parameter.linked.value(np.zeros(1))
    if isinstance(parameter.family, CompiledCopula):
        diverged = error > DIVERGED_STD_ERROR * np.maximum(1, np.abs(eta) / 10)
        strong = diverged.any() and np.abs(family.tau(family.edge_of(parameter), rows.etas)) > _STRONG_TAU
        return diverged & (strong), eta < 0
    # A location has the units of its response, and diverges only where the response is censored.
    observed = rows.columns.responses[parameter.responses[0]]
    if k >= len(family.margins) or parameter.family.discrete or observed.upper is None:
        return np.zeros(len(eta), dtype=bool), eta < 0
    low, high = (rows.distribution.quantile(k, np.full(len(eta), level)) for level in (-1.0, 1.0))
    scale = high - low if np.isinf(parameter.family.support).all() else 1.0
    return (error > DIVERGED_STD_ERROR * scale) & np.isinf(observed.upper - observed.lower), np.isinf(observed.lower)


def _boundary_counts(rows: FittedRows) -> Accumulator:
    totals = Accumulator()
    for k, (parameter, eta) in enumerate(zip(rows.estimate.family.parameters, rows.etas)):
        (diverged, below), (lower, upper) = _diverged(rows, k), _bounds(parameter.linked)
        value = parameter.linked.value(eta)
        diverged = diverged & ~np.isnan(eta)
        near = _NEAR_BOUND if isinstance(parameter.family, CompiledCopula) else 0.0
        totals[k, "rows"] = int(rows.columns.observes(parameter.involved).sum())
        totals[k, 0] = int(np.sum((diverged & below) | (value - lower < near)))
        totals[k, 1] = int(np.sum((diverged & ~below) | (upper - value < near)))
    return totals


def boundaries(estimate: Estimate) -> dict[str, str]:
    """A sentence for each parameter that is at a boundary of its range on some rows."""
    result = {}
    counts = FittedTable.of(estimate, None, "the summary", responses=True, weighted=True).total(_boundary_counts)
    for k, parameter in enumerate(estimate.family.parameters):
        total = counts[k, "rows"]
        reached = {side: number for side in (0, 1) if (number := counts.get((k, side)))}
        rows = {side: "every row" if n == total else f"{n:,} of {total:,} rows" for side, n in reached.items()}
        places = [f"its {('lower', 'upper')[s]} boundary ({_bounds(parameter.linked)[s]:g}) on {rows[s]}" for s in rows]
        advice = dict.fromkeys(_advice(estimate, parameter, side, number == total) for side, number in reached.items())
        if reached:
            result[parameter.name] = f"{parameter.name} is at {', and at '.join(places)}. {' '.join(advice)}"
        elif estimate.training and parameter.name in estimate.training.restrained:
            result[parameter.name] = (
                f"{parameter.name} heads for a boundary on some rows, where only the weak prior holds it. Give it "
                "fewer terms, transform a covariate that has outlying values, or try a simpler family."
            )
    return result


def _advice(estimate: Estimate, parameter: ModelParameter, side: int, everywhere: bool) -> str:
    if (bound := _bounds(parameter.linked)[side]) != parameter.linked.parameter.bounds[side]:
        return f"Its {parameter.linked.link.name} link lets it go no further than {bound:g}: try another link."
    if limit := parameter.linked.parameter.limits[side]:
        family = f"{parameter.family.name} {parameter.family.origin.kind}"
        return f"The {family} has become the {limit} there: try that, or another with fewer parameters."
    if isinstance(margin := parameter.family, CompiledMargin):
        response = estimate.responses[parameter.responses[0]]
        if margin.binary:
            remedy = "Merge levels, or drop or penalise the term."
            return f"This is separation: {response.name} is predicted perfectly. {remedy}"
        if parameter.linked is margin.parameters[0] and not response.exact:
            return (
                "It has no finite estimate there, as when all of a group is censored. Merge levels, or drop the term."
            )
        return f"The {margin.name} margin is at a limit there: try a simpler one, or fewer terms in {parameter.name}."
    copula = margin
    at_bound, usual = (abs(_tau_at(copula, each)) for each in (side, None))
    if parameter.linked is not copula.parameters[copula.dependence_position] or _NO_TAU < at_bound < usual:
        return f"The {copula.name} copula is at a limiting form there: try a family with fewer parameters."
    if at_bound > _NO_TAU:
        return f"The {copula.name} copula reaches no stronger dependence: try a family with a wider range of tau."
    held, other = ("positive", "negative")[:: copula.sign or 1]
    rotations = " or ".join(opposite_rotations(copula))
    advice = f"the {copula.name} copula allows only {held} dependence, but in the data it may be {other}"
    if everywhere and rotations:
        return f"That is independence: {advice}. Try the rotation {rotations}."
    rotate = f", or the rotation {rotations}" if rotations else ""
    return f"That is independence: {advice}. Try a copula that allows both signs{rotate}."


def _tau_at(copula: CompiledCopula, side: int | None) -> float:
    """Tau with the dependence parameter just inside one end of its range, or else at a typical value like the rest."""
    values = [np.array([np.mean(linked.typical)]) for linked in copula.parameters]
    if side is not None:
        bound = copula.parameters[copula.dependence_position].parameter.bounds[side]
        values[copula.dependence_position][0] = np.clip(bound + _NEAR_BOUND / 10 * (-1) ** side, -1e3, 1e3)
    return float(copula.approximate_tau(values, 1)[0])
