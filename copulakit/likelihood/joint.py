"""Margins and their dependence, as one family with named parameters, and as one distribution on some rows."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import attrs
import numpy as np
from scipy.special import logit

from copulakit._types import Array, Index, Values
from copulakit.data.columns import Scope
from copulakit.design.terms import Design
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.dependence import Conditional, Coordinates, Dependence, Edge, Independence
from copulakit.distributions.links import LinkedParameter, Origin
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.measure import Coordinate
from copulakit.distributions.properties.vetting import validate_family
from copulakit.distributions.resolve import with_links
from copulakit.errors import InputError, listing, unknown
from copulakit.formula.precedence import RecursiveOrder
from copulakit.formula.responses import Response
from copulakit.numerics.jets import Jet, take_each
from copulakit.plugin.declarations import Link


@attrs.frozen(eq=False)
class ModelParameter:
    name: str
    linked: LinkedParameter
    family: CompiledMargin | CompiledCopula
    #: The position of its margin's response, or those of the two that its copula joins.
    responses: tuple[int, ...]
    #: Those on which its copula is conditional.
    given: frozenset[int] = frozenset()

    @property
    def involved(self) -> frozenset[int]:
        return self.given.union(self.responses)

    @property
    def is_unitless(self) -> bool:
        """Whether its predictor is free of the responses' units, so that a standard error can be called large."""
        return self.linked.is_unitless or len(self.responses) > 1 or any(self.linked.parameter.limits)


@attrs.frozen(eq=False)
class JointFamily:
    margins: tuple[CompiledMargin, ...]
    dependence: Dependence = attrs.Factory(Independence)

    @functools.cached_property
    def parameters(self) -> tuple[ModelParameter, ...]:
        """The parameters in the paper's order: mu1, mu2, sigma1, sigma2 and so on, then those of each edge."""
        ranked = [
            (rank, ModelParameter(margin.parameter_name(linked, self.suffix(position)), linked, margin, (position,)))
            for position, margin in enumerate(self.margins)
            for rank, linked in enumerate(margin.parameters)
        ]
        listed = [parameter for _, parameter in sorted(ranked, key=lambda entry: entry[0])]
        for e in self.edges:
            listed += [
                ModelParameter(p.name + e.suffix, p, e.copula, e.responses, e.given) for p in e.copula.parameters
            ]
        if len({parameter.name for parameter in listed}) < len(listed):
            raise InputError(f"These families give two parameters one name: {listing(p.name for p in listed)}.")
        return tuple(listed)

    def suffix(self, position: int) -> str:
        return str(position + 1) if len(self.margins) > 1 else ""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def edges(self) -> tuple[Edge, ...]:
        return self.dependence.edges

    @property
    def has_nondifferentiable_margin(self) -> bool:
        """Whether a margin's density is non-differentiable, so that its Hessian misses part of the information."""
        return any(margin.nondifferentiable for margin in self.margins)

    @property
    def nondifferentiable(self) -> bool:
        """Whether the gradient of the likelihood can jump."""
        return self.has_nondifferentiable_margin or any(edge.copula.nondifferentiable for edge in self.edges)

    def positions(self, *responses: int) -> list[int]:
        """Where the parameters of one response's margin are, or those of the copula of two."""
        return [k for k, parameter in enumerate(self.parameters) if parameter.responses == responses]

    @property
    def dependence_positions(self) -> list[int]:
        return [k for edge in self.edges for k in self.positions(*edge.responses)]

    def edge_of(self, parameter: ModelParameter) -> Edge:
        return next(edge for edge in self.edges if edge.responses == parameter.responses)

    def scopes(self, responses: Sequence[Response]) -> dict[str, Scope]:
        """For each parameter, the responses that it involves and that may be unobserved."""
        return {p.name: frozenset(k for k in p.involved if responses[k].optional) for p in self.parameters}

    def precedence(self, responses: Sequence[Response], design: Design) -> RecursiveOrder:
        covariates = [design.subset([k]).variables for k in range(len(self.parameters))]
        return RecursiveOrder.of(responses, zip([parameter.responses for parameter in self.parameters], covariates))

    def with_margin(self, position: int, margin: CompiledMargin) -> "JointFamily":
        return JointFamily((*self.margins[:position], margin, *self.margins[position + 1 :]), self.dependence)

    def with_links(self, links: Mapping[str, str | Link]) -> "JointFamily":
        for name in links.keys() - set(self.names):
            raise unknown("parameter", name, self.names, "in links")

        def links_of(*responses: int) -> dict[str, str | Link]:
            return {
                p.linked.name: links[p.name] for p in self.parameters if p.responses == responses and p.name in links
            }

        margins = tuple(with_links(margin, links_of(k)) for k, margin in enumerate(self.margins))
        dependence = self.dependence.with_copulas(lambda e: with_links(e.copula, links_of(*e.responses)))
        return JointFamily(margins, dependence)

    def typical_known(self) -> list[Array]:
        return [np.full(1, value) for margin in self.margins for value in margin.typical_known]

    def validate(self) -> None:
        """Refuse a third party's family whose formulas contradict one another."""
        for margin in self.margins:
            validate_family(margin)
        for edge in self.edges:
            validate_family(edge.copula)

    def origins(self) -> list[Origin]:
        families = [margin.origin for margin in self.margins] + [o for e in self.edges for o in e.copula.origins()]
        return list(dict.fromkeys([*families, *[parameter.linked.link for parameter in self.parameters]]))

    def at(self, etas: Sequence[Jet | Array]) -> "JointDistribution":
        """The distribution that these predictors give, with whatever derivatives they have.

        After them come the known constants of each margin in turn.
        """
        jets = [eta if isinstance(eta, Jet) else Jet(eta) for eta in etas]
        known = iter(jets[len(self.parameters) :])
        inputs = [
            [*[jets[k] for k in self.positions(j)], *[next(known) for _ in m.known]] for j, m in enumerate(self.margins)
        ]
        margins = [margin.from_predictors(each) for margin, each in zip(self.margins, inputs)]
        dependence = [self.parameters[k].linked.jet(jets[k]) for k in self.dependence_positions]
        return JointDistribution(self, margins, dependence)

    def tau(self, edge: Edge, etas: Sequence[Values]) -> Array:
        shape = np.broadcast_shapes(*[np.shape(eta) for eta in etas])
        values = [self.parameters[k].linked.value(etas[k]) for k in self.positions(*edge.responses)]
        return edge.copula.tau([np.broadcast_to(x, shape).ravel() for x in values], math.prod(shape)).reshape(shape)


