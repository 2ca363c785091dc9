"""The families that a selection tries."""

import itertools
import re
import statistics
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np

from copulakit import limits
from copulakit.design.model_frame import ModelFrame
from copulakit.diagnostics.lack_of_fit import HEAVILY_TIED
from copulakit.diagnostics.scoring_rules import MIXED_KINDS, MIXED_MASSES
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.dependence import Dependence, Independence
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.resolve import resolve_copula, resolve_margin
from copulakit.distributions.structure import path_vine
from copulakit.distributions.vines import joined_by
from copulakit.errors import InputError
from copulakit.formula.syntax import Name, Node
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import has_density, with_observed_levels
from copulakit.model.specification import as_list, parse_all
from copulakit.numerics.jets import Jet
from copulakit.plugin.combinators import Combination
from copulakit.plugin.declarations import Copula
from copulakit.plugin.registry import registry

# A value that this share of a continuous response's rows have is a point mass.
_COMMON = 0.01
# Codes that run from 1 to at most this, with none absent, may be an ordinal scale.
_LONGEST_SCALE = 11


@attrs.frozen
class Candidates:
    margins: list[list[CompiledMargin]]
    copulas: list[CompiledCopula]
    #: Whether the user chose each response's margins.
    chosen: list[bool]
    #: The family with the most usual numbers of parameters, by which one-sided formulas are ordered.
    usual: JointFamily
    #: The names of the default margins that are tried only if the others do not fit.
    reserve: frozenset[str] = frozenset()

    @staticmethod
    def of(margins: Any, copulas: Any, responses: int) -> "Candidates":
        options, chosen = _margins(margins, responses)
        if responses == 1 and copulas is not None:
            raise InputError("Copulas need two responses, each with its formula.")
        listed = _copulas(copulas) if responses > 1 else []
        dependence = _throughout(_most_usual(listed), responses) if listed else Independence()
        return Candidates(options, listed, chosen, JointFamily(tuple(map(_most_usual, options)), dependence))

    @property
    def families(self) -> list[JointFamily]:
        """The usual family with each candidate in turn."""
        varied = [self.usual.with_margin(k, margin) for k, options in enumerate(self.margins) for margin in options]
        return varied + [attrs.evolve(self.usual, dependence=_throughout(c, len(self.margins))) for c in self.copulas]

    @property
    def names(self) -> list[str]:
        firsts = tuple(next(iter(options), usual) for options, usual in zip(self.margins, self.usual.margins))
        actual = attrs.evolve(self, usual=attrs.evolve(self.usual, margins=firsts))
        return list(dict.fromkeys(name for family in actual.families for name in family.names))

    @property
    def fits(self) -> int:
        joint = len(self.margins) - 1 if len(self.margins) > 2 else len(self.copulas)
        return sum(len(options) for options in self.margins if len(options) > 1 or not self.copulas) + joint

    def plausible(self, frame: ModelFrame) -> "Candidates":
        """Without the default margins that do not suit the responses."""
        margins = [
            options if self.chosen[k] else _plausible(options, frame, k) for k, options in enumerate(self.margins)
        ]
        margins = [[with_observed_levels(frame, k, margin) for margin in options] for k, options in enumerate(margins)]
        for k, (response, options) in enumerate(zip(frame.responses, margins)):
            values, possible = frame.distinct(k), [m for m in options if m.supports(frame.sample(k)).all()]
            if response.width is None and len({tuple(values[margin.is_atom(values)]) for margin in possible}) > 1:
                raise InputError(MIXED_MASSES)
        if any(len({has_density(r, margin) for margin in options}) > 1 for r, options in zip(frame.responses, margins)):
            raise InputError(MIXED_KINDS)
        entries = registry().entries("margin")
        held_back = frozenset(entry.declaration.name for entry in entries if entry.declaration.reserve)
        usual = [with_observed_levels(frame, k, m) if self.chosen[k] else m for k, m in enumerate(self.usual.margins)]
        family = attrs.evolve(self.usual, margins=tuple(usual))
        return attrs.evolve(self, margins=margins, usual=family, reserve=held_back)


def _throughout(copula: CompiledCopula, responses: int) -> Dependence:
    """One family on every pair, so that it names all the parameters that any structure could have."""
    return joined_by(dict.fromkeys(path_vine(range(responses)), copula), responses)


