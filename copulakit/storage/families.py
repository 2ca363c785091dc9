"""A model's families in a file: their names, the packages that gave them, and a check that they are the same."""

from typing import Any

import numpy as np

from copulakit.calculus.jets import Jet
from copulakit.errors import PluginError, listing
from copulakit.families.copulas import unrotated
from copulakit.families.registry import SESSION, registry
from copulakit.families.resolve import resolve_copula, resolve_margin
from copulakit.inference.estimate import Estimate
from copulakit.inference.laws import Law
from copulakit.likelihood.joint import Joint
from copulakit.likelihood.rows import Observed, log_likelihood
from copulakit.storage.validation import require, texts


def describe_families(estimate: Estimate) -> dict[str, Any]:
    """The names of a model's families, and what it needs in order to load."""
    joint = estimate.joint
    copula, rotations = (None, []) if joint.copula is None else unrotated(joint.copula)
    with np.errstate(all="ignore"):
        etas = [
            np.nan_to_num(slot.linked.predictor(np.array([0.4, 0.6]) @ slot.linked.typical)).reshape(1)
            for slot in joint.slots
        ]
        law = Law.of(joint, etas)
        responses = [law.quantile(owner, np.array([0.4 - owner])) for owner in range(len(joint.margins))]
        point = np.concatenate([*etas, *responses, _log_density(joint, etas, responses)])
    return {
        "margins": [margin.name for margin in joint.margins],
        "copula": copula and copula.name,
        "rotations": [rotation.name for rotation in rotations],
        "links": {slot.name: slot.linked.link.name for slot in joint.slots},
        "needs": [
            {
                "kind": origin.kind,
                "name": origin.name,
                "package": origin.distribution,
                "version": origin.version,
            }
            for origin in joint.origins()
        ],
        # Predictors, responses, and their log-likelihood: an arbitrary point, and no training row.
        "probe": point.tolist() if np.isfinite(point).all() else None,
    }


def _log_density(joint: Joint, etas: Any, responses: Any) -> Any:
    return log_likelihood(joint, list(map(Observed, responses)), list(map(Jet, etas))).value


def restore_families(families: dict[str, Any]) -> Joint:
    """The distribution that a file names, from the plugins that are installed or registered now."""
    for need in families["needs"]:
        kind, name, package = texts([need["kind"], need["name"], need["package"]])
        if registry().get(kind, name) is None:
            advice = (
                "which was declared in the session that fitted it. Declare it again and copulakit.register it"
                if package == SESSION
                else f"from the package {package} {need['version']}. Install that package"
            )
            raise PluginError(f"This model needs the {kind} {name!r}, {advice}, then load the model.")
    margins = tuple(map(resolve_margin, texts(families["margins"])))
    copula = None if families["copula"] is None else resolve_copula(families["copula"])
    require(len(margins) == (1 if copula is None else 2), "the number of margins")
    for rotation in texts(families["rotations"]):
        copula = resolve_copula(copula, rotation)
    joint = Joint(margins, copula)
    links = {slot.name: families["links"][slot.name] for slot in joint.slots}
    return joint.with_links(
        {slot.name: links[slot.name] for slot in joint.slots if links[slot.name] != slot.linked.link.name}
    )


def check_probe(joint: Joint, families: dict[str, Any]) -> None:
    """Refuse a family that has the saved name, but another source and another density."""
    sources = {(origin.kind, origin.name): origin.distribution for origin in joint.origins()}
    # A later version of the same package may have corrected a value, which is no reason to refuse.
    doubtful = [
        n["name"]
        for n in families["needs"]
        if n["package"] == SESSION or sources.get((n["kind"], n["name"])) != n["package"]
    ]
    if doubtful and families["probe"] is not None:
        *point, saved = np.array(families["probe"], dtype=float)[:, None]
        if not np.allclose(
            _log_density(joint, point[: len(joint.slots)], point[len(joint.slots) :]), saved, 1e-6, 1e-6
        ):
            raise PluginError(
                f"This model was fitted with a different declaration of {listing(doubtful)} than the one that has that "
                "name now. Register the original, or fit the model again."
            )
