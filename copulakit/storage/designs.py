"""Bases, terms and equations as JSON values, and back. Every key here is part of the file format."""

from collections.abc import Callable
from typing import Any

import numpy as np

from copulakit.bases.basis import Basis, Block, DeclaredBasis, Indicator, Spline, Tensor, ThinPlate
from copulakit.bases.builder import find_basis
from copulakit.bases.declared import SmoothBasis
from copulakit.design.priors import DiagonalPrior
from copulakit.design.terms import Design, Equation, Term
from copulakit.plugin.registry import SESSION
from copulakit.storage.families import not_installed, redeclared
from copulakit.storage.validation import require, texts


def describe_design(design: Design, store: Callable[[Any], str]) -> dict[str, Any]:
    """The bases, each once however many terms share it, and the equations that refer to them by position."""
    positions: dict[Basis, int] = {}
    bases: list[dict[str, Any]] = []

    def position(basis: Basis) -> int:
        if basis not in positions:
            bases.append(_describe_basis(basis, store, position))
            positions[basis] = len(bases) - 1
        return positions[basis]

    def term(entry: Term) -> dict[str, Any]:
        block, prior = entry.block, entry.prior
        assert isinstance(prior, DiagonalPrior), "The file format holds no other kind of prior."
        return {
            "label": entry.label,
            "basis": position(block.basis),
            "by": {"variable": block.by, "levels": block.by_levels, "position": block.by_position},
            "transform": store(entry.transform),
            "coefficients": entry.names,
            "penalties": store(prior.penalties),
            "fixed_smoothing": prior.fixed,
            "known_levels": dict(entry.levels),
        }

    equations = [
        {"parameter": e.name, "terms": list(map(term, e.terms)), "offsets": e.offsets, "centring": store(e.centring)}
        for e in design.equations
    ]
    return {"bases": bases, "equations": equations}


def _describe_basis(basis: Basis, store: Callable[[Any], str], position: Callable[[Basis], int]) -> dict[str, Any]:
    if isinstance(basis, Indicator):
        return {"kind": "indicator"} | {key: getattr(basis, key) for key in ("factors", "levels", "numbers", "centres")}
    if isinstance(basis, Spline):
        arrays = {"breaks": store(basis.breaks), "coefficients": store(basis.coefficients)}
        return {"kind": "spline", "variable": basis.input, "periodic": basis.periodic, **arrays}
    if isinstance(basis, ThinPlate):
        arrays = {name: store(getattr(basis, name)) for name in ("centre", "knots", "weights", "norms")}
        return {"kind": "thin_plate", "variables": basis.inputs, "order": basis.order, "unit": basis.unit, **arrays}
    if isinstance(basis, DeclaredBasis):
        source = find_basis(basis.name)
        return {
            "kind": "declared",
            "name": basis.name,
            "package": source.distribution if source else SESSION,
            "variables": basis.inputs,
            "state": {name: store(value) for name, value in basis.state.items()},
            "probes": store(basis.probes),
            "values": store(basis.at(basis.probes)),
        }
    return {"kind": "tensor", "margins": list(map(position, basis.margins))}


def restore_design(description: dict[str, Any], fetch: Callable[[str], Any]) -> Design:
    bases: list[Basis] = []
    for entry in description["bases"]:
        bases.append(_restore_basis(entry, fetch, bases))

    def term(entry: dict[str, Any]) -> Term:
        by = entry["by"]
        variable = None if by["variable"] is None else texts([by["variable"]])[0]
        penalties = fetch(entry["penalties"])
        fixed = tuple(sp if sp is None else float(sp) for sp in entry["fixed_smoothing"])
        require(penalties.shape == (len(fixed), len(entry["coefficients"])), entry["label"])
        block = Block(bases[entry["basis"]], variable, texts(by["levels"]), int(by["position"]))
        (label,), names = texts([entry["label"]]), texts(entry["coefficients"])
        levels = {key: texts(levels) for key, levels in entry["known_levels"].items()}
        return Term(label, block, fetch(entry["transform"]), names, DiagonalPrior(penalties, fixed), levels)

    equations = description["equations"]
    terms = [tuple(map(term, eq["terms"])) for eq in equations]
    restored = [
        Equation(e["parameter"], t, texts(e["offsets"]), fetch(e["centring"])) for e, t in zip(equations, terms)
    ]
    return Design(tuple(restored))


def _restore_basis(entry: dict[str, Any], fetch: Callable[[str], Any], earlier: list[Basis]) -> Basis:
    if entry["kind"] == "indicator":
        levels = tuple(map(texts, entry["levels"]))
        consistent = len(levels) == len(entry["factors"]) and len(entry["centres"]) in (0, len(entry["numbers"]))
        require(consistent, "a linear term")
        return Indicator(texts(entry["factors"]), levels, texts(entry["numbers"]), tuple(map(float, entry["centres"])))
    if entry["kind"] == "spline":
        coefficients = fetch(entry["coefficients"])
        spline = Spline(entry["variable"], fetch(entry["breaks"]), coefficients, bool(entry["periodic"]))
        require(spline.coefficients.shape[2] == len(spline.breaks) + 1, "the pieces of a spline")
        return spline
    if entry["kind"] == "thin_plate":
        centre, knots, weights, norms = (fetch(entry[name]) for name in ("centre", "knots", "weights", "norms"))
        variables, order = texts(entry["variables"]), entry["order"]
        is_usable = type(order) is int and len(variables) < 2 * order <= min(len(variables) + 8, 20)
        require(is_usable, "the order of a spline")
        return ThinPlate(variables, order, centre, float(entry["unit"]), knots=knots, weights=weights, norms=norms)
    if entry["kind"] == "declared":
        return _restore_declared(entry, fetch)
    margins = tuple(earlier[position] for position in entry["margins"])
    require(entry["kind"] == "tensor" and not any(isinstance(margin, Tensor) for margin in margins), "a basis")
    return Tensor(margins)


def _restore_declared(entry: dict[str, Any], fetch: Callable[[str], Any]) -> DeclaredBasis:
    """A plugin's basis, whose functions must still be those that the model was fitted with."""
    (name, package), values = texts([entry["name"], entry["package"]]), fetch(entry["values"])
    probes = fetch(entry["probes"])
    if (found := find_basis(name)) is None or not isinstance(declared := found.declaration, SmoothBasis):
        raise not_installed("basis", name, package)
    state = {key: fetch(array) for key, array in entry["state"].items()}
    variables = texts(entry["variables"])
    basis = DeclaredBasis(name, variables, len(values), state, probes, declared.evaluate, declared.multivariate)
    if not np.allclose(basis.at(probes), values, rtol=1e-6, atol=1e-9 * np.abs(values).max()):
        raise redeclared([name])
    return basis
