"""A fitted model as one self-contained HTML page."""

import functools
import html
import io
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import resources
from typing import Any

import attrs
import matplotlib
from matplotlib.figure import Figure

from copulakit._files import PathLike, write_text
from copulakit._progress import progress_bar
from copulakit._version import __version__
from copulakit.formula.syntax import columns_in
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike, as_table
from copulakit.plots import effects, parameters, residuals, vines
from copulakit.plots.canvas import PANEL, panels
from copulakit.reporting.check import Check
from copulakit.reporting.display import Section, section_html
from copulakit.reporting.findings import findings
from copulakit.reporting.summary import TrainingStatistics, summarise

# For clouds of points, which are embedded as images. All else is drawn by the browser, text in its own fonts.
_DPI = 160
_MOST_CURVES = 12
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = (resources.files("copulakit") / "templates" / "report.css").read_text(encoding="utf-8")


@attrs.frozen
class _Plot:
    """Each panel gets a figure of its own, so that a narrow screen can stack them."""

    #: Takes a list of axes, or one whole figure if `count` is 0.
    draw: Callable[[Any], object]
    count: int = 1
    size: tuple[float, float] = PANEL


@attrs.frozen
class _Gallery:
    caption: str
    plots: Sequence[_Plot]


def write_report(
    estimate: Estimate, statistics: TrainingStatistics, checked: Check, path: PathLike, data: TableLike
) -> None:
    """Write the page. Without training rows or `data`, it has no residual checks."""
    chapters = _chapters(estimate, statistics, checked, None if data is None else as_table(data))
    plots = [plot for part in itertools.chain(*chapters.values()) if isinstance(part, _Gallery) for plot in part.plots]
    numbers = itertools.count()

    with progress_bar(None, "Drawing the report", "plots", len(plots)) as advance:

        def rendered(part: str | _Gallery, heading: str) -> str:
            if isinstance(part, str):
                return part
            pictures = []
            for plot in part.plots:
                pictures += [_picture(figure, next(numbers), not plot.count) for figure in _figures(plot)]
                advance(heading)
            return f"<figure>{''.join(pictures)}<figcaption>{html.escape(part.caption)}</figcaption></figure>"

        body = [
            f'<h2 id="part{k}">{heading}</h2>\n' + "\n".join(rendered(part, heading) for part in parts)
            for k, (heading, parts) in enumerate(chapters.items())
        ]
    title = html.escape(" and ".join(response.name for response in estimate.responses))
    failure = html.escape(str(estimate.record.failure or ""))
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>Model of {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>Model of {title}</h1>",
        "<nav>" + " ".join(f'<a href="#part{k}">{heading}</a>' for k, heading in enumerate(chapters)) + "</nav>",
        f'<p class="warning">This fit did not converge: {failure}.</p>' if failure else "",
        *body,
        f"<footer>Made with copulakit {__version__}.</footer>\n</body>\n</html>\n",
    ]
    write_text(path, "\n".join(page))


def _chapters(
    estimate: Estimate, statistics: TrainingStatistics, checked: Check, data: TableLike
) -> dict[str, Sequence[str | _Gallery]]:
    has_rows = data is not None or estimate.training is not None
    model, *tables, totals = (summary := summarise(estimate, statistics)).sections()
    # Estimates that are not an optimum have found nothing.
    found = findings(estimate, summary) if checked.converged else []
    cautions = [Section("Before you rely on this", checked.advice)] if checked.advice else []
    formulas = html.escape("\n".join(estimate.record.formulas))
    without_rows = ["<p>A loaded model holds no training rows. Give data to its report for these plots.</p>"]
    dependence: list[str | _Gallery] = list(_trees(estimate, statistics)) if len(estimate.responses) > 2 else []
    if len(estimate.responses) > 1:
        dependence += _dependence(estimate, data) if has_rows else without_rows
    # The advice, which comes last, is among the findings.
    verdict, *history, _ = checked.sections()
    chapters: dict[str, Sequence[str | _Gallery]] = {
        "Findings": list(map(section_html, found + cautions)),
        "Smooth effects": list(_smooths(estimate)),
        "Dependence": dependence,
        "Residual checks": [_margins(estimate, data)] if has_rows else without_rows,
        "Model": [f"<pre>{formulas}</pre>", section_html(model), section_html(Section("Fit", totals.parts[:2]))],
        "Coefficients": list(map(section_html, tables)),
        "Convergence": [*[f"<p>{html.escape(str(fact))}</p>" for fact in verdict.parts], *map(section_html, history)],
    }
    return {heading: parts for heading, parts in chapters.items() if parts}


