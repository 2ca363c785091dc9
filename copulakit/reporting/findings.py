"""What a model found, in sentences."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulakit.design.terms import Equation, Term
from copulakit.inference.estimate import Estimate
from copulakit.prediction import term_effects
from copulakit.reporting.display import Section
from copulakit.reporting.summary import Summary
from copulakit.reporting.wording import meaning, of_edge, scale_of

_LEVEL = 0.05
# More sentences than this about one parameter would be the table over again.
_MOST = 6
# A curve that goes back by less than this share of its range is taken to go one way.
_WOBBLE = 0.1


def findings(estimate: Estimate, summary: Summary) -> list[Section]:
    """The dependence, then for each parameter that has covariates, the terms whose effect is clear."""
    sections = [Section("Dependence", list(_on_dependence(estimate, summary.averages)))]
    for equation in estimate.design.equations:
        said = sorted(_on_terms(estimate, summary, equation), key=lambda entry: entry[0])
        clear = [sentence for p_value, _, sentence in said if p_value < _LEVEL]
        unclear = dict.fromkeys(label for _, label, _ in said).keys() - {x for p, x, _ in said if p < _LEVEL}
        more = [f"{len(clear) - _MOST} more clear effects are in the tables."] if len(clear) > _MOST else []
        lines = clear[:_MOST] + (more)
        lines += [f"No clear effect at the {_LEVEL:.0%} level: {', '.join(sorted(unclear))}."] if unclear else []
        if clear and any(len(term.block.inputs) > 1 and not term.smooth for term in equation.terms):
            lines.append("In an interaction, these effects hold where the other variables are zero or at reference.")
        title = meaning(estimate, equation.name) if lines else ""
        sections.append(Section(f"The {'parameter ' if title.startswith(equation.name) else ''}{title}", lines))
    return [section for section in sections if section.parts]


def _interval(figures: np.ndarray) -> str:
    """To the second digit of its half-width."""
    places = int(np.clip(np.nan_to_num(1 - np.floor(np.log10(np.ptp(figures) / 2 + 1e-300))), 0, 12))
    value, lower, upper = (
        f"{x:z,.{places}f}" if abs(x) < 1e12 else f"{x:.3g}" for x in (figures[0], *sorted(figures[1:]))
    )
    return f"{value} (95% interval {lower} to {upper})"


def _on_dependence(estimate: Estimate, averages: pd.DataFrame) -> Iterator[str]:
    for edge in estimate.family.edges:
        _, lower, upper = tau = averages.loc[edge.tau_name].to_numpy()
        first, second = (estimate.responses[k].name for k in edge.responses)
        verb = "rise and fall together" if lower > 0 else "move in opposite ways" if upper < 0 else "show no clear link"
        # A family of one sign cannot reach across zero, so an end of its interval there is no evidence.
        verb = "show no clear link" if edge.copula.sign and min(abs(lower), abs(upper)) < 0.005 else verb
        name = f"Kendall's tau{of_edge(estimate, edge) if edge.given else ''}"
        yield f"Beyond what the covariates explain, {first} and {second} {verb}: {name} averages {_interval(tau)}."


def _on_terms(estimate: Estimate, summary: Summary, equation: Equation) -> Iterator[tuple[float, str, str]]:
    """The p-value, the term's label and a sentence, for each smooth and each coefficient but the intercept."""
    scale = scale_of(estimate, equation.name)
    smooths, coefficients = (dict(zip(x.index, x.to_numpy())) for x in (summary.smooths, summary.coefficients))
    for term in equation.terms:
        if term.smooth:
            p_value = smooths[equation.name, term.label][-1]
            yield p_value, term.label, _on_smooth(estimate, equation.name, term, scale) if p_value < _LEVEL else ""
        # Without an intercept, a factor's coefficients are its levels' own values and not effects.
        elif term.block.inputs and not (len(term.block.inputs) == 1 < term.size == term.block.basis.size):
            for name in term.names:
                value, error, _, p_value = coefficients[equation.name, name]
                values = value + error * ndtri([0.5, _LEVEL / 2, 1 - _LEVEL / 2])
                yield p_value, term.label, f"{_subject(term, name)} {_moves(values, scale)}."


def _subject(term: Term, name: str) -> str:
    if not term.block.factors:
        return f"Each unit of {name}"
    if len(term.block.inputs) == 1 and (match := re.fullmatch(r"(.*?)\[T\.(.*)\]", name, re.DOTALL)):
        (levels,) = term.block.factors.values()
        return f"{match[1]} = {match[2]}, against {levels[0]},"
    return name


def _moves(values: np.ndarray, scale: str) -> str:
    if scale == "log":
        return f"multiplies it by {_interval(np.exp(values))}"
    verb = "raises" if values[0] > 0 else "lowers"
    return f"{verb} it{f' on the {scale} scale' if scale else ''} by {_interval(np.sign(values[0]) * values)}"


def _on_smooth(estimate: Estimate, parameter: str, term: Term, scale: str) -> str:
    if term.block.factors or len(term.block.basis.inputs) > 1 or (term.block.by and not term.block.by_levels):
        return f"It varies with {term.label}."
    table = term_effects.effect(estimate, parameter, term.label, None, 1 - _LEVEL)
    curve = table.iloc[:, 1].to_numpy()
    rise, fall = np.max(curve - np.minimum.accumulate(curve)), np.max(np.maximum.accumulate(curve) - curve)
    verb = "rises" if fall < _WOBBLE * rise else "falls" if rise < _WOBBLE * fall else "rises and falls"
    size = f"a factor of {np.exp(np.ptp(curve)):.3g}" if scale == "log" else f"{np.ptp(curve):.3g}"
    where = f" where {term.block.by} = {term.block.by_levels[term.block.by_position]}" if term.block.by else ""
    on_scale = f" on the {scale} scale" if scale not in ("", "log") else ""
    return f"It {verb} with {table.columns[0]}{where}, by {size}{on_scale} over the range of the data."
