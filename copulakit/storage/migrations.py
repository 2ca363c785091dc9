"""Bring the description in an older file up to the present format, one version at a time."""

from typing import Any

from copulakit.estimation.failures import Cause


def _from_version_1(description: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had one kind of covariance, and kept only the words of a failure."""
    words = str(description["fit"]["failure"])
    marks = {"separation": Cause.SEPARATION, "no maximum": Cause.UNBOUNDED, "max_iter": Cause.ITERATIONS}
    cause = next((cause for mark, cause in marks.items() if mark in words), Cause.STALLED)
    fit = {"automatic": False, "doubt": "", "unconditional": False, "robust": False, "cluster": "", "n_clusters": 0}
    absent: dict[str, Any] = {"steady_covariance": None, "variance_components": None, "history": None, "misfit": []}
    return description | absent | {"fit": description["fit"] | fit | {"cause": cause.value}}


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
