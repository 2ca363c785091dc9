"""A model as JSON values, and back. Every key here is part of the file format."""

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit.data.columns import Kind
from copulakit.design.variables import Schema
from copulakit.estimation.failures import Cause, Failure
from copulakit.estimation.settings import Iteration
from copulakit.formula.responses import read_response
from copulakit.formula.syntax import parse, source
from copulakit.inference.estimate import Estimate, FitRecord
from copulakit.inference.variance_components import variance_components
from copulakit.linalg.grouped import BlockLowRank, GroupIndex
from copulakit.linalg.operations import Matrix
from copulakit.reporting.summary import TrainingStatistics
from copulakit.storage.designs import describe_design, restore_design
from copulakit.storage.families import check_probe, describe_families, restore_families
from copulakit.storage.validation import require, texts, validate

_RECORD: dict[str, type] = {"smoothing": str, "gamma": float, "weighted": bool, "n_obs": int, "n_dropped": int}
_RECORD |= {"loglik": float, "iterations": int, "max_gradient": float, "definite": bool}
_RECORD |= {"automatic": bool, "unconditional": bool, "robust": bool, "cluster": str, "n_clusters": int}


def _describe_covariance(covariance: Matrix, store: Callable[[Any], str]) -> Any:
    if not isinstance(covariance, BlockLowRank):
        return None if covariance is None else store(covariance)
    signs = np.sign(np.einsum("ij,ij->j", covariance.left, covariance.right))
    arrays = {"blocks": covariance.blocks, "factor": covariance.right, "signs": signs}
    return {"lanes": covariance.rows.starts} | {key: store(array) for key, array in arrays.items()}


def _restore_covariance(entry: Any, fetch: Callable[[str], Any]) -> Matrix:
    if not isinstance(entry, dict):
        return None if entry is None else fetch(entry)
    blocks, factor, signs = (fetch(entry[key]).astype(float) for key in ("blocks", "factor", "signs"))
    grouping = GroupIndex(len(factor), tuple(map(int, entry["lanes"])), len(blocks))
    require(blocks.shape[1:] == (len(grouping.starts),) * 2 and factor.shape[1:] == signs.shape, "the covariance")
    return BlockLowRank(grouping, grouping, blocks, factor * signs, factor)


def describe(
    estimate: Estimate, statistics: TrainingStatistics, lack_of_fit: Sequence[str], store: Callable[[Any], str]
) -> dict[str, Any]:
    record = estimate.record
    return {
        "formulas": record.formulas,
        "families": describe_families(estimate),
        "responses": [{"formula": source(r.node), "levels": r.levels} for r in estimate.responses],
        "columns": {name: kind.name for name, kind in estimate.schema.kinds.items()},
        "zones": {name: kind.zone for name, kind in estimate.schema.kinds.items() if kind.zone},
        "moments": dict(estimate.schema.moments),
        "ranges": dict(estimate.ranges),
        **describe_design(estimate.design, store),
        "coefficients": store(estimate.coefficients),
        "covariance": _describe_covariance(estimate.covariance, store),
        "steady_covariance": _describe_covariance(estimate.regularised_covariance, store),
        "edf": store(estimate.edf),
        "log_smoothing_parameters": store(estimate.rho),
        "fit": {key: kind(getattr(record, key)) for key, kind in _RECORD.items()}
        | {"doubt": record.reason_for_reml, "damped_to_rest": record.at_kink}
        | {"failure": str(record.failure or ""), "cause": record.failure and record.failure.cause.value},
        "aliased": record.aliased,
        "smooth_tests": store(np.reshape(statistics.smooths, (-1, 4))),
        "averages": {name: store(values) for name, values in statistics.averages.items()},
        "boundaries": statistics.boundaries,
        "variance_components": store(np.reshape(statistics.components, (-1, 3))),
        "misfit": list(lack_of_fit),
        "history": store(np.reshape(record.history, (-1, len(Iteration._fields)))),
    }


def restore(
    description: dict[str, Any], fetch: Callable[[str], Any]
) -> tuple[Estimate, TrainingStatistics, tuple[str, ...]]:
    fit = {key: description["fit"][key] for key in _RECORD}
    require(all(type(fit[key]) is kind for key, kind in _RECORD.items()) and fit["n_obs"] > 0, "the record of the fit")
    fit["at_kink"] = bool(description["fit"]["damped_to_rest"])
    reason, fit["reason_for_reml"] = texts([description["fit"]["failure"], description["fit"]["doubt"]])
    fit["failure"] = Failure(Cause(description["fit"]["cause"]), reason) if reason else None
    is_absent = description["history"] is None
    fit["history"] = () if is_absent else tuple(Iteration(*row) for row in fetch(description["history"]).tolist())
    aliased = tuple((parameter, name) for parameter, name in map(texts, description["aliased"]))
    moments = {key: [float(x) for x in values] for key, values in description["moments"].items()}
    kinds = {name: Kind(kind, description["zones"].get(name)) for name, kind in description["columns"].items()}
    estimate = Estimate(
        family=restore_families(description["families"]),
        responses=tuple(
            attrs.evolve(read_response(parse(entry["formula"])), levels=texts(entry["levels"]))
            for entry in description["responses"]
        ),
        design=restore_design(description, fetch),
        schema=Schema(kinds, moments),
        ranges={key: (float(low), float(high)) for key, (low, high) in description["ranges"].items()},
        coefficients=fetch(description["coefficients"]),
        covariance=_restore_covariance(description["covariance"], fetch),
        regularised_covariance=_restore_covariance(description["steady_covariance"], fetch),
        edf=fetch(description["edf"]),
        rho=fetch(description["log_smoothing_parameters"]),
        record=FitRecord(formulas=texts(description["formulas"]), aliased=aliased, **fit),
        training=None,
    )
    components = description["variance_components"]
    statistics = TrainingStatistics(
        fetch(description["smooth_tests"]).tolist(),
        {name: fetch(array).tolist() for name, array in description["averages"].items()},
        dict(zip(description["boundaries"], texts(list(description["boundaries"].values())))),
        variance_components(estimate) if components is None else fetch(components).tolist(),
    )
    validate(estimate, statistics)
    check_probe(estimate.family, description["families"])
    return estimate, statistics, texts(description["misfit"])
