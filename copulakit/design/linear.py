"""Linear terms: numbers, factors and their interactions, coded as R codes them."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from copulakit.data.frames import label_of, match_labels
from copulakit.design.bases import Basis, Block, Indicator
from copulakit.design.formulas import Predictor, variable_label
from copulakit.design.survey import Survey
from copulakit.design.syntax import Call, Constant, Node, source
from copulakit.design.terms import Term
from copulakit.errors import unknown

INTERCEPT = "Intercept"


def linear_terms(predictor: Predictor, survey: Survey, shared: dict[object, Basis]) -> Iterator[Term]:
    """The intercept and the linear terms. Equal bases are taken from, and added to, `shared`."""
    present: set[frozenset[Node]] = set()
    constant_spanned = predictor.intercept
    for variables in [()] * predictor.intercept + list(predictor.linear):
        factors = [node for node in variables if survey.is_factor(source(node))]
        numbers = tuple(source(node) for node in variables if node not in factors)
        levels = {node: survey.labels(source(node)).levels for node in factors}

        # A factor loses its reference level if the term without that factor is already in the model
        # (Chambers & Hastie 1992, section 2.4.1).
        choices: list[list[tuple[int, str]]] = []
        for node in variables:
            name, rest = variable_label(node), frozenset(variables) - {node}
            if node not in factors:
                choices.append([(0, name)])
            elif (rest in present) if rest else constant_spanned:
                kept = [(k, level) for k, level in enumerate(levels[node]) if k != _reference(node, levels[node])]
                # A factor with one level keeps it, and is then reported as aliased.
                choices.append([(k, f"{name}[T.{level}]") for k, level in kept or enumerate(levels[node])])
            else:
                choices.append([(k, f"{name}[{level}]") for k, level in enumerate(levels[node])])
                constant_spanned |= not rest
        present.add(frozenset(variables))

        shape = [len(levels.get(node, "_")) for node in variables]
        cells = [cell[::-1] for cell in itertools.product(*choices[::-1])]
        positions = [int(np.ravel_multi_index([k for k, _ in cell], shape)) if cell else 0 for cell in cells]
        names = tuple(":".join(name for _, name in cell) or INTERCEPT for cell in cells)
        shifted = predictor.intercept and numbers and not factors
        shift = math.prod(survey.numbers(key).total / survey.rows for key in numbers) if shifted else 0.0
        basis = Indicator(tuple(map(source, factors)), tuple(levels.values()), numbers, float(shift))
        basis = shared.setdefault((basis.factors, numbers, shift), basis)  # type: ignore[assignment]
        known = {source(node): levels[node] for node in factors}
        text = ":".join(map(variable_label, variables)) or INTERCEPT
        yield Term(text, Block(basis), np.array(positions), names, np.empty((0, len(names))), (), known)


def _reference(node: Node, levels: tuple[str, ...]) -> int:
    """The first level, or the one that relevel() names."""
    if not (isinstance(node, Call) and node.function == "relevel" and isinstance(node.arguments[1], Constant)):
        return 0
    wanted = label_of(node.arguments[1].value)
    if (position := int(match_labels([wanted], levels)[0])) < 0:
        raise unknown("level", wanted, levels, f"in {source(node)}")
    return position
