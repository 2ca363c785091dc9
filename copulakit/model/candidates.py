"""The families that a selection tries."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from copulakit.calculus.jets import Jet
from copulakit.errors import InputError
from copulakit.families.copulas import CompiledCopula
from copulakit.families.declarations import Copula
from copulakit.families.margins import CompiledMargin
from copulakit.families.registry import registry
from copulakit.families.resolve import resolve_copula, resolve_margin
from copulakit.likelihood.observations import typical_key
from copulakit.model.preparation import Prepared
from copulakit.model.specification import (
    as_list,
    parse_all,
)


def response_count(formulas: Any, margins: Any) -> int:
    """Two if the second formula's left side is not a parameter of any margin."""
    parsed = parse_all(formulas)
    declared = [entry.declaration for entry in registry().entries("margin")]
    declared += [m for entry in as_list(margins) for m in as_list(entry) if hasattr(m, "parameters")]
    names = {parameter.name for margin in declared for parameter in margin.parameters}
    second = parsed[1].left if len(parsed) > 1 else None
    return 1 if second is None or getattr(second, "name", None) in names else 2


def margin_candidates(margins: Any, responses: int) -> tuple[list[list[CompiledMargin]], list[bool]]:
    """Each response's candidates, and whether the user chose them."""
    entries = as_list(margins)
    if len(entries) == 1:
        entries *= responses
    elif responses == 1 or len(entries) != 2:
        entries = [[name for entry in entries for name in as_list(entry)]] * responses
    everything = [entry.declaration for entry in registry().entries("margin")]
    candidates = [list(map(resolve_margin, everything if entry is None else as_list(entry))) for entry in entries]
    if not all(candidates):
        raise InputError("margins needs at least one candidate for each response.")
    return candidates, [entry is not None for entry in entries]


def plausible_margins(margins: list[CompiledMargin], prepared: Prepared, owner: int) -> list[CompiledMargin]:
    """The margins of a response's own kind, since a density and a probability cannot be ranked together."""
    response, values = prepared.rows.responses[owner], prepared.rows.survey.numbers(typical_key(owner))
    counts = values.whole and values.lowest == 0 and response.width is None and response.upper is None
    kind = (counts, counts and values.highest == 1)
    exact = response.node == response.value
    return [
        m
        for m in margins
        if (m.discrete, m.binary) == kind and (not exact or m.supports(prepared.samples[owner]).all())
    ]


def _distinct(copulas: list[CompiledCopula]) -> list[CompiledCopula]:
    """The families without any that is an earlier one under another parameter."""
    kept: dict[object, CompiledCopula] = {}
    for copula in copulas:
        key: object = copula
        if copula.sign and len(copula.parameters) == 1:
            with np.errstate(all="ignore"):
                theta = Jet(copula.tau_inverse(np.full(2, 0.1 * copula.sign), []))
                key = tuple(
                    copula.log_cell(Jet(np.array([-2.0, 3.0])), Jet(np.array([-1.0, 2.0])), [theta]).value.round(7)
                )
        kept.setdefault(key, copula)
    return list(kept.values())


def copula_candidates(copulas: Any) -> list[CompiledCopula]:
    """The copulae that were asked for, or the default ones."""
    if copulas is not None:
        if not (listed := as_list(copulas)):
            raise InputError("copulas needs at least one candidate.")
        return list(map(resolve_copula, listed))
    declared = [entry.declaration for entry in registry().entries("copula")]
    bases = _distinct([resolve_copula(d) for d in declared if isinstance(d, Copula) and len(d.parameters) <= 1])
    rotations = [entry.declaration for entry in registry().entries("rotation")]
    flips = {
        (r.flip_first, r.flip_second): r for r in reversed(rotations) if not r.swap and (r.flip_first or r.flip_second)
    }
    return [resolve_copula(base, r) for base in bases for r in [None, *(reversed(flips.values()) if base.sign else ())]]


def most_usual(families: Sequence[Any]) -> Any:
    """The first family with the most common number of parameters."""
    size = statistics.mode(len(family.parameters) for family in families)
    return next(family for family in families if len(family.parameters) == size)
