"""Turn the end of a search into an estimate: its covariance, its degrees of freedom and its verdict."""

import attrs
import numpy as np

from copulakit._types import Array
from copulakit.design.terms import Design
from copulakit.estimation.linalg import cholesky, repaired
from copulakit.estimation.optimise import Settings, Solution
from copulakit.estimation.stages import Task, penalties_of
from copulakit.inference.estimate import Estimate, Record, Training
from copulakit.inference.findings import boundaries
from copulakit.model.preparation import Prepared

# The variances of a predictor add up to more than this over the rows only if some row's is huge.
_LOOSE = 1e4


def conclude(
    prepared: Prepared, task: Task, solution: Solution, settings: Settings, formulas: tuple[str, ...]
) -> Estimate:
    """The estimate that a solution stands for."""
    rows, joint, sums = prepared.rows, task.joint, solution.sums
    design = Design(tuple(attrs.evolve(eq, name=name) for eq, name in zip(task.design.equations, joint.names)))
    penalty, scale = penalties_of(design).total(solution.rho), solution.metric.diagonal()
    information = repaired(sums.information, scale)
    factor = cholesky(sums.information, penalty)
    # The edf rests on the information that the smoothing criterion saw, which keeps each one within [0, 1].
    steady = _inverse(information, penalty, scale) if factor is None or information is not sums.information else None
    covariance = steady if factor is None else factor.inverse()
    assert covariance is not None
    edf = 1 - penalty * np.diag(covariance if steady is None else steady)

    record = Record(
        formulas=formulas,
        smoothing=settings.method,
        gamma=settings.gamma,
        weighted=rows.weights is not None,
        n_obs=rows.survey.rows,
        n_dropped=rows.dropped,
        loglik=float(sums.value),
        iterations=solution.iterations,
        failure=solution.failure,
        max_gradient=float(np.abs(sums.gradient - penalty * solution.coefficients).max(initial=0)),
        definite=factor is not None,
        damped_to_rest=solution.damped_to_rest,
        aliased=tuple(
            (name, dropped) for name, k in zip(joint.names, task.equations) for dropped in task.built.aliased[k]
        ),
    )
    training = Training(rows.table, rows.weights, prepared.regions, information, penalty)
    responses = tuple(rows.responses[k] for k in task.responses)
    estimate = Estimate(
        joint,
        responses,
        design,
        rows.schema,
        prepared.ranges,
        solution.coefficients,
        covariance,
        edf,
        solution.rho,
        record,
        training,
    )
    if separated := _separation(estimate, task):
        return attrs.evolve(estimate, record=attrs.evolve(record, failure=separated))
    return estimate


def _inverse(information: Array, penalty: Array, scale: Array) -> Array:
    """The inverse of the penalised information, with the least ridge that makes it definite."""
    factors = (cholesky(information, penalty + ridge * scale) for ridge in [0, *np.logspace(-14, 10, 13)])
    return next(factor for factor in factors if factor is not None).inverse()


def _separation(estimate: Estimate, task: Task) -> str:
    """Why a binary response has no finite estimate, or ""."""
    for slot, run, k in zip(estimate.joint.slots, estimate.design.runs, task.equations):
        if slot.owner is not None and estimate.joint.margins[slot.owner].binary:
            loose = np.sum(estimate.covariance[run, run] * task.built.grams[k]) > _LOOSE
            if loose and slot.name in boundaries(estimate):
                name = estimate.responses[slot.owner].name
                return f"separation ({slot.name} predicts {name} perfectly on some rows, so it has no finite estimate)"
    return ""