@attrs.frozen(eq=False)
class JointDistribution:
    """A family, with the values of its parameters on some rows."""

    family: JointFamily
    #: Each margin's working parameters, and those of the dependence.
    margins: Sequence[Sequence[Jet]]
    dependence: Sequence[Jet]

    def take(self, rows: Index | slice) -> "JointDistribution":
        margins = [take_each(margin, rows) for margin in self.margins]
        return JointDistribution(self.family, margins, take_each(self.dependence, rows))

    def log_cell(self, coordinates: Coordinates) -> Jet:
        """The copula's term: the log-probability of the intervals, times its density in the points."""
        return self.family.dependence.log_cell(coordinates, self.dependence)

    def conditional(self, position: int, given: Coordinates) -> Conditional:
        """The distribution of one response's coordinate, given others, and within any interval of its own."""
        others, truncation = {k: coordinate for k, coordinate in given.items() if k != position}, given.get(position)
        assert not isinstance(truncation, Jet)
        return Conditional(self.family.dependence, self.dependence, position, others, truncation)

    def quantile(self, position: int, z: Array) -> Array:
        return self.family.margins[position].quantile(z, self.margins[position])

    def sample(
        self, uniforms: Array, truncation_intervals: Coordinates | None = None, order: Sequence[int] = ()
    ) -> list[Array]:
        """The responses that rows of uniform numbers stand for, within any `truncation_intervals`.

        Each coordinate is a quantile given those before it (Rosenblatt 1952), in an `order` as near as may be to this.
        """
        order = self.family.dependence.order(order or range(len(self.margins)))
        _, *drawn = self.draw(logit(uniforms).T, order, dict(truncation_intervals or {}), {})
        return [self.quantile(position, z) for position, z in enumerate(drawn)]

    def draw(
        self, levels: Array, order: Sequence[int], given: Coordinates, evidence: Mapping[int, "Evidence"]
    ) -> Array:
        """Log-weights, then the coordinate of each response in `order`, at these log-odds given the ones before.

        One with `evidence` weighs the draw by its probability or density, and a range is drawn within (Geweke 1989).
        """
        result = np.zeros((1 + len(self.margins), levels.shape[1]))
        if not order:
            return result
        position, conditional = order[0], self.conditional(order[0], given)
        conditioning = position in self.family.dependence.conditions([*given, *order])
        known, is_value = evidence.get(position, (None, False))
        if known is not None:
            result[0] = conditional.log_mass(known)
        if known is not None and (is_value or not conditioning):
            cases: list[tuple[Index | slice, Coordinate]] = [(slice(None), known)]
        else:
            assert not isinstance(known, Jet)
            narrowed = attrs.evolve(conditional, truncation=known or conditional.truncation)
            z = result[1 + position] = narrowed.quantile(levels[position])
            cases = self._as_observed(position, z) if conditioning else [(slice(None), Jet(z))]
        for rows, coordinate in cases if order[1:] else ():
            earlier = {k: each.take(rows) for k, each in given.items()} | {position: coordinate}
            rest = {k: Evidence(each.coordinate.take(rows), each.is_value) for k, each in evidence.items()}
            result[:, rows] += self.take(rows).draw(levels[:, rows], order[1:], earlier, rest)
        return result

    def _as_observed(self, position: int, z: Array) -> list[tuple[Index | slice, Coordinate]]:
        """Drawn coordinates as later edges are conditional on them: a value with a probability is its whole step."""
        margin, parameters = self.family.margins[position], self.margins[position]
        if not (margin.discrete or margin.atoms):
            return [(slice(None), Jet(z))]
        y = margin.quantile(z, parameters)
        steps, points = map(np.flatnonzero, (stepped := margin.discrete | margin.is_atom(y), ~stepped))
        cases: list[tuple[Index | slice, Coordinate]] = [(points, Jet(z[points]))] if points.size else []
        masses = [(steps, margin.interval(y[steps], y[steps], take_each(parameters, steps)))] if steps.size else []
        return cases + (masses)


class Evidence(NamedTuple):
    coordinate: Coordinate
    #: Whether that is one value, and not a range of them.
    is_value: bool