def response_count(formulas: Any, margins: Any, copulas: Any, columns: Collection[str]) -> int:
    """How many of the formulas are those of responses: all before the first that names a parameter."""
    lefts = [formula.left for formula in parse_all(formulas)]
    declared = [entry.declaration for entry in registry().entries("margin")]
    declared += [m for entry in as_list(margins) for m in as_list(entry) if hasattr(m, "parameters")]
    margins = [resolve_margin(margin) if isinstance(margin, Combination) else margin for margin in declared]
    names = {parameter.name for margin in margins for parameter in margin.parameters}
    if len(lefts) < 2 or lefts[1] is None or (copulas is None and getattr(lefts[1], "name", None) in names):
        return 1
    stems = "|".join([*names, *[p.name for copula in _copulas(copulas) for p in copula.parameters], r"gap\d+_"])

    def is_response(left: Node | None) -> bool:
        if not isinstance(left, Name):
            return left is not None
        return left.name in columns and not re.fullmatch(rf"({stems})(\d+(_\d+)?)?", left.name)

    size = 2 + len(list(itertools.takewhile(is_response, lefts[2:])))
    if size > limits.RESPONSES:
        raise InputError(f"There are {size} responses, and the limit is {limits.RESPONSES}.")
    return size


def _margins(margins: Any, responses: int) -> tuple[list[list[CompiledMargin]], list[bool]]:
    entries = as_list(margins)
    if len(entries) == 1:
        entries *= responses
    elif responses == 1 or len(entries) != responses:
        entries = [[name for entry in entries for name in as_list(entry)]] * responses
    everything = [entry.declaration for entry in registry().entries("margin")]
    candidates = [list(map(resolve_margin, everything if entry is None else as_list(entry))) for entry in entries]
    if not all(candidates):
        raise InputError("margins needs at least one candidate for each response.")
    return candidates, [entry is not None for entry in entries]


def _plausible(margins: list[CompiledMargin], frame: ModelFrame, position: int) -> list[CompiledMargin]:
    """The margins of a response's own kind, since a density and a probability cannot be ranked together."""
    response, sample = frame.responses[position], frame.sample(position)
    margins = [m for m in margins if {constant.name for constant in m.known} == dict(response.known).keys()]
    ordinal, others = [m for m in margins if m.ordinal], [m for m in margins if not m.ordinal]
    if response.known or len(response.levels) > 2:
        return others if response.known else ordinal
    values, distinct = frame.outcomes[position].numbers[""], frame.distinct(position)
    from_one = values.lowest == 1 and frame.ties(position)[1] >= HEAVILY_TIED
    counts = values.whole and (values.lowest == 0 or from_one) and response.width is None and response.upper is None
    kind = (counts, counts and values.highest == 1)
    others = [m for m in others if (m.discrete, m.binary) == kind and (not response.exact or m.supports(sample).all())]

    def is_common(value: float) -> bool:
        return bool(np.mean(sample == value) >= (HEAVILY_TIED if counts else _COMMON))

    # Point masses are offered where rows pile up on them, and then no margin that would give those rows a density.
    inflated = {value for m in others for value in m.masses if is_common(value)}
    if counts:
        is_scale = values.lowest == 1 and values.highest == len(distinct) and 2 < len(distinct) <= _LONGEST_SCALE
        return [m for m in others if set(m.masses) <= inflated] + (ordinal if is_scale else [])
    return [m for m in others if set(m.masses) & set(distinct) == inflated and bool(m.masses) == bool(inflated)]


def _distinct(copulas: list[CompiledCopula]) -> list[CompiledCopula]:
    """The families without any that is an earlier one under another parameter."""
    kept: dict[object, CompiledCopula] = {}
    for copula in copulas:
        key: object = copula
        if copula.sign and len(copula.parameters) == 1:
            with np.errstate(all="ignore"):
                theta = Jet(copula.tau_inverse(np.full(2, 0.1 * copula.sign), []))
                densities = copula.log_cell(Jet(np.array([-2.0, 3.0])), Jet(np.array([-1.0, 2.0])), [theta])
                key = tuple(densities.value.round(7))
        kept.setdefault(key, copula)
    return list(kept.values())


def _copulas(copulas: Any) -> list[CompiledCopula]:
    if copulas is not None:
        if not (listed := as_list(copulas)):
            raise InputError("copulas needs at least one candidate.")
        return list(map(resolve_copula, listed))
    declared = [entry.declaration for entry in registry().entries("copula")]
    simple = [d for d in declared if isinstance(d, Copula) and len(d.parameters) <= 1 and not d.reserve]
    bases = _distinct(list(map(resolve_copula, simple)))
    rotations = [entry.declaration for entry in registry().entries("rotation")]
    flipping = [r for r in reversed(rotations) if not r.swap and (r.flip_first or r.flip_second)]
    flips = {(r.flip_first, r.flip_second): r for r in flipping}
    return [resolve_copula(base, r) for base in bases for r in [None, *(reversed(flips.values()) if base.sign else ())]]


def _most_usual(families: Sequence[Any]) -> Any:
    size = statistics.mode(len(family.parameters) for family in families)
    return next(family for family in families if len(family.parameters) == size)
