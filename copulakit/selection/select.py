"""Rank candidate margins, then copulas (the paper's section 5)."""

from __future__ import annotations

import contextlib
import functools
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, TypeAlias

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._progress import progress_bar
from copulakit.data.partitions import LocalPartitions
from copulakit.data.threads import blas_for, serial_blas
from copulakit.design.building import TrainingDesign, build_design
from copulakit.design.chunks import THREADED_ROWS
from copulakit.design.model_frame import read_model_frame
from copulakit.diagnostics.boundaries import boundaries
from copulakit.diagnostics.lack_of_fit import FindingKind, lack_of_fit, tied
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.dependence import Pair
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.public import CopulaLike
from copulakit.distributions.vines import joined_by
from copulakit.errors import ConvergenceWarning, CopulakitError, InputError, unknown, warn, within_memory
from copulakit.estimation.fitter import Fitter, confounded_edges
from copulakit.io.containers import TableLike, as_table
from copulakit.io.regions import RegionsLike
from copulakit.likelihood.joint import JointFamily
from copulakit.likelihood.observation import check_support
from copulakit.likelihood.sums import Likelihood
from copulakit.model.fitted import FittedModel
from copulakit.model.fitting import FITTING_MEMORY
from copulakit.model.options import FitOptions
from copulakit.model.posterior import estimate_from
from copulakit.model.specification import Formulas, read_formulas
from copulakit.plugin.declarations import Link
from copulakit.selection.candidates import Candidates, response_count
from copulakit.selection.ranking import COLUMNS, Ranking
from copulakit.selection.vine_choice import Copulas, VineChoice

# On tables of this many rows, whole fits keep the threads busier than the partitions of one fit do.
_PARALLEL_FITS = range(20_000, THREADED_ROWS)

#: One row of the result, by column.
Candidate: TypeAlias = dict[str, Any]


