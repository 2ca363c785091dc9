"""The fitted model: a frozen value whose methods are thin doors to inference, plots and storage."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import attrs
import pandas as pd

from copulakit import plots
from copulakit._arguments import Seed, generator
from copulakit._files import PathLike
from copulakit.data.containers import TableLike, as_table
from copulakit.data.regions import RegionsLike
from copulakit.inference import (
    checks,
    components,
    contrasts,
    derivatives,
    effects,
    pooling,
    predictions,
    residuals,
    scores,
    significance,
    summaries,
)
from copulakit.inference.averages import tabulate
from copulakit.inference.boundaries import boundaries
from copulakit.inference.estimate import Estimate
from copulakit.inference.misfit import misfit
from copulakit.inference.questions import Question, read_levels
from copulakit.inference.simulation import simulate_fitted
from copulakit.inference.summaries import TrainingStatistics
from copulakit.storage.archive import read_model, write_model

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Exclude = str | Iterable[str | tuple[str, str]]
Conditions = Mapping[str, Any]
By = str | Sequence[str] | None
Of = str | float | Sequence[str] | Sequence[float] | Conditions
_OF_QUESTIONS = ("event", "given", "independent", "population", "predictive")


@attrs.frozen(eq=False, repr=False, slots=False)
class FittedModel:
    """A model from `copulakit.fit`, `copulakit.select` or `copulakit.load`.

    Methods that take `data` use the training table when it is None. They return one row for each row of
    the table, on its index, and a missing row where an input is missing. Those that take `by` can average
    within the groups of that column instead, with the prior weights if it is the training table. `interval` is a
    level such as 0.95, `exclude` lists terms to leave out, by label or as (parameter, label), and `rng` seeds any
    simulation.
    """

    _fitted: Estimate
    #: What a model file keeps in place of the training rows.
    _saved: TrainingStatistics | None = None
    _saved_misfit: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        if self._fitted.training and self._fitted.training.futures:
            # The rows will go when their client does, so keep now what a model file would.
            object.__setattr__(self, "_saved_misfit", tuple(self._misfit))
            object.__setattr__(self, "_saved", self._statistics)

    @property
    def _estimate(self) -> Estimate:
        training = self._fitted.training
        lost = training and any(not future.client or future.client.status != "running" for future in training.futures)
        return attrs.evolve(self._fitted, training=None) if lost else self._fitted

    @functools.cached_property
    def _statistics(self) -> TrainingStatistics:
        return self._saved or TrainingStatistics.of(self._estimate)

    @functools.cached_property
    def _misfit(self) -> Sequence[str]:
        return self._saved_misfit if self._saved else misfit(self._estimate)

    def __repr__(self) -> str:
        families = " + ".join(self.margins) + (f", {self.copula}" if self.copula is not None else "")
        return f"<FittedModel {families}: AIC {self.aic:.1f}{'' if self.converged else ', NOT CONVERGED'}>"

    @property
    def formulas(self) -> tuple[str, ...]:
        """The formulas, as they were given."""
        return self._estimate.record.formulas

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return tuple(response.name for response in self._estimate.responses)

    @property
    def margins(self) -> tuple[str, ...]:
        """The names of the margins."""
        return tuple(margin.name for margin in self._estimate.family.margins)

    @property
    def copula(self) -> str | dict[str, str] | None:
        """The name of the copula, those of a vine's by their edges, or None for one response."""
        return self._estimate.family.dependence.name

    @property
    def links(self) -> dict[str, str]:
        """The name of each parameter's link, in the order of the parameters."""
        return {parameter.name: parameter.linked.link.name for parameter in self._estimate.family.parameters}

    @property
    def converged(self) -> bool:
        """Whether the search reached an optimum."""
        return not self._estimate.record.failure

    @property
    def smoothing(self) -> str:
        """The estimator that was used: ``"aic"`` or ``"reml"``."""
        return self._estimate.record.smoothing

    @property
    def n_obs(self) -> int:
        """The number of rows that were used."""
        return self._estimate.record.n_obs

    @property
    def loglik(self) -> float:
        """The log-likelihood, without the penalty."""
        return self._estimate.record.loglik

    @property
    def edf(self) -> float:
        """The total effective degrees of freedom."""
        return float(self._estimate.edf.sum())

    @property
    def aic(self) -> float:
        """-2 loglik + 2 edf."""
        return summaries.information_criteria(self._estimate)[0]

    @property
    def bic(self) -> float:
        """-2 loglik + log(n_obs) edf."""
        return summaries.information_criteria(self._estimate)[1]

    @property
    def params(self) -> pd.Series:
        """Every coefficient, by (parameter, term)."""
        values = self._estimate.design.uncentred(self._estimate.coefficients)
        return pd.Series(values, index=significance.coefficient_index(self._estimate), name="estimate")

    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`: the inverse of the penalised information, with any corrections."""
        index = significance.coefficient_index(self._estimate)
        return pd.DataFrame(significance.user_covariance(self._estimate), index=index, columns=index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """The lower and upper ends of each coefficient's Wald interval, at the level 1 - `alpha`."""
        return significance.confidence_intervals(self._estimate, alpha)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The linear terms by (parameter, term): estimate, std_error, z and p_value."""
        return significance.coefficient_table(self._estimate)

    @property
    def smooths(self) -> pd.DataFrame:
        """The smooth terms by (parameter, term): edf, ref_df, statistic and p_value."""
        tests = self._saved.smooths if self._saved else significance.smooth_tests(self._estimate)
        return summaries.smooth_table(self._estimate, tests)

    @property
    def smoothing_parameters(self) -> pd.Series:
        """A tuple for each smooth by (parameter, term), with a value for each penalty on the scale of ``sp=``."""
        keys = [(equation.name, term.label) for equation, term, _ in self._estimate.design.placed() if term.smooth]
        values = [tuple(own.tolist()) for own in self._estimate.smoothing if own.size]
        return pd.Series(values, index=significance.indexed(keys), dtype=object)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The random effects by (parameter, term): std_dev on the link scale, and lower and upper at 95%."""
        rows = self._saved.components if self._saved else components.variance_components(self._estimate)
        return summaries.component_table(self._estimate, rows)

    def summary(self, *, rng: Seed = None) -> summaries.Summary:
        """The tables of every parameter, their averages, and the fit. Without `rng` it is always the same."""
        found = self._statistics
        if rng is not None and self._estimate.training:
            found = attrs.evolve(found, averages=predictions.averages(self._estimate, generator(rng)))
        return summaries.summarise(self._estimate, found)

    def check(self) -> checks.Check:
        """How the fit ended, parameters at a boundary, families that do not suit the data, and what to try."""
        at_boundary = self._saved.boundaries if self._saved else boundaries(self._estimate)
        return checks.check(self._estimate, at_boundary, self._misfit)

    def predict(
        self,
        data: TableLike = None,
        *,
        scale: Literal["response", "link"] = "response",
        by: By = None,
        interval: float | None = None,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """Each parameter and Kendall's tau, or with ``scale="link"`` the additive predictors.

        `interval` adds the columns ``NAME_lower`` and ``NAME_upper``.
        """
        return predictions.predict(self._estimate.excluding(exclude), data, scale, by=by, interval=interval, rng=rng)

    def probability(
        self,
        event: Conditions,
        data: TableLike = None,
        *,
        given: Conditions | None = None,
        independent: bool = False,
        by: By = None,
        pooled: bool = False,
        population: bool = False,
        interval: float | None = None,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The probability of an event, with the columns ``probability``, and ``lower`` and ``upper`` for an interval.

        `event` maps responses to (lower, upper), meaning lower < y <= upper with None for an open end, or to
        one value of a discrete response. `given` takes the same, or an exact value. An array gives each row
        its own number, but a list of two is a range. `independent` keeps the fitted margins and drops the copula.
        Where a vine has no closed form, the column ``error`` has the standard error of quasi-Monte Carlo.
        """
        table = self._answer(None, data, locals())
        return table.rename(columns={"probability_lower": "lower", "probability_upper": "upper"})

    def _answer(self, what: Any, data: Any, options: Mapping[str, Any]) -> pd.DataFrame:
        """From the keywords of the method that asks."""
        data, by, interval, rng = None if data is None else as_table(data), *map(options.get, ("by", "interval", "rng"))
        asked = {name: options[name] for name in _OF_QUESTIONS if name in options}
        question = Question.of(self._estimate.excluding(options["exclude"]), what, data, **asked)
        if options["pooled"]:
            return pooling.pooled(question, data, by, interval, rng)
        return tabulate(question.estimate, data, question.answers(), by, interval, rng)

    def mean(
        self,
        data: TableLike = None,
        *,
        given: Conditions | None = None,
        by: By = None,
        pooled: bool = False,
        population: bool = False,
        interval: float | None = None,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The mean of each response, or of each other one `given` values or ranges of some."""
        return self._answer({"": "mean"}, data, locals())

    def var(
        self,
        data: TableLike = None,
        *,
        given: Conditions | None = None,
        by: By = None,
        pooled: bool = False,
        population: bool = False,
        interval: float | None = None,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The variance of each response, or of each other one `given` values or ranges of some."""
        return self._answer({"": "variance"}, data, locals())

    def quantile(
        self,
        p: float | Sequence[float],
        data: TableLike = None,
        *,
        given: Conditions | None = None,
        by: By = None,
        pooled: bool = False,
        population: bool = False,
        predictive: bool = False,
        interval: float | None = None,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The quantile `p` of each response, or of each other one `given` values or ranges of some."""
        return self._answer(read_levels(p), data, locals())

    def contrast(
        self,
        changes: Mapping[str, tuple[Any, Any]],
        data: TableLike = None,
        *,
        of: Of = "mean",
        given: Conditions | None = None,
        by: By = None,
        population: bool = False,
        interval: float | None = 0.95,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The average effect of setting columns to one value and then to another.

        With ``{"treated": (0, 1)}`` it is the mean with that column at 1, less that at 0, averaged over the rows. All
        other columns stay as they are. The result has a row for each response: estimate, lower and upper.
        """
        effect = contrasts.Effect.of(self._estimate.excluding(exclude), of, data, by, given, population)
        return effect.contrast(changes, interval, rng)

    def slope(
        self,
        column: str,
        data: TableLike = None,
        *,
        of: Of = "mean",
        given: Conditions | None = None,
        by: By = None,
        population: bool = False,
        interval: float | None = 0.95,
        exclude: Exclude = (),
        rng: Seed = None,
    ) -> pd.DataFrame:
        """The average marginal effect of a numeric column: its derivative, through every term that holds it."""
        effect = contrasts.Effect.of(self._estimate.excluding(exclude), of, data, by, given, population)
        return effect.slope(column, interval, rng)

    def effect(self, parameter: str, term: str, data: TableLike = None, *, interval: float = 0.95) -> pd.DataFrame:
        """One term's part of its predictor: effect, std_error, lower and upper.

        Without `data`, it is on a grid over the term's variables, which are the first columns.
        """
        return effects.effect(self._estimate, parameter, term, data, interval)

    def residuals(
        self, data: TableLike = None, *, kind: Literal["quantile", "rosenblatt"] = "quantile", rng: Seed = 0
    ) -> pd.DataFrame:
        """Normalised quantile residuals, randomised for discrete, censored and rounded responses.

        With ``kind="rosenblatt"`` each is conditional on the responses before it, so that under the right
        copula the columns are independent. A response is always conditional on its treatments and selectors.
        """
        return residuals.residuals(self._estimate, data, kind, rng)

    def simulate(self, data: TableLike = None, *, rng: Seed = None) -> pd.DataFrame:
        """One draw of the responses for each row, before any censoring, rounding, truncation or selection.

        A response that is a covariate of another is drawn first, and that draw takes the place of its column.
        """
        return simulate_fitted(self._estimate, data, rng)

    def logpdf(self, data: TableLike = None) -> pd.Series:
        """Each row's log-likelihood, without its weight."""
        return scores.logpdf(self._estimate, data)

    def score_obs(self, data: TableLike = None) -> pd.DataFrame:
        """The gradient of each row's log-likelihood in `params`. On the training table it has the row's weight."""
        return derivatives.row_scores(self._estimate, data)

    def hessian(self, data: TableLike = None) -> pd.DataFrame:
        """The Hessian of the log-likelihood in `params`, summed over those rows, without the penalty."""
        return derivatives.hessian(self._estimate, data)

    def score(self, data: TableLike = None, *, which: str | Sequence[str] | None = None, rng: Seed = 0) -> pd.DataFrame:
        """Each row's log_score, crps for each response, and energy_score. Lower is better in all.

        `which` chooses among ``"log"``, ``"crps"`` and ``"energy"``. The first is far the quickest.
        """
        return scores.score(self._estimate, data, rng, which)

    def plot_effect(
        self,
        parameter: str,
        term: str,
        *,
        interval: float = 0.95,
        regions: RegionsLike = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """One term: a curve with its band and rug, a surface, its levels, or a map if there are polygons."""
        return plots.effects.plot_effect(self._estimate, parameter, term, interval=interval, regions=regions, ax=ax)

    def plot_effects(self, parameter: str | None = None, *, interval: float = 0.95, ax: Any = None) -> "Figure":
        """Every smooth, or those of one parameter. `ax` holds one axes for each."""
        return plots.effects.plot_effects(self._estimate, parameter, interval, ax)

    def plot_parameter(
        self,
        parameter: str,
        along: str,
        data: TableLike = None,
        *,
        at: Mapping[str, Any] | None = None,
        interval: float = 0.95,
        rng: Seed = 0,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A parameter or ``"tau"`` along one column. The others are at `at`, or at their median or mode in `data`."""
        return plots.parameters.plot_parameter(
            self._estimate, parameter, along, data, at=at, interval=interval, rng=rng, ax=ax
        )

    def plot_density(
        self,
        data: TableLike = None,
        *,
        at: Mapping[str, Any] | None = None,
        responses: Sequence[str] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Contours of the joint density where the covariates are `at`, or at their median or mode in `data`.

        In a vine, `responses` chooses two that its first tree joins.
        """
        return plots.parameters.plot_density(self._estimate, data, at or {}, ax, responses)

    def plot_trees(self, *, ax: Any = None) -> "Figure":
        """The trees of a vine, with each edge's family and mean tau. `ax` holds one axes for each tree."""
        return plots.vines.plot_trees(self._estimate, self._statistics.averages, ax)

    def plot_centiles(
        self,
        along: str,
        data: TableLike = None,
        *,
        response: str | None = None,
        p: Sequence[float] = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
        at: Mapping[str, Any] | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """The quantiles `p` of one response, by default the first, along a column and over the data.

        Other covariates are at `at`, or at their median or mode. Only rows with the levels in `at` are shown.
        The curves are those of the whole population of any random effect's groups, unless `at` names a group.
        """
        return plots.centiles.plot_centiles(self._estimate, along, data, response=response, p=p, at=at or {}, ax=ax)

    def plot_residuals(
        self,
        data: TableLike = None,
        *,
        kind: Literal["qq", "worm"] = "qq",
        along: str | None = None,
        rng: Seed = 0,
        ax: Any = None,
    ) -> "Figure":
        """A histogram and a normal Q-Q plot of each response's residuals, or with ``kind="worm"`` a worm plot.

        `along` is any column of the table. It gives the residuals against that column, or a worm plot for each of its
        quarters or levels. Bands are 95% pointwise. `ax` holds one axes for each panel.
        """
        return plots.residuals.plot_residuals(self._estimate, data, kind=kind, along=along, rng=rng, ax=ax)

    def plot_dependence(self, data: TableLike = None, *, rng: Seed = 0, ax: Any = None) -> "Figure":
        """The residuals against each other, then two checks of the copula by Rosenblatt's. `ax` holds three axes.

        For more than two responses it is a square grid of pairs, with Rosenblatt's residuals above the diagonal.
        """
        plot = plots.vines.plot_pairs if len(self.responses) > 2 else plots.residuals.plot_dependence
        return plot(self._estimate, data, rng, ax)

    def report(self, path: PathLike, data: TableLike = None) -> None:
        """Write one self-contained HTML page. A loaded model needs `data` for its residual checks."""
        from copulakit.report import write_report

        write_report(self._estimate, self._statistics, self.check(), path, data)

    def save(self, path: PathLike) -> None:
        """Write a model file, which `copulakit.load` reads. It holds no training rows.

        It does hold the levels of factors, and the knots of smooths, which are distinct values of their variables.
        """
        write_model(self._estimate, self._statistics, self._misfit, path)


def load(path: PathLike) -> FittedModel:
    """Read a model file that `FittedModel.save` wrote, in this release or any earlier one."""
    return FittedModel(*read_model(path))
