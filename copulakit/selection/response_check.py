"""Compare a response with candidate margins, before any covariates."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from copulakit import plots
from copulakit.distributions.public import MarginLike
from copulakit.errors import InputError
from copulakit.formula.syntax import Name, source
from copulakit.io.containers import TableLike, as_table
from copulakit.model.fitting import build_likelihood, build_model_frame, estimate_model
from copulakit.model.options import FitOptions
from copulakit.model.specification import Specification, as_list
from copulakit.prediction.fitted_rows import FittedTable


def check_response(
    y: str | ArrayLike, margins: MarginLike | Sequence[MarginLike], data: TableLike = None, *, ax: Any = None
) -> Any:
    """Plot a response against margins fitted without covariates.

    This is a rough guide before fitting (the paper's ``resp.check``).

    Parameters
    ----------
    y
        The values. With `data`, a column's name or a formula's left side such as ``"rounded(y, 1)"``.
    margins
        One margin or several, by name or declaration.
    data
        The table, if `y` is text.
    ax
        Two matplotlib axes, or a figure. The default is a new figure.

    Returns
    -------
    matplotlib.figure.Figure
        A histogram under the densities, and Q-Q plots.

    Examples
    --------
    >>> figure = ck.check_response("weight", ["normal", "logistic"], ck.load_births())
    """
    if isinstance(y, str) == (data is None) or not as_list(margins):
        raise InputError("Give the response's values, or its name and data=, and at least one margin.")
    name = y if isinstance(y, str) else str(getattr(y, "name", None) or "y").replace("`", "'")
    table = as_table({name: y} if data is None else data)
    left = name if "(" in name and name not in table.columns else source(Name(name))
    models = [Specification.of(f"{left} ~ 1", margin, None, FitOptions()) for margin in as_list(margins)]
    # No warning is given for a fit that did not converge: the legend says so.
    estimates = [estimate_model(model, build_likelihood(model, build_model_frame(model, table))) for model in models]
    table_of_fit = FittedTable.of(estimates[0], None, "this", responses=True)
    values = table_of_fit.by_row(lambda rows: {"y": rows.columns.responses[0].typical}, ["y"])
    sample = plots.canvas.some_rows(values, 1_000_000)["y"].dropna().to_numpy()
    return plots.responses.plot_response(sample, estimates, ax)