def _figures(plot: _Plot) -> list[Figure]:
    figures = [Figure(layout="constrained") for _ in range(plot.count or 1)]
    plot.draw([panels(figure, 1, size=plot.size)[0] for figure in figures] if plot.count else figures[0])
    return figures


def _picture(figure: Figure, number: int, wide: bool) -> str:
    image = io.StringIO()
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": str(number)}):
        warnings.filterwarnings("ignore", "Glyph|constrained_layout not applied|Matplotlib currently does not support")
        figure.savefig(image, format="svg", dpi=_DPI, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    # Every figure names its groups alike, and a page must not repeat an id.
    drawing = re.sub(r'<g id="[\w.]+_\d+"', "<g", image.getvalue().partition("<svg")[2])
    style = f' class="wide" style="--inches: {figure.get_figwidth():.1f}"' if wide else ""
    return f'<div{style}><svg role="img"{drawing}</div>'


def _on_one(plot: Callable[..., object], *arguments: Any) -> _Plot:
    return _Plot(lambda grid: plot(*arguments, ax=grid[0]))


def _smooths(estimate: Estimate) -> Iterator[_Gallery]:
    if plots := [_on_one(effects.plot_effect, estimate, *panel) for panel in effects.panels_of(estimate)]:
        yield _Gallery("Each smooth's part of its parameter. Bands and bars are 95% pointwise intervals.", plots)


def _margins(estimate: Estimate, data: TableLike) -> _Gallery:
    def draw(grid: Any) -> None:
        residuals.plot_residuals(estimate, data, kind="qq", along=None, rng=0, ax=grid)

    caption = "Normalised quantile residuals. If a margin fits, they follow the curve and stay mostly within the band."
    return _Gallery(caption, [_Plot(draw, 2 * len(estimate.responses))])


def _trees(estimate: Estimate, statistics: TrainingStatistics) -> Iterator[_Gallery]:
    if estimate.family.edges:
        draw = functools.partial(vines.plot_trees, estimate, statistics.averages)
        caption = "The trees of the vine, with each edge's family and its mean tau over the rows."
        yield _Gallery(caption, [_Plot(draw, *vines.tree_panels(estimate))])


def _dependence(estimate: Estimate, data: TableLike) -> Iterator[_Gallery]:
    family, is_pair = estimate.family, len(estimate.responses) == 2
    plots = ([_on_one(parameters.plot_density, estimate, data, {})] if is_pair else []) + [
        _on_one(parameters.plot_parameter, estimate, edge.tau_name, name, data)
        for edge in family.edges
        for name in columns_in(*estimate.design.subset(family.positions(*edge.responses)).variables)
    ][:_MOST_CURVES]
    taus = ["Kendall's tau with 95% intervals"] if len(plots) > is_pair else []
    shown = (["the joint distribution"] if is_pair else []) + (taus)
    if plots:
        yield _Gallery(f"With other covariates at their median or most common value: {', and '.join(shown)}.", plots)
    if is_pair:
        caption = "If the copula fits, the circles hold 50% and 95% of the Rosenblatt residuals, in no pattern."
        yield _Gallery(caption, [_Plot(functools.partial(residuals.plot_dependence, estimate, data, 0), 3)])
    else:
        caption = "Quantile residuals below the diagonal, and Rosenblatt's above it. If the vine fits, those are round."
        yield _Gallery(caption, [_Plot(functools.partial(vines.plot_pairs, estimate, data, 0), 0)])
