"""A fitted model as one self-contained HTML page."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator
from importlib import resources

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from copulakit._files import PathLike, write_text
from copulakit._version import __version__
from copulakit.data.containers import TableLike, as_table
from copulakit.formula.syntax import columns_in
from copulakit.inference.checks import Check
from copulakit.inference.display import Section, section_html
from copulakit.inference.estimate import Estimate
from copulakit.inference.summaries import TrainingStatistics, summarise
from copulakit.plots import effects, parameters, residuals, vines
from copulakit.plots.canvas import panels

_DPI = 130
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = (resources.files("copulakit") / "templates" / "report.css").read_text(encoding="utf-8")


def write_report(
    estimate: Estimate, statistics: TrainingStatistics, checked: Check, path: PathLike, data: TableLike
) -> None:
    """Write the page. Without training rows or `data`, it has no residual checks."""
    data = None if data is None else as_table(data)
    has_rows = data is not None or estimate.training is not None
    model, *tables, totals = summarise(estimate, statistics).sections()
    convergence, *advice = checked.sections()
    formulas = html.escape("\n".join(estimate.record.formulas))
    without_rows = ["<p>A loaded model holds no training rows. Give data to its report for these plots.</p>"]
    chapters = {
        "Model": [f"<pre>{formulas}</pre>", section_html(model), section_html(Section("Fit", totals.parts[:2]))],
        "Convergence": [
            *[f"<p>{html.escape(str(fact))}</p>" for fact in convergence.parts],
            *map(section_html, advice),
        ],
        "Coefficients": list(map(section_html, tables)),
        "Smooth effects": list(_smooths(estimate)),
        "Residual checks": [_margins(estimate, data)] if has_rows else without_rows,
    }
    if len(estimate.responses) > 2:
        chapters["Dependence"] = [*_trees(estimate, statistics), *(_vine(estimate, data) if has_rows else without_rows)]
    elif estimate.family.edges:
        chapters["Dependence"] = list(_dependence(estimate, data)) if has_rows else without_rows
    chapters = {heading: parts for heading, parts in chapters.items() if parts}

    title = html.escape(" and ".join(response.name for response in estimate.responses))
    failure = html.escape(str(estimate.record.failure or ""))
    page = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>Model of {title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>Model of {title}</h1>",
        "<nav>" + " ".join(f'<a href="#part{k}">{heading}</a>' for k, heading in enumerate(chapters)) + "</nav>",
        f'<p class="warning">This fit did not converge: {failure}.</p>' if failure else "",
        *[f'<h2 id="part{k}">{name}</h2>\n' + "\n".join(parts) for k, (name, parts) in enumerate(chapters.items())],
        f"<footer>Made with copulakit {__version__}.</footer>\n</body>\n</html>\n",
    ]
    write_text(path, "\n".join(page))


def _figure(draw: Callable[[Figure], object], caption: str) -> str:
    figure, image = Figure(layout=ConstrainedLayoutEngine(wspace=0.05, hspace=0.04)), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|constrained_layout not applied|Matplotlib currently does not support")
        draw(figure)
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
    text, encoded = html.escape(caption), base64.b64encode(image.getvalue()).decode()
    picture = f'<img alt="{text}" width="{figure.get_figwidth() * 80:.0f}" src="data:image/png;base64,{encoded}">'
    return f"<figure>{picture}<figcaption>{text}</figcaption></figure>"


def _smooths(estimate: Estimate) -> Iterator[str]:
    smooths = [(equation.name, term.label) for equation, term, _ in estimate.design.placed() if term.smooth]
    for start in range(0, len(smooths), 12):
        some = smooths[start : start + 12]

        def draw(figure: Figure, some: list[tuple[str, str]] = some) -> None:
            for axes, (name, label) in zip(panels(figure, len(some)), some):
                effects.plot_effect(estimate, name, label, ax=axes)

        yield _figure(
            draw, "Each smooth's part of its parameter's predictor. Bands and bars are 95% pointwise intervals."
        )


def _margins(estimate: Estimate, data: TableLike) -> str:
    caption = (
        "Normalised quantile residuals. If a margin fits, they follow the curve on the left and the line on the right."
    )
    return _figure(lambda figure: residuals.plot_residuals(estimate, data, 0, figure), caption)


def _dependence(estimate: Estimate, data: TableLike) -> Iterator[str]:
    covariates = columns_in(*estimate.design.subset(estimate.family.dependence_positions).variables)[:5]

    def draw(figure: Figure) -> None:
        grid = panels(figure, 1 + len(covariates))
        parameters.plot_density(estimate, data, {}, grid[0])
        for axes, name in zip(grid[1:], covariates):
            parameters.plot_parameter(estimate, estimate.family.edges[0].tau_name, name, data, ax=axes)

    caption = "The joint distribution" + ", and Kendall's tau with 95% intervals" * bool(covariates)
    yield _figure(draw, f"{caption}. Covariates that are not shown are at their median or most common value.")
    caption = "Rosenblatt residuals. If the copula fits, the circles hold 50% and 95% of the points, in no pattern."
    yield _figure(lambda figure: residuals.plot_dependence(estimate, data, 0, figure), caption)


def _trees(estimate: Estimate, statistics: TrainingStatistics) -> Iterator[str]:
    if estimate.family.edges:
        caption = "The trees of the vine, with each edge's family and its mean tau over the rows."
        yield _figure(lambda figure: vines.plot_trees(estimate, statistics.averages, figure), caption)


def _vine(estimate: Estimate, data: TableLike) -> Iterator[str]:
    family = estimate.family
    curves = [
        (edge.tau_name, name)
        for edge in family.edges
        for name in columns_in(*estimate.design.subset(family.positions(*edge.responses)).variables)
    ][:12]

    def draw(figure: Figure) -> None:
        for axes, (tau, name) in zip(panels(figure, len(curves)), curves):
            parameters.plot_parameter(estimate, tau, name, data, ax=axes)

    if curves:
        yield _figure(
            draw, "Kendall's tau with 95% intervals. Other covariates are at their median or most common value."
        )
    caption = "Quantile residuals below the diagonal, and Rosenblatt's above it. If the vine fits, those are round."
    yield _figure(lambda figure: vines.plot_pairs(estimate, data, 0, figure), caption)
