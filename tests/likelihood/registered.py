"""The registered families, and ordinary values of their parameters."""

import numpy as np
from hypothesis import strategies as st

import copulakit as ck
from copulakit.distributions.resolve import resolve_margin
from copulakit.distributions.structure import next_tree
from copulakit.likelihood.rows import log_likelihood
from copulakit.model.specification import read_family
from copulakit.numerics.jets import Jet

MARGINS = list(ck.list_families("margin")["name"])
CONTINUOUS = [name for name in MARGINS if not ck.margin(name).discrete]
DISCRETE = [name for name in MARGINS if ck.margin(name).discrete]
ROTATIONS = list(ck.list_families("rotation")["name"])
_DECLARED = list(ck.list_families("copula")["declaration"])
COPULAS = [declared.name for declared in _DECLARED]
SWITCHES = [declared.name for declared in _DECLARED if isinstance(declared, ck.SignSwitch)]
BASES = [name for name in COPULAS if name not in SWITCHES]


def margin_of(name):
    """A margin by name, with four levels if it is ordinal."""
    return ck.margin(name, levels=4 if resolve_margin(name).ordinal else None)


def joint_of(margins, copula=None, rotation="0", links=None):
    margins = [margin_of(name) for name in ([margins] if isinstance(margins, str) else margins)]
    return read_family(margins, copula and ck.copula(copula, rotation=rotation), links)


def known(margin, suffix=""):
    """An ordinary value of each of a margin's known constants."""
    return {constant.name + suffix: value for constant, value in zip(margin.known, margin.typical_known)}


def typical(joint, shares=0.6):
    """Each parameter, at some share of the way through its typical range."""
    ranges = {parameter.name: parameter.linked.typical for parameter in joint.parameters}
    shares = np.broadcast_to(shares, len(ranges))
    return {name: low + share * (high - low) for (name, (low, high)), share in zip(ranges.items(), shares)}


def own(joint, responses, values):
    """One margin's parameters, or the copula's (both), under the family's own names."""
    return {
        parameter.linked.name: values[parameter.name]
        for parameter in joint.parameters
        if parameter.responses == responses
    }


def predictors(joint, values):
    return np.array([parameter.linked.predictor(values[parameter.name]) for parameter in joint.parameters])


def row_values(joint, observed, values):
    """Each row's log-likelihood at constant parameters."""
    etas = [Jet(np.full(len(observed[0].lower), eta)) for eta in predictors(joint, values)]
    with np.errstate(all="ignore"):
        return log_likelihood(joint.at(etas), observed).value


@st.composite
def vines(draw, size, families, whole=False):
    """Any regular vine as `copula=` takes it, with either end of each edge first, and some left out unless `whole`."""
    lower, nodes, edges = [frozenset()], [frozenset({k}) for k in range(size)], {}
    while len(nodes) > 1:
        tree = next_tree(nodes, lower, lambda _: draw(st.integers(0, 99)))
        for place in tree:
            if whole or draw(st.integers(0, 5)) < 5:
                edges[place._replace(responses=tuple(draw(st.permutations(place.responses)))).label()] = draw(families)
        lower, nodes = nodes, [place.node for place in tree]
    return edges
