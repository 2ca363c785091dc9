"""The test of convergence. The paper stops on a small change in the likelihood, which a stalled search makes too."""

import numpy as np

from copulakit.estimation.objective import Objective, Settings
from copulakit.optimize.quadratic import Quadratic, Step
from copulakit.optimize.trust_region import CoefficientStep

# A gain is the number of rows times a squared error, so a tolerance for each row asks the same digits of any number of
# them. Past this many rows it would be a noticeable share of a standard error.
_ROW_TOLERANCE, _MOST_ROWS = 1e-13, 1e7
# Convergence is only linear if a step promises this share of the last one's gain: at a boundary, or in rounding noise.
_LINEAR_RATE = 0.02
# Less is asked then, and on a crease. These gains are 0.0004 and 0.004 standard errors.
_LINEAR_TOLERANCE, _CREASE_TOLERANCE = 1e-7, 1e-5
# At a maximum, no coefficient moved alone can gain more than about this.
_LONE_GAIN = 1e-2
# This share of a row's least curvature keeps that test from dividing by zero at a boundary.
_LEAST_CURVATURE = 1e-6


def is_stationary(step: Step, search: CoefficientStep, objective: Objective, settings: Settings) -> bool:
    """Whether the penalised information is definite, and Newton's step would gain next to nothing."""
    linear = step.gain > _LINEAR_RATE * search.last_gain
    floor = _CREASE_TOLERANCE if search.planes.active else _LINEAR_TOLERANCE if linear else 0.0
    tolerance = max(max(settings.tolerance, floor) * objective.unit, _ROW_TOLERANCE * min(objective.weight, _MOST_ROWS))
    return step.gain < tolerance and step.is_newton and (search.is_inside(step) or step.is_undamped)


def is_running_away(model: Quadratic, search: CoefficientStep, objective: Objective, settings: Settings) -> bool:
    """Whether a gradient remains that the step ignores, because some rows' curvature dwarfs all else."""
    least = np.concatenate([floor * gram.diagonal() for floor, gram in zip(objective.floors, objective.grams)])
    curvature = np.abs(model.information.diagonal()) + model.penalty + _LEAST_CURVATURE * least
    gains = (model.gradient + search.planes.pull) ** 2 / curvature
    return bool((gains[least > 0] > max(_LONE_GAIN, 100 * settings.tolerance)).any())
