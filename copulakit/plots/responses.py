"""A response beside margins that were fitted without covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from copulakit._types import Array
from copulakit.inference.estimate import Estimate
from copulakit.numerics.jets import Jet
from copulakit.plots.canvas import COLOURS, GREY, figure_of, needs_log, panels, plain, some_rows
from copulakit.plots.fonts import in_any_script
from copulakit.plots.residuals import quantile_plot, residual_table
from copulakit.prediction.fitted_rows import FittedTable
from copulakit.reporting.summary import information_criteria


@in_any_script
def plot_response(y: Array, estimates: Sequence[Estimate], ax: Any) -> Any:
    left, right = panels(ax, 2, size=(5.0, 3.8))
    discrete = all(estimate.family.margins[0].discrete for estimate in estimates)
    log = needs_log(y) and not any(estimate.family.margins[0].discrete for estimate in estimates)
    y = np.log(y) if log else y
    # A long tail would leave the body a sliver, so the histogram stops short of the extremes.
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    y = y[np.abs(y - (low + high) / 2) <= 0.75 * (high - low)] if high > low else y
    whole = bool((y == np.round(y)).all()) and np.ptp(y) < 80
    bins: Any = np.arange(y.min() - 0.5, y.max() + 1) if whole else int(np.clip(np.sqrt(len(y)), 10, 60))
    heights, edges = np.histogram(y, bins, density=True)
    placed: Any = np.exp if log else np.asarray
    left.stairs(heights, placed(edges), fill=True, color=GREY, alpha=0.3)
    for k, estimate in enumerate(sorted(estimates, key=information_criteria)):
        margin, colour = estimate.family.margins[0], COLOURS[k % len(COLOURS)]
        x = np.unique(margin.nearest(placed(np.linspace(y.min(), y.max(), 300))))
        x = x[~margin.is_atom(x)]
        with np.errstate(all="ignore"):
            # The histogram mixes the rows' known constants, so the density does too.
            each = [[*estimate.coefficients, *row] for row in _some_known(estimate)]
            densities = [np.exp(margin.logpdf(x, margin.from_predictors(list(map(Jet, row)))).value) for row in each]
            density = np.mean(densities, axis=0)
        label = f"{margin.title}, AIC {information_criteria(estimate)[0]:.1f}" + (
            ", not converged" if estimate.record.failure else ""
        )
        left.plot(x, density * x**log, ".-" if margin.discrete and whole else "-", color=colour, label=label)
        residuals = residual_table(estimate, None, "quantile", 0).iloc[:, 0].dropna().to_numpy()
        quantile_plot(right, residuals, colour=colour)
    name = plain(estimates[0].responses[0].name)
    title = "probability" if discrete else "density" + (" of the logarithm" if log else "")
    left.set(xlabel=name, ylabel=title, ylim=(0, 1.35 * heights.max()), **{"xscale": "log"} if log else {})
    left.legend(frameon=False, fontsize="small")
    right.set(xlabel="normal quantile", ylabel=f"quantile residual of {name}")
    return figure_of(left)


def _some_known(estimate: Estimate) -> Array:
    """The known constants of some training rows of one response. Without any, one empty row."""
    if not (names := [constant.name for constant in estimate.family.margins[0].known]):
        return np.empty((1, 0))
    table = FittedTable.of(estimate, None, "this", known=True).by_row(lambda rows: dict(zip(names, rows.known)), names)
    return some_rows(table, 100).dropna().to_numpy()
