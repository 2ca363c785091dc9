"""The test of convergence. A small change in the function is not enough, since a stalled search makes that too."""

import numpy as np

from copulakit.optimize.quadratic import Quadratic, Step
from copulakit.optimize.trust_region import TrustRegion

# A gain is the number of rows times a squared error, so a tolerance per row asks for the same digits at any sample
# size. Past this many rows it would be a noticeable share of a standard error.
_ROW_TOLERANCE, _MOST_ROWS = 1e-13, 1e7
# Convergence is only linear if a step predicts this share of the last one's gain: at a boundary, or in rounding noise.
_LINEAR_RATE = 0.02
# Less is asked then, and at a non-differentiable point. These gains are steps of 0.0004 and 0.004 standard errors.
_LINEAR_TOLERANCE, _NONDIFFERENTIABLE_TOLERANCE = 1e-7, 1e-5
# At a maximum, no coefficient moved alone can gain more than about this.
_COORDINATE_GAIN = 1e-2
# This share of a row's least curvature keeps that test from dividing by zero at a boundary.
_LEAST_CURVATURE = 1e-6


def is_stationary(step: Step, region: TrustRegion, tolerance: float) -> bool:
    """Whether the penalised information is positive definite, and the Newton step would gain less than `tolerance`."""
    objective = region.objective
    if region.planes.active:
        tolerance = max(tolerance, _NONDIFFERENTIABLE_TOLERANCE)
    elif step.gain > _LINEAR_RATE * region.last_gain:
        tolerance = max(tolerance, _LINEAR_TOLERANCE)
    tolerance = max(tolerance * objective.weight_unit, _ROW_TOLERANCE * min(objective.total_weight, _MOST_ROWS))
    is_concave = step.is_newton or region.planes.active
    return step.gain < tolerance and is_concave and (region.is_inside(step) or step.is_undamped)


def is_diverging(model: Quadratic, region: TrustRegion, allowance: float) -> bool:
    """Whether a gradient remains that the Newton step ignores, because some rows' curvature dwarfs all else."""
    objective = region.objective
    least = np.concatenate([floor * gram.diagonal() for floor, gram in zip(objective.min_curvatures, objective.grams)])
    curvature = np.abs(model.information.diagonal()) + model.penalty.diagonal() + _LEAST_CURVATURE * least
    gains = (model.gradient + region.planes.subgradient_shift) ** 2 / curvature
    return bool((gains[least > 0] > max(_COORDINATE_GAIN, allowance)).any())
