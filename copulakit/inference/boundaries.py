"""Find the parameters that have run to an end of their range, and say what to try."""

import numpy as np

from copulakit.data.partitions import Tally
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.resolve import opposite_rotations
from copulakit.inference.estimate import Estimate
from copulakit.inference.fitted_rows import FittedRows, FittedTable
from copulakit.likelihood.joint import ModelParameter

# A predictor behind a log or a logit has run off when its standard error is this large.
_ADRIFT = 30.0
_NEAR_BOUND = 1e-3


def _ends(linked: LinkedParameter) -> tuple[float, float]:
    """How far a parameter can go: to its bounds, or less if its link stops short of them."""
    if not linked.stays_in_range:
        return linked.parameter.bounds
    return min(linked.image), max(linked.image)


def _boundary_counts(rows: FittedRows) -> Tally:
    tally, family = Tally(), rows.estimate.family
    for k, (parameter, eta) in enumerate(zip(family.parameters, rows.etas)):
        linked, (lower, upper) = parameter.linked, _ends(parameter.linked)
        value, error = linked.value(eta), rows.standard_error(k) * np.sqrt(min(1.0, rows.weights.mean()))
        if np.isfinite(linked.image).any():
            adrift, below = error > _ADRIFT, value < linked.value(np.zeros(1))
        elif isinstance(parameter.family, CompiledCopula):
            # On the whole line, a copula's parameter has run off only where its dependence has.
            adrift, below = error > _ADRIFT * np.maximum(1, np.abs(eta) / 10), eta < 0
            adrift &= np.abs(family.tau(family.edges[0], rows.etas)) > 0.5 if adrift.any() else False
        else:
            # A location has the units of its response, and runs off only where the response is censored.
            observed = rows.columns.responses[parameter.responses[0]]
            if k >= len(family.margins) or parameter.family.discrete or observed.upper is None:
                continue
            low, high = (rows.distribution.quantile(k, np.full(len(eta), level)) for level in (-1.0, 1.0))
            spread, below = high - low if np.isinf(parameter.family.support).all() else 1.0, np.isinf(observed.lower)
            adrift = (error > _ADRIFT * spread) & np.isinf(observed.upper - observed.lower)
        # A copula's parameters have no units, so nearness to a bound means something by itself.
        near = _NEAR_BOUND if isinstance(parameter.family, CompiledCopula) else 0.0
        tally[k, 0] = int(np.sum((adrift & below) | (value - lower < near)))
        tally[k, 1] = int(np.sum((adrift & ~below) | (upper - value < near)))
    return tally


def boundaries(estimate: Estimate) -> dict[str, str]:
    """A sentence for each parameter that has run to an end of its range on some rows."""
    result = {}
    counts = FittedTable.of(estimate, None, "the summary", responses=True, weighted=True).total(_boundary_counts)
    total = estimate.record.n_obs
    for k, parameter in enumerate(estimate.family.parameters):
        reached = {side: number for side in (0, 1) if (number := counts.get((k, side)))}
        places = [
            f"its {('lower', 'upper')[side]} boundary ({_ends(parameter.linked)[side]:g}) on "
            + ("every row" if number == total else f"{number:,} of {total:,} rows")
            for side, number in reached.items()
        ]
        advice = dict.fromkeys(_advice(estimate, parameter, side, number == total) for side, number in reached.items())
        if reached:
            result[parameter.name] = f"{parameter.name} is at {', and at '.join(places)}. {' '.join(advice)}"
    return result


def _advice(estimate: Estimate, parameter: ModelParameter, side: int, everywhere: bool) -> str:
    if (end := _ends(parameter.linked)[side]) != parameter.linked.parameter.bounds[side]:
        return f"Its {parameter.linked.link.name} link lets it go no further than {end:g}: try another link."
    if isinstance(margin := parameter.family, CompiledMargin):
        response = estimate.responses[parameter.responses[0]]
        if margin.binary:
            return (
                f"This is separation: {response.name} is predicted perfectly. "
                "Merge levels, or drop or penalise the term."
            )
        if parameter.linked is margin.parameters[0] and not response.exact:
            return (
                "It has no finite estimate there, as when all of a group is censored. Merge levels, or drop the term."
            )
        return f"The {margin.name} margin is at a limit there: try a simpler one, or fewer terms in {parameter.name}."
    copula = margin
    if parameter.linked is not copula.parameters[copula.dependence_position]:
        return f"The {copula.name} copula is at a limiting form there: try a family with fewer parameters."
    if abs(_tau_at_bound(copula, side)) > 0.01:
        return f"The {copula.name} copula reaches no stronger dependence: try a family with a wider range of tau."
    held, other = ("positive", "negative")[:: copula.sign or 1]
    rotations = " or ".join(opposite_rotations(copula))
    advice = (
        f"That is independence: the {copula.name} copula holds only {held} dependence, and there it may be {other}. "
    )
    if everywhere and rotations:
        return f"{advice}Try the rotation {rotations}."
    return (
        f"{advice}Try a copula that allows both signs"
        + f", or the rotation {rotations}." * bool(rotations)
        + "." * (not rotations)
    )


def _tau_at_bound(copula: CompiledCopula, side: int) -> float:
    values = [np.array([np.mean(linked.typical)]) for linked in copula.parameters]
    bound = copula.parameters[copula.dependence_position].parameter.bounds[side]
    values[copula.dependence_position][0] = np.clip(bound + (1e-4 if side == 0 else -1e-4), -1e3, 1e3)
    return float(copula.rough_tau(values, 1)[0])
