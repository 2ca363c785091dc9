"""What summaries and checks need from the training rows, reduced to what a model file can keep."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.data.partitions import Tally
from copulakit.families.copulas import CompiledCopula
from copulakit.families.links import LinkedParameter
from copulakit.families.resolve import opposite_rotations
from copulakit.inference.batches import Batch, Sheet
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.inference.posterior import DRAWS, at_draws, examples_of, quantiles
from copulakit.inference.predictions import parameters
from copulakit.inference.significance import smooth_tests
from copulakit.likelihood.joint import Slot

#: The intervals of averages come from about this many rows.
SAMPLED_ROWS = 2000
# A predictor behind a log or a logit has run off when its standard error is this large.
_ADRIFT = 30.0
_NEAR_BOUND = 1e-3


@attrs.frozen
class Findings:
    """The results that take a pass over the rows, or the whole information matrix."""

    #: edf, reference df, statistic and p-value of each smooth.
    smooths: list[list[float]]
    #: Each parameter's average over the rows, with its 95% interval.
    averages: dict[str, list[float]]
    #: For each parameter at a boundary, a sentence that says so and what to try.
    boundaries: dict[str, str]


def find(estimate: Estimate) -> Findings:
    """Gather the findings of a model that still has its training rows."""
    with np.errstate(all="ignore"):
        return Findings(smooth_tests(estimate), averages(estimate, np.random.default_rng(0)), boundaries(estimate))


def _sheet(estimate: Estimate) -> Sheet:
    return Sheet.of(estimate, None, "this", responses=True, weighted=True)


def averages(estimate: Estimate, rng: np.random.Generator) -> dict[str, list[float]]:
    """The mean over rows of every parameter but the locations, and of tau, with 95% intervals."""
    joint = estimate.joint
    names = parameters(joint).names[len(joint.margins) :]
    if not names:
        return {}
    share = min(1.0, SAMPLED_ROWS / estimate.record.n_obs)
    function = functools.partial(_average_sums, names=names, draws=estimate.raw_draws(DRAWS, rng), share=share)
    tally = _sheet(estimate).total(function)
    result = {}
    for name in names:
        mean = tally[name] / tally["<weight>"]
        # A sample of rows is enough for how far each draw moves the mean.
        moves = tally[name, "moves"] / tally["<sampled weight>"]
        result[name] = [float(mean), *(mean + quantiles(moves, (0.025, 0.975))).tolist()]
    return result


def _average_sums(batch: Batch, names: Sequence[str], draws: Array, share: float) -> Tally:
    quantity = parameters(batch.estimate.joint, names=names)
    values, weights = quantity.function(batch.etas, np.empty(0, dtype=np.intp)), batch.weights
    tally = Tally({name: weights @ values[name] for name in names} | {"<weight>": weights.sum()})
    sampled = np.flatnonzero(batch.uniforms(0, 1)[:, 0] < share)
    if sampled.size:
        some = batch.take(sampled)
        examples, like = examples_of(some, quantity)
        pooled = np.bincount(like, weights[sampled])
        tally["<sampled weight>"] = pooled.sum()
        for rows, drawn in at_draws(some, quantity, examples, draws):
            centre = {name: values[name][sampled[examples[rows]], None] for name in names}
            tally += Tally({(name, "moves"): pooled[rows] @ (drawn[name] - centre[name]) for name in names})
    return tally


def _ends(linked: LinkedParameter) -> tuple[float, float]:
    """How far a parameter can go: to its bounds, or less if its link stops short of them."""
    if not linked.stays_in_range:
        return linked.parameter.bounds
    return min(linked.image), max(linked.image)


def _boundary_counts(batch: Batch) -> Tally:
    tally, joint = Tally(), batch.estimate.joint
    for k, (slot, eta) in enumerate(zip(joint.slots, batch.etas)):
        linked, (lower, upper) = slot.linked, _ends(slot.linked)
        value, error = linked.value(eta), batch.standard_error(k) * np.sqrt(min(1.0, batch.weights.mean()))
        if np.isfinite(linked.image).any():
            adrift, below = error > _ADRIFT, value < linked.value(np.zeros(1))
        elif slot.owner is None:
            # On the whole line, a copula's parameter has run off only where its dependence has.
            adrift, below = error > _ADRIFT * np.maximum(1, np.abs(eta) / 10), eta < 0
            adrift &= np.abs(joint.tau(batch.etas)) > 0.5 if adrift.any() else False
        else:
            # A location has the units of its response, and runs off only where the response is censored.
            observed, leading = (
                batch.observed[slot.owner],
                k < len(joint.margins) and not joint.margins[slot.owner].discrete,
            )
            if not leading or observed.upper is None:
                continue
            law, below = Law.of(joint, batch.etas), np.isinf(observed.lower)
            low, high = (law.quantile(slot.owner, np.full(len(eta), level)) for level in (-1.0, 1.0))
            spread = high - low if np.isinf(joint.margins[slot.owner].support).all() else 1.0
            adrift = (error > _ADRIFT * spread) & np.isinf(observed.upper - observed.lower)
        # A copula's parameters have no units, so nearness to a bound means something by itself.
        near = _NEAR_BOUND if slot.owner is None else 0.0
        tally[k, 0] = int(np.sum((adrift & below) | (value - lower < near)))
        tally[k, 1] = int(np.sum((adrift & ~below) | (upper - value < near)))
    return tally


def boundaries(estimate: Estimate) -> dict[str, str]:
    """A sentence for each parameter that has run to an end of its range on some rows."""
    result, counts, total = {}, _sheet(estimate).total(_boundary_counts), estimate.record.n_obs
    for k, slot in enumerate(estimate.joint.slots):
        reached = {side: rows for side in (0, 1) if (rows := counts.get((k, side)))}
        places = [
            f"its {('lower', 'upper')[side]} boundary ({_ends(slot.linked)[side]:g}) on "
            + ("every row" if rows == total else f"{rows:,} of {total:,} rows")
            for side, rows in reached.items()
        ]
        advice = dict.fromkeys(_advice(estimate, slot, side, rows == total) for side, rows in reached.items())
        if reached:
            result[slot.name] = f"{slot.name} is at {', and at '.join(places)}. {' '.join(advice)}"
    return result


def _advice(estimate: Estimate, slot: Slot, side: int, everywhere: bool) -> str:
    if (end := _ends(slot.linked)[side]) != slot.linked.parameter.bounds[side]:
        return f"Its {slot.linked.link.name} link lets it go no further than {end:g}: try another link."
    if slot.owner is not None:
        margin, name = estimate.joint.margins[slot.owner], estimate.responses[slot.owner].name
        if margin.binary:
            return f"This is separation: {name} is predicted perfectly. Merge levels, or drop or penalise the term."
        if (
            slot.linked is margin.parameters[0]
            and estimate.responses[slot.owner].node != estimate.responses[slot.owner].value
        ):
            return (
                "It has no finite estimate there, as when all of a group is censored. Merge levels, or drop the term."
            )
        return f"The {margin.name} margin is at a limit there: try a simpler one, or fewer terms in {slot.name}."
    copula = estimate.joint.copula
    assert copula is not None
    if slot.linked is not copula.parameters[copula.dependence]:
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
    bound = copula.parameters[copula.dependence].parameter.bounds[side]
    values[copula.dependence][0] = np.clip(bound + (1e-4 if side == 0 else -1e-4), -1e3, 1e3)
    return float(copula.rough_tau(values, 1)[0])
