"""What a parameter is, in an analyst's words."""

import numpy as np

from copulakit.distributions.dependence import Edge
from copulakit.inference.estimate import Estimate
from copulakit.numerics.jets import Jet

# Two values are the same function of the parameters if they agree this well at unrelated points.
_SAME = 1e-6


def of_edge(estimate: Estimate, edge: Edge) -> str:
    """The words that say which copula of a vine is meant, after a space."""
    names = [response.name for response in estimate.responses]
    given = f" given {', '.join(names[k] for k in sorted(edge.given))}" if edge.given else ""
    needs_names = edge.responses != (0, 1) or len(names) > 2
    return f" of {names[edge.responses[0]]} and {names[edge.responses[1]]}{given}" if needs_names else ""


def meaning(estimate: Estimate, name: str) -> str:
    """Such as "mean of weight (mu1)", "sigma2 of weeks" or "Kendall's tau"."""
    family = estimate.family
    for edge in family.edges:
        if name == edge.tau_name:
            return f"Kendall's tau{of_edge(estimate, edge)}"
    parameter = family.parameters[position := estimate.parameter_position(name)]
    if len(parameter.responses) > 1:
        return f"{name} of the copula"
    (k,), margin = parameter.responses, family.margins[parameter.responses[0]]
    positions, response = family.positions(k), estimate.responses[k].name
    if position != positions[0] or margin.known or margin.ordinal:
        return f"{name} of {response}"
    etas = [np.array([0.3, 0.45]) + 0.1 * j for j in range(len(positions))]
    with np.errstate(all="ignore"):
        value, natural = parameter.linked.value(etas[0]), margin.from_predictors(list(map(Jet, etas)))
        if np.allclose(margin.moment("mean", natural, 2), value, rtol=_SAME):
            return f"{'probability' if margin.binary else 'mean'} of {response} ({name})"
        if np.allclose(margin.quantile(np.zeros(2), natural), value, rtol=_SAME):
            return f"median of {response} ({name})"
    return f"{name} of {response}"


def scale_of(estimate: Estimate, name: str) -> str:
    """The scale of a parameter's predictor: "" for its own, "log", or else its link's name."""
    linked, etas = estimate.family.parameters[estimate.parameter_position(name)].linked, np.array([-0.3, -0.15, 0.2])
    with np.errstate(all="ignore"):
        values = linked.value(etas)
    return "" if values[2] == etas[2] else "log" if np.allclose(values, np.exp(etas), rtol=_SAME) else linked.link.name
