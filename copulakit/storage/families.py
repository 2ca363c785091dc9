"""A model's families in a file: their names, the packages that gave them, and a check that they are the same."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from copulakit import limits
from copulakit.data.columns import ResponseColumn
from copulakit.distributions.copulas import unrotated
from copulakit.distributions.dependence import Dependence, Edge
from copulakit.distributions.resolve import resolve_copula, resolve_margin
from copulakit.errors import PluginError, listing
from copulakit.inference.estimate import Estimate
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.rows import log_likelihood
from copulakit.likelihood.vine_specification import read_dependence
from copulakit.plugin.registry import SESSION, registry
from copulakit.storage.validation import require, texts


def describe_families(estimate: Estimate) -> dict[str, Any]:
    family = estimate.family
    with np.errstate(all="ignore"):
        linked = [parameter.linked for parameter in family.parameters]
        etas = [np.nan_to_num(each.predictor(np.array([0.4, 0.6]) @ each.typical)).reshape(1) for each in linked]
        distribution = family.at([*etas, *family.typical_known()])
        responses = [
            distribution.quantile(position, np.array([0.4 - position % 2])) for position in range(len(family.margins))
        ]
        point = np.concatenate([*etas, *responses, _log_density(family, etas, responses)])
    return {
        "margins": [margin.name for margin in family.margins],
        "levels": [getattr(margin, "values", None) for margin in family.margins],
        "edges": list(map(_describe_edge, family.edges)),
        "links": {parameter.name: parameter.linked.link.name for parameter in family.parameters},
        "needs": [
            {"kind": origin.kind, "name": origin.name, "package": origin.distribution, "version": origin.version}
            for origin in family.origins()
        ],
        # Predictors, responses, and their log-likelihood: an arbitrary point, and no training row.
        "probe": point.tolist() if np.isfinite(point).all() else None,
    }


def _describe_edge(edge: Edge) -> dict[str, Any]:
    copula, rotations = unrotated(edge.copula)
    return {"place": edge.place.label(), "copula": copula.name, "rotations": [rotation.name for rotation in rotations]}


def _restore_dependence(edges: list[dict[str, Any]], size: int) -> Dependence:
    bases = [resolve_copula(texts([edge["copula"]])[0]) for edge in edges]
    copulas = {e["place"]: functools.reduce(resolve_copula, texts(e["rotations"]), b) for e, b in zip(edges, bases)}
    require(len(copulas) == len(edges) and 1 <= size <= limits.RESPONSES, "the number of margins")
    return read_dependence(copulas if edges or size > 1 else None, size)


def _log_density(family: JointFamily, etas: Any, responses: Any) -> Any:
    return log_likelihood(family.at([*etas, *family.typical_known()]), list(map(ResponseColumn, responses))).value


def restore_families(families: dict[str, Any]) -> JointFamily:
    """The distribution that a file names, from the plugins that are installed or registered now."""
    for need in families["needs"]:
        kind, name, package = texts([need["kind"], need["name"], need["package"]])
        if registry().get(kind, name) is None:
            raise not_installed(kind, name, package if package == SESSION else f"{package} {need['version']}")
    margins = tuple(map(resolve_margin, texts(families["margins"])))
    for margin, values in zip(margins, families["levels"], strict=True):
        require(values is None or (2 <= len(values) <= limits.LEVELS and (np.diff(values) > 0).all()), "the levels")
        require(margin.ordinal == (values is not None), "the kind of a margin")
    margins = tuple(margin.with_levels(values) for margin, values in zip(margins, families["levels"]))
    family = JointFamily(margins, _restore_dependence(families["edges"], len(margins)))
    links = {parameter.name: families["links"][parameter.name] for parameter in family.parameters}
    return family.with_links({p.name: links[p.name] for p in family.parameters if links[p.name] != p.linked.link.name})


def check_probe(family: JointFamily, families: dict[str, Any]) -> None:
    """Refuse a family that has the saved name, but another source and another density."""
    sources = {(origin.kind, origin.name): origin.distribution for origin in family.origins()}
    # A later version of the same package may have corrected a value, which is no reason to refuse.
    needs = [(n["name"], n["package"], sources.get((n["kind"], n["name"]))) for n in families["needs"]]
    doubtful = [name for name, then, now in needs if then == SESSION or then != now]
    if doubtful and families["probe"] is not None:
        *point, saved = np.array(families["probe"], dtype=float)[:, None]
        present = _log_density(family, point[: len(family.parameters)], point[len(family.parameters) :])
        if not np.allclose(present, saved, 1e-6, 1e-6):
            raise redeclared(doubtful)


def not_installed(kind: str, name: str, package: str) -> PluginError:
    advice = f"from the package {package}. Install that package"
    if package == SESSION:
        advice = "which was declared in the session that fitted it. Declare it again and copulakit.register it"
    return PluginError(f"This model needs the {kind} {name!r}, {advice}, then load the model.")


def redeclared(names: Sequence[str]) -> PluginError:
    return PluginError(
        f"This model was fitted with a different declaration of {listing(names)} than the one that has that name now. "
        "Register the original, or fit the model again."
    )
