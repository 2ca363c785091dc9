"""Bring the description in an older file up to the present format, one version at a time."""

from typing import Any

from copulakit.estimation.failures import Cause
from copulakit.formula.syntax import BINDING, parse, source

# The expressions of version 1 have Python's precedence. These keys hold them, as values or as keys.
_PYTHON_BINDING = BINDING | {"%%": BINDING["*"], "%/%": BINDING["*"], "%in%": BINDING["=="]}
_EXPRESSIONS = ("formula", "variable", "variables", "factors", "numbers", "offsets")
_BY_EXPRESSION = ("moments", "ranges", "known_levels")


def _bracketed(value: Any, key: str = "") -> Any:
    """Part of a version 1 description, with the brackets that its expressions need under R's precedence."""
    if isinstance(value, dict) and key in _BY_EXPRESSION:
        return {_bracketed(text, "formula"): entry for text, entry in value.items()}
    if isinstance(value, dict):
        return {name: _bracketed(entry, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_bracketed(entry, key) for entry in value]
    return source(parse(value, _PYTHON_BINDING)) if key in _EXPRESSIONS and isinstance(value, str) else value


def _from_version_1(description: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one kind of covariance, kept only the words of a failure, and numbered the levels of dates."""
    words = str(description["fit"]["failure"])
    marks = {"separation": Cause.SEPARATION, "no maximum": Cause.UNBOUNDED, "max_iter": Cause.ITERATIONS}
    cause = next((cause for mark, cause in marks.items() if mark in words), Cause.STALLED)
    fit = {"automatic": False, "doubt": "", "unconditional": False, "robust": False, "cluster": "", "n_clusters": 0}
    absent: dict[str, Any] = {"steady_covariance": None, "variance_components": None, "history": None, "misfit": []}
    spelled = {
        key: _bracketed(description[key], key) for key in ("responses", "moments", "ranges", "bases", "equations")
    }
    families = dict(description["families"])
    pair = {"place": "1,2", "copula": families.pop("copula"), "rotations": families.pop("rotations")}
    families |= {"levels": [None] * len(families["margins"]), "edges": [pair] if pair["copula"] is not None else []}
    columns = {name: "days" if kind == "date" else kind for name, kind in description["columns"].items()}
    upgraded = description | spelled | absent | {"columns": columns, "zones": {}, "families": families}
    return upgraded | {"fit": description["fit"] | fit | {"cause": cause.value}}


_STEPS = {1: _from_version_1}
#: The version that is written.
VERSION = len(_STEPS) + 1


def migrated(description: dict[str, Any]) -> dict[str, Any]:
    """A description of any version up to the present one, in the present one."""
    if description["version"] not in range(1, VERSION + 1):
        raise ValueError(f"version {description['version']!r}")
    for version in range(int(description["version"]), VERSION):
        description = _STEPS[version](description)
    return description
