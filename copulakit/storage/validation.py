"""Check that what a file holds is a model that works, so that damage shows on loading and not later."""

from typing import Any, get_args, get_type_hints

import numpy as np
import pandas as pd

from copulakit import limits
from copulakit.data.columns import FACTOR, Columns, Factor, Kind
from copulakit.design.variables import Variables
from copulakit.formula.expressions import validate as validate_expression
from copulakit.formula.syntax import source
from copulakit.inference.coefficients import user_covariance
from copulakit.inference.estimate import Estimate
from copulakit.linalg.grouped import BlockLowRank, GroupIndex
from copulakit.prediction.fitted_rows import FittedRows
from copulakit.reporting.summary import TrainingStatistics, summarise


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(f"{what} is not valid")


def texts(values: Any) -> tuple[str, ...]:
    require(isinstance(values, list) and all(isinstance(value, str) for value in values), "a list of names")
    return tuple(values)


def _centrings_are_valid(estimate: Estimate) -> bool:
    equations = estimate.design.equations
    return all(((eq.centring[:, :2] >= 0) & (eq.centring[:, :2] < eq.size)).all() for eq in equations)


def validate(estimate: Estimate, statistics: TrainingStatistics) -> None:
    """Check the shapes, then predict for a made-up row and summarise."""
    design, schema, size = estimate.design, estimate.schema, estimate.design.size
    require([equation.name for equation in design.equations] == estimate.family.names, "the list of parameters")
    require(len(estimate.responses) == len(estimate.family.margins), "the list of responses")
    for response, margin in zip(estimate.responses, estimate.family.margins):
        require(len(response.levels) in (0, len(getattr(margin, "values", "01"))), "the labels of a response")
        require(dict(response.known).keys() == {constant.name for constant in margin.known}, "the known constants")
    grouping = estimate.covariance.rows if isinstance(estimate.covariance, BlockLowRank) else GroupIndex(size)
    basis_beta = sum(layout.size for layout in design.layouts)
    require(basis_beta - grouping.grouped.size <= 2 * limits.COEFFICIENTS, "the size of the model")
    effects = [
        (index, term.block.indicators[-1].size) for _, term, index in design.term_slices() if term.is_group_effect
    ]
    starts = {k for index, size in effects if size == grouping.groups for k in range(index.start, index.stop, size)}
    require(list(grouping.starts) == sorted(starts & set(grouping.starts)), "the covariance")
    shapes: list[Any] = [(estimate.coefficients, (size,)), (estimate.edf, (size,)), (estimate.rho, (design.n_rho,))]
    shapes += [(V, (size, size)) for V in (estimate.covariance, estimate.regularised_covariance) if V is not None]
    arrays = [array for x, _ in shapes for array in ((x.blocks, x.left) if isinstance(x, BlockLowRank) else (x,))]
    require(all(x.shape == shape for x, shape in shapes), "an estimate")
    require(all(x.dtype == float and np.isfinite(x).all() for x in arrays), "an estimate")
    variances = user_covariance(estimate).diagonal() if _centrings_are_valid(estimate) else np.zeros(1)
    are_positive = ((variances > 0) & (variances < np.inf)).all()
    require(are_positive and (estimate.covariance.diagonal() > 0).all(), "the covariance")
    require((np.abs(estimate.rho) < 700).all(), "a smoothing parameter")
    for term in design.terms:
        shape = (term.block.basis.size, term.size)[-term.transform.ndim :]
        require(term.transform.shape == shape, term.label)
        require(term.levels.keys() <= set(term.block.inputs), term.label)

    variables = Variables(design.variables, estimate.responses)
    require(list(map(source, design.variables)) == design.keys, "a variable")
    for node in design.variables:
        validate_expression(node)
    for kind in schema.kinds.values():
        require(kind.name in get_args(get_type_hints(Kind)["name"]) and len(kind.dates(np.ones(1))) == 1, "a column")
    label = Factor(np.zeros(1, dtype=int), ("True",))
    examples = {name: label if schema.kinds[name] == FACTOR else np.ones(1) for name in variables.columns}
    row = Columns(examples, pd.RangeIndex(1), pd.RangeIndex(1), kinds=schema.kinds)
    values = variables.evaluate(row, schema.moments)
    numeric = [key for key in design.keys if not isinstance(values[key], Factor)]
    inside = {key: np.array(estimate.ranges[key][:1]) for key in numeric}
    rows = FittedRows(estimate, Columns({**values.named, **inside}, row.positions, row.index))
    for k, index in enumerate(design.basis_slices):
        eta = rows.matrix.predictor(k, estimate.basis_beta[index])
        require(eta.shape == (1,) and np.isfinite(eta + rows.standard_error(k)).all(), "a basis")
    str(summarise(estimate, statistics))
