"""Rank candidate margins, then copulae (the paper's section 5)."""

import functools
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from copulakit._progress import progress_bar
from copulakit.data.partitions import LocalPartitions, serial_blas
from copulakit.data.regions import RegionsLike
from copulakit.data.tables import TableLike
from copulakit.errors import ConvergenceWarning, CopulakitError, InputError, unknown
from copulakit.estimation.optimise import Settings
from copulakit.estimation.stages import Fitter, Task
from copulakit.families.copulas import CompiledCopula
from copulakit.families.declarations import Link
from copulakit.families.distributions import CopulaLike
from copulakit.families.margins import CompiledMargin
from copulakit.inference.scores import MIXED_KINDS
from copulakit.likelihood.joint import Joint
from copulakit.model.candidates import (
    copula_candidates,
    margin_candidates,
    most_usual,
    plausible_margins,
    response_count,
)
from copulakit.model.conclusion import conclude
from copulakit.model.fitted import FittedModel
from copulakit.model.fitting import blas_for
from copulakit.model.preparation import Prepared, prepare, read_rows
from copulakit.model.specification import (
    Formulas,
    read_formulas,
    read_mapping,
    read_settings,
)

_SIDE_BY_SIDE = range(20_000, 80_000)
_COLUMNS = [
    "response",
    "margins",
    "copula",
    "aic",
    "bic",
    "delta",
    "edf",
    "loglik",
    "converged",
    "note",
    "fit",
]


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
    smoothing: Literal["aic", "reml"] = "aic",
    gamma: float = 1.0,
    max_iter: int = 300,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank the margins of each response fitted alone, then the copulae on the best two.

    Parameters
    ----------
    formulas
        As for `fit`. A candidate ignores a formula for a parameter that it lacks, so name the parameters
        when the candidates differ in them.
    margins
        A pair, each one margin or a list of candidates or None. None means every registered margin that can
        produce the response and is of its kind: binary for 0 and 1 or two labels, discrete for whole numbers that
        start at zero, and otherwise continuous. With one response, the list of its candidates. A flat list of three
        or more names serves both responses.
    copulas
        The candidates. The default is every registered family of at most one parameter, with the rotations of
        those that hold only one sign of dependence.
    criterion
        What to rank by.
    all_signs
        Also fit copulae whose sign of dependence the data clearly contradict.

    The other parameters are those of `fit`.

    Returns
    -------
    A table with a row for each candidate: the joint models, best first, then each response's margins. Its
    column ``fit`` holds the models, ``delta`` the distance from the best, and ``note`` why a candidate
    failed or was skipped. So ``table["fit"].iloc[0]`` is the chosen model.
    """
    if criterion not in ("aic", "bic"):
        raise unknown("criterion", criterion, ["aic", "bic"])
    settings, links = read_settings(smoothing, gamma, max_iter), read_mapping("links", links)
    candidates, asked = margin_candidates(margins, response_count(formulas, margins))
    if len(candidates) == 1 and copulas is not None:
        raise InputError("Copulae need two responses, each with its formula.")
    families = [] if len(candidates) == 1 else copula_candidates(copulas)

    # One-sided formulas are ordered by the most usual numbers of parameters among the candidates.
    usual = tuple(most_usual(options) for options in candidates)
    reference = Joint(usual, most_usual(families) if families else None)
    joints = [
        Joint((*usual[:k], margin, *usual[k + 1 :]), reference.copula)
        for k, options in enumerate(candidates)
        for margin in options
    ]
    joints += [Joint(usual, copula) for copula in families]
    names = list(dict.fromkeys(name for joint in joints for name in joint.names))
    for name in links.keys() - set(names):
        raise unknown("parameter", name, names, "in links")
    specified = read_formulas(formulas, reference, names)

    with serial_blas():
        rows = read_rows(data, weights, specified.responses, [*specified.leading, *specified.named.values()])
        equations = [key for joint in joints for key in zip(joint.names, specified.predictors(joint))]
        prepared = prepare(rows, equations, read_mapping("regions", regions))
    for owner, options in enumerate(candidates):
        if not asked[owner]:
            options[:] = plausible_margins(options, prepared, owner)
        if len({margin.discrete for margin in options}) > 1 and rows.responses[owner].width is None:
            raise InputError(MIXED_KINDS)
    suffixes = [""] if len(candidates) == 1 else ["1", "2"]
    used = {
        p.name + suffix
        for options, suffix in zip(candidates, suffixes)
        for margin in options
        for p in margin.parameters
    }
    if all(candidates) and (
        idle := specified.others.keys() - used - {p.name for copula in families for p in copula.parameters}
    ):
        raise InputError(f"No candidate has the parameter {min(idle)!r}. Name each formula's own, as in 'theta ~ x'.")
    # An interruption reaches only the main thread, so any others look for it after each pass.
    stopped = threading.Event()
    settings = attrs.evolve(settings, report=lambda _: _stop_if(stopped))
    steps = sum(len(options) for options in candidates if len(options) > 1 or not families) + len(families)
    with progress_bar(progress, "Selecting", "fits", steps) as advance, blas_for(prepared):
        search = _Search(prepared, specified, settings, links, criterion, advance, Fitter(prepared.built, settings))
        ranked = [search.rank_margins(owner, options, reference) for owner, options in enumerate(candidates)]
        try:
            table = search.rank_copulas(tuple(best for best, _ in ranked), families, all_signs)
        finally:
            stopped.set()
    table += [row for _, own in ranked for row in own]
    if not table[0]["converged"]:
        warnings.warn(f"No candidate converged. The first: {table[0]['note']}", ConvergenceWarning, stacklevel=2)
    return pd.DataFrame(table, columns=_COLUMNS)


def _stop_if(stopped: threading.Event) -> None:
    if stopped.is_set():
        raise KeyboardInterrupt


@attrs.frozen
class _Search:
    prepared: Prepared
    specified: Formulas
    settings: Settings
    links: Mapping[str, str | Link]
    criterion: str
    advance: Callable[[str], None]
    fitter: Fitter

    def _linked(self, joint: Joint, owners: Sequence[int | None]) -> Joint:
        names = [slot.name for slot in joint.slots if slot.owner in owners]
        return joint.with_links({name: link for name, link in self.links.items() if name in names})

    def _task(self, joint: Joint) -> Task:
        return self.prepared.task(joint, self.specified.predictors(joint))

    def _attempt(
        self, row: dict[str, Any], make_task: Callable[[], Task], formulas: Callable[[Task], Any]
    ) -> dict[str, Any]:
        try:
            task = make_task()
            solution = self.fitter.fit(task)
            model = FittedModel(conclude(self.prepared, task, solution, self.settings, formulas(task)))
        except Exception as error:  # one candidate, perhaps a third party's, must not lose the others
            cause = error if isinstance(error, CopulakitError) else f"{type(error).__name__}: {error}"
            return row | {"converged": False, "note": f"failed: {cause}"}
        finally:
            self.advance(row["copula"] or row["margins"])
        failure = model._estimate.record.failure
        figures = {name: getattr(model, name) for name in ("aic", "bic", "edf", "loglik", "converged")}
        return row | figures | {"fit": model, "note": failure and f"not converged: {failure}", "task": task}

    def _ranked(self, rows: list[dict[str, Any]]) -> list[dict[str, Any]]:
        rows = sorted(rows, key=lambda row: (not row["converged"], row.get(self.criterion, np.inf)))
        best = rows[0].get(self.criterion, np.nan)
        return [{"fit": None} | row | {"delta": row.get(self.criterion, np.nan) - best} for row in rows]

    def rank_margins(
        self, owner: int, options: list[CompiledMargin], reference: Joint
    ) -> tuple[CompiledMargin, list[dict[str, Any]]]:
        """One response's best margin, and a row for each candidate if there was a choice."""
        name = self.prepared.rows.responses[owner].name

        def task_of(margin: CompiledMargin) -> Task:
            self.prepared.rows.check_support(owner, margin)
            margins = (*reference.margins[:owner], margin, *reference.margins[owner + 1 :])
            return self._task(self._linked(Joint(margins, reference.copula), [owner])).margin(owner)

        def formulas(task: Task) -> tuple[str, ...]:
            suffix = str(owner + 1) * (reference.copula is not None)
            texts = self.specified.right_sides
            others = [f"{own} ~ {texts[own + suffix]}" for own in task.joint.names[1:] if own + suffix in texts]
            return self.specified.texts[owner], *others

        if len(options) == 1 and reference.copula is not None:
            return task_of(options[0]).joint.margins[0], []
        base = {"response": name, "copula": None}
        rows = [self._attempt(base | {"margins": m.title}, functools.partial(task_of, m), formulas) for m in options]
        rows = self._ranked(rows) if rows else []
        if not rows or rows[0]["fit"] is None:
            raise InputError(
                f"No candidate margin could be fitted to {name!r}. " + " ".join(row["note"] for row in rows[:1])
            )
        return rows[0]["task"].joint.margins[0], rows

    def rank_copulas(
        self, margins: tuple[CompiledMargin, ...], copulas: list[CompiledCopula], all_signs: bool
    ) -> list[dict[str, Any]]:
        """A row for each copula."""
        if not copulas:
            return []
        tau, error = self.fitter.tau(self._task(Joint(margins, copulas[0])))
        sign = 0 if all_signs or abs(tau) < 3 * error else np.sign(tau)
        responses = " + ".join(response.name for response in self.prepared.rows.responses)

        def formulas(task: Task) -> tuple[str, ...]:
            texts = self.specified.right_sides
            return *self.specified.texts[:2], *[f"{name} ~ {texts[name]}" for name in task.joint.names if name in texts]

        def task_of(copula: CompiledCopula) -> Task:
            return self._task(self._linked(Joint(margins, copula), [None]))

        def row_of(copula: CompiledCopula) -> dict[str, Any]:
            row = {"response": responses, "margins": " + ".join(m.title for m in margins), "copula": copula.name}
            if copula.sign * sign >= 0 or all(other.sign * sign < 0 for other in copulas):
                return self._attempt(row, functools.partial(task_of, copula), formulas)
            self.advance(copula.name)
            held = "negative" if copula.sign < 0 else "positive"
            return row | {
                "converged": False,
                "note": f"skipped: it holds only {held} dependence, and tau is about {tau:.2f}",
            }

        # On tables of middling size, whole fits keep the threads busier than the parts of one pass do.
        if self.prepared.built.rows in _SIDE_BY_SIDE and isinstance(self.prepared.built.chunks, LocalPartitions):
            return self._ranked(list(LocalPartitions(copulas).results(row_of)))
        return self._ranked(list(map(row_of, copulas)))
