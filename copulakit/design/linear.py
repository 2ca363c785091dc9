"""Linear terms: numbers, factors and their interactions, coded as R codes them."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from copulakit._types import Array
from copulakit.bases.basis import Basis, Block, Indicator
from copulakit.data.description import Description
from copulakit.design.aliasing import least_squares
from copulakit.design.priors import DiagonalPrior
from copulakit.design.terms import Design, Equation, Term
from copulakit.formula.expressions import reference_level
from copulakit.formula.parsing import Predictor, variable_label
from copulakit.formula.syntax import Node, source

INTERCEPT = "Intercept"

#: The factors and the numbers of a linear term.
TermKind = tuple[frozenset[str], frozenset[str]]


def linear_terms(predictor: Predictor, description: Description, shared: dict[object, Basis]) -> Iterator[Term]:
    """The intercept and the linear terms. Equal bases are taken from, and added to, `shared`."""
    present: set[frozenset[Node]] = set()
    constant_spanned = predictor.intercept
    intercept = [()] if predictor.intercept else []
    kinds = {_kind(list(map(source, variables)), description) for variables in (intercept) + list(predictor.linear)}
    kinds |= {(frozenset(), frozenset()) for factors, numbers in kinds if factors and not numbers}
    for variables in ([()] if predictor.intercept else []) + list(predictor.linear):
        factors = [node for node in variables if description.is_factor(source(node))]
        numbers = tuple(source(node) for node in variables if node not in factors)
        levels = {node: description.labels[source(node)].levels for node in factors}

        # A factor loses its reference level if the term without that factor is within an earlier one
        # (Chambers & Hastie 1992, section 2.4.1).
        choices: list[list[tuple[int, str]]] = []
        for node in variables:
            name, rest = variable_label(node), frozenset(variables) - {node}
            if node not in factors:
                choices.append([(0, name)])
            elif (rest in present or any(map(rest.issubset, present))) if rest else constant_spanned:
                kept = [(k, level) for k, level in enumerate(levels[node]) if k != reference_level(node, levels[node])]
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
        keys = tuple(map(source, factors))
        centred = numbers and _is_hierarchical(keys, numbers, kinds)
        centres = tuple(float(description.numbers[key].total / description.rows) for key in numbers if centred)
        basis = shared.setdefault((keys, numbers, centres), Indicator(keys, tuple(levels.values()), numbers, centres))
        known = {key: description.labels[key].observed for key in keys}
        text = ":".join(map(variable_label, variables)) or INTERCEPT
        flat = DiagonalPrior(np.empty((0, len(names))))
        yield Term(text, Block(basis), np.array(positions), names, flat, levels=known)


def _kind(keys: Sequence[str], description: Description) -> TermKind:
    factors = frozenset(filter(description.is_factor, keys))
    return factors, frozenset(keys) - factors


def _parts(numbers: Sequence[str]) -> Iterator[tuple[str, ...]]:
    return itertools.chain.from_iterable(itertools.combinations(numbers, size) for size in range(len(numbers)))


def _is_hierarchical(factors: Sequence[str], numbers: Sequence[str], kinds: set[TermKind]) -> bool:
    """Whether the model has every term of a centred product multiplied out, so that centring changes nothing."""
    return all((frozenset(factors), frozenset(part)) in kinds for part in _parts(numbers))


def centring_of(equation: Equation, basis_gram: Array, gram: Array) -> Array:
    """How the coefficients of centred terms differ from those of the variables as given: see `Equation.centring`."""
    design = Design((equation,))
    placed = zip(design.term_slices(), design.layouts[0].slices)
    linear = [(t, i, j, b) for (_, t, i), j in placed if not t.smooth and isinstance(b := t.block.basis, Indicator)]
    homes = {(frozenset(basis.factors), frozenset(basis.numbers)): (j, basis) for _, _, j, basis in linear}
    free = max((index.stop for _, index, _, _ in linear), default=0)
    columns, places, multiples = [], [], []
    for term, index, _, basis in linear:
        for part in _parts(basis.numbers) if basis.centres else ():
            multiple = math.prod(centre for key, centre in zip(basis.numbers, basis.centres) if key not in part)
            match = homes.get((frozenset(basis.factors), frozenset(part)))
            basis_index, home = match or next(entry for (_, numbers), entry in homes.items() if not numbers)
            for place, cell in zip(range(index.start, index.stop), term.transform):
                levels = dict(zip(basis.factors, np.unravel_index(cell, list(map(len, basis.levels)) or [1])))
                # Without an intercept, the constant is the sum of a factor's columns.
                cell_at = [levels[key] for key in home.factors if match] or [0]
                shape = list(map(len, home.levels)) or [1]
                at = np.ravel_multi_index(cell_at, shape) if match else slice(None)
                columns.append(basis_gram[:, basis_index][:, at].reshape(len(basis_gram), -1).sum(axis=1))
                places.append(place)
                multiples.append(multiple)
    if not columns:
        return np.empty((0, 3))
    # Each of those lower columns is a combination of the kept ones, nearly always in whole numbers.
    weights = least_squares(gram[:free, :free], design.constrain(np.column_stack(columns))[:free])
    weights = np.where(np.abs(weights - weights.round()) < 1e-7, weights.round(), weights)
    rows, sources = np.nonzero(weights)
    return np.column_stack([rows, np.take(places, sources), weights[rows, sources] * np.take(multiples, sources)])