@within_memory(*FITTING_MEMORY)
def select(
    formulas: str | Sequence[str],
    data: TableLike,
    margins: Any = None,
    copulas: Sequence[CopulaLike] | None = None,
    *,
    criterion: Literal["aic", "bic"] = "aic",
    all_signs: bool = False,
    weights: str | ArrayLike | None = None,
    links: Mapping[str, str | Link] | None = None,
    regions: Mapping[str, RegionsLike] | None = None,
    smoothing: Literal["auto", "aic", "reml"] = "auto",
    gamma: float = 1.0,
    select: bool = False,
    unconditional: bool | None = None,
    cov_type: Literal["model", "robust"] | None = None,
    cluster: str | None = None,
    max_iter: int = 300,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank the margins of each response fitted alone, then the copulas on the best.

    For three or more responses it chooses a vine tree by tree, and ranks that vine cut off after each tree.

    Parameters
    ----------
    formulas
        As for `fit`. A candidate ignores a formula for a parameter that it lacks, so name the parameters
        when the candidates differ in them.
    data
        As for `fit`.
    margins
        For each response, one margin or a list of candidates or None. None means every registered margin that can
        produce the response and is of its kind: binary for 0 and 1 or two labels, discrete for whole numbers that
        start at zero, or start at one and are heavily tied, and otherwise continuous. Margins with point masses or
        levels are offered where the values call for them, and the most flexible only if the others do not fit.
        With one response, the list of its candidates. A flat list of any other length serves every response.
    copulas
        The candidates. The default is every registered family of at most one parameter, with the rotations of
        those that hold only one sign of dependence.
    criterion
        What to rank by.
    all_signs
        Also fit copulas whose sign of dependence the data clearly contradict.
    weights, links, regions, gamma, select, unconditional, cov_type, cluster, max_iter, progress
        As for `fit`.
    smoothing
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        A row for each candidate: the joint models, best first, then each response's margins. The columns are response,
        margins, copula, aic, bic, delta, edf, loglik, converged, note and fit. ``delta`` is the distance from the best,
        ``note`` says why a candidate failed, was skipped or is degenerate, and ``fit`` holds the models. So
        ``table["fit"].iloc[0]`` is the chosen model.

    Warns
    -----
    ConvergenceWarning
        If no candidate converged.

    Examples
    --------
    >>> margins = [["normal", "logistic"], "gumbel_min"]
    >>> table = ck.select(["weight ~ habit", "weeks ~ mage"], ck.load_births(), margins, ["frank", "clayton"])
    >>> table["fit"].iloc[0]
    <FittedModel logistic + gumbel_min, clayton: AIC 7352.9>
    """
    if criterion not in ("aic", "bic"):
        raise unknown("criterion", criterion, ["aic", "bic"])
    options = FitOptions(
        weights, links, regions, smoothing, gamma, select, unconditional, cov_type, cluster, None, max_iter
    )
    data = as_table(data)
    candidates = Candidates.of(margins, copulas, response_count(formulas, margins, copulas, data.columns))
    for name in options.links.keys() - set(candidates.names):
        raise unknown("parameter", name, candidates.names, "in links")
    specified = read_formulas(formulas, candidates.usual, candidates.names).shrinking(select)
    if len(specified.responses) > 2 and any(response.optional for response in specified.responses):
        raise InputError(
            "select cannot choose a vine for responses that may be unobserved. Fit the structures that suit them."
        )
    with serial_blas():
        every_predictor = specified.all_predictors(candidates.families)
        frame = read_model_frame(data, specified.responses, every_predictor, options.weighting)
        candidates = candidates.plausible(frame)
        predictors = [key for family in candidates.families for key in zip(family.names, specified.predictors(family))]
        training = build_design(frame, predictors, options.regions)
    if len(specified.responses) == 1 and (doubtful := specified.others.keys() & set(frame.table.columns)):
        message = f"{min(doubtful)!r} is taken for a parameter. If that column is a second response, give copulas=."
        warn(message)
    if all(candidates.margins) and (idle := specified.others.keys() - set(candidates.names)):
        raise InputError(f"No candidate has the parameter {min(idle)!r}. Name each formula's own, as in 'theta ~ x'.")
    # An interruption reaches only the main thread, so any others look for it after each iteration.
    stopped, bar = threading.Event(), progress_bar(progress, "Selecting", "fits", candidates.fits)
    fitter = Fitter(training, attrs.evolve(options.settings, callback=lambda _: _stop_if(stopped)))
    with blas_for(training.design.size), np.errstate(all="ignore"), bar as advance, contextlib.ExitStack() as stack:
        stack.callback(stopped.set)
        comparison = _Comparison(training, specified, fitter, options, criterion, advance)
        ranked = [comparison.margins(k, each, candidates) for k, each in enumerate(candidates.margins)]
        joint = comparison.vines if len(ranked) > 2 else comparison.copulas
        table = joint(tuple(best for best, _ in ranked), candidates.copulas, all_signs)
    table += [row for _, rows in ranked for row in rows]
    if not table[0]["converged"]:
        warn(f"No candidate converged. The first: {table[0]['note']}", ConvergenceWarning)
    return Ranking(table, columns=COLUMNS)


def _stop_if(stopped: threading.Event) -> None:
    if stopped.is_set():
        raise KeyboardInterrupt


def _fits_badly(model: FittedModel) -> bool:
    return any(finding.kind is FindingKind.MARGIN for finding in lack_of_fit(model._estimate))


def _objection(model: FittedModel) -> str:
    """Why a candidate must not be ranked first, or ""."""
    estimate = model._estimate
    if estimate.record.failure:
        return f"not converged: {estimate.record.failure}"
    # A density can put a spike or an edge on a tied value, and so gain without end. It then has a shape at its limit.
    if len(estimate.responses) == 1 and (ties := tied(estimate, 0)) and (limits := boundaries(estimate)):
        return f"degenerate: {', '.join(limits)} is at a boundary.{ties}"
    return ""


@attrs.frozen(eq=False)
class _Comparison:
    """Fits candidates on one training design, and puts them in order."""

    training: TrainingDesign
    specified: Formulas
    fitter: Fitter
    options: FitOptions
    criterion: str
    advance: Callable[[str], None]

    def _rows(self, row_of: Callable[[Any], Candidate], options: Sequence[Any]) -> list[Candidate]:
        together = self.training.rows in _PARALLEL_FITS and isinstance(self.training.chunks, LocalPartitions)
        return list(LocalPartitions(options).results(row_of) if together else map(row_of, options))

    def _likelihood(self, family: JointFamily, position: int | None = None) -> Likelihood:
        positions = family.dependence_positions if position is None else family.positions(position)
        names = [family.names[k] for k in (positions)]
        family = family.with_links({name: link for name, link in self.options.links.items() if name in names})
        return Likelihood.of(self.training, family, self.specified.predictors(family))

    def _attempt(self, row: Candidate, make: Callable[[], Likelihood], suffix: str = "") -> Candidate:
        """Fit one candidate. The formulas know its parameters by their own names and the `suffix`."""
        try:
            likelihood, texts = make(), self.specified.right_sides
            formulas = [self.specified.texts[k] for k in likelihood.responses]
            formulas += [
                f"{name} ~ {texts[name + suffix]}" for name in likelihood.family.names if name + suffix in texts
            ]
            model = FittedModel(estimate_from(likelihood, self.fitter.fit(likelihood), self.options, tuple(formulas)))
        except Exception as error:  # one candidate, perhaps a third party's, must not lose the others
            cause = error if isinstance(error, CopulakitError) else f"{type(error).__name__}: {error}"
            return row | {"converged": False, "note": f"failed: {cause}"}
        finally:
            self.advance(row["copula"] or row["margins"])
        figures = {name: getattr(model, name) for name in ("aic", "bic", "edf", "loglik", "converged")}
        return row | figures | {"fit": model, "note": _objection(model)}

    def _ranked(self, rows: list[Candidate]) -> list[Candidate]:
        rows = sorted(rows, key=lambda row: (not row["converged"], bool(row["note"]), row.get(self.criterion, np.inf)))
        deltas = [row.get(self.criterion, np.nan) - rows[0].get(self.criterion, np.nan) for row in rows]
        return [{"fit": None} | row | {"delta": delta} for row, delta in zip(rows, deltas)]

    def margins(
        self, position: int, options: list[CompiledMargin], candidates: Candidates
    ) -> tuple[CompiledMargin, list[Candidate]]:
        """One response's best margin, and a row for each candidate if there was a choice."""
        name, usual = self.training.frame.responses[position].name, candidates.usual

        def alone(margin: CompiledMargin) -> Likelihood:
            check_support(self.training.frame, position, margin)
            return self._likelihood(usual.with_margin(position, margin), position).margin(position)

        if len(options) == 1 and usual.edges:
            return alone(options[0]).family.margins[0], []
        base, suffix = {"response": name, "copula": None}, usual.suffix(position)
        reserve = [] if candidates.chosen[position] else [m for m in options if m.name in candidates.reserve]
        rows: list[Candidate] = []
        for tier in [m for m in options if m not in reserve], reserve:
            if not rows or rows[0]["fit"] is None or rows[0]["note"] or _fits_badly(rows[0]["fit"]):
                tried = self._rows(lambda m: self._attempt(base | {"margins": m.title}, lambda: alone(m), suffix), tier)
                rows = self._ranked(rows + tried) if tried else rows
        if not rows or rows[0]["fit"] is None:
            lead = f"No candidate margin could be fitted to {name!r}. "
            raise InputError(lead + " ".join(row["note"] for row in rows[:1]))
        return rows[0]["fit"]._estimate.family.margins[0], rows

    def _joint_row(self, margins: Sequence[CompiledMargin], copula: str) -> Candidate:
        responses = " + ".join(response.name for response in self.training.frame.responses)
        return {"response": responses, "margins": " + ".join(margin.title for margin in margins), "copula": copula}

    def vines(
        self, margins: tuple[CompiledMargin, ...], copulas: list[CompiledCopula], all_signs: bool
    ) -> list[Candidate]:

        def likelihood_of(edges: Copulas) -> Likelihood:
            return self._likelihood(JointFamily(margins, joined_by(edges, len(margins))))

        price = 1.0 if self.criterion == "aic" else math.log(self.fitter.start_rows.rows) / 2
        rows = []
        for edges in VineChoice(likelihood_of, self.fitter, copulas, price, all_signs).truncations():
            listed = "; ".join(f"{place.label()}: {copula.name}" for place, copula in edges.items())
            row = self._joint_row(margins, listed or "no edges")
            rows.append(self._attempt(row, functools.partial(likelihood_of, edges)))
        return self._ranked(rows)

    def copulas(
        self, margins: tuple[CompiledMargin, ...], copulas: list[CompiledCopula], all_signs: bool
    ) -> list[Candidate]:
        if not copulas:
            return []
        pseudo = self.fitter.pseudo_observations(first := self._likelihood(JointFamily(margins, Pair.of(copulas[0]))))
        all_signs = all_signs or bool(confounded_edges(first)) or all(map(pseudo.contradict, copulas))

        def row_of(copula: CompiledCopula) -> Candidate:
            row = self._joint_row(margins, copula.name)
            if all_signs or not pseudo.contradict(copula):
                return self._attempt(row, lambda: self._likelihood(JointFamily(margins, Pair.of(copula))))
            self.advance(copula.name)
            sign = "negative" if copula.sign < 0 else "positive"
            note = f"skipped: it allows only {sign} dependence, and tau is about {pseudo.tau:.2f}"
            return row | {"converged": False, "note": note}

        return self._ranked(self._rows(row_of, copulas))
