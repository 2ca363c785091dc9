"""The fitted model: a frozen value whose methods delegate to inference, prediction, plots and storage."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import attrs
import pandas as pd

from copulakit import diagnostics, prediction
from copulakit._arguments import Seed, generator
from copulakit._files import PathLike
from copulakit.diagnostics.boundaries import boundaries
from copulakit.inference.coefficients import (
    coefficient_index,
    coefficient_table,
    confidence_intervals,
    covariance_table,
    indexed,
)
from copulakit.inference.estimate import Estimate
from copulakit.inference.smooth_tests import smooth_tests
from copulakit.inference.variance_components import variance_components
from copulakit.io.containers import TableLike
from copulakit.model.docstrings import shared
from copulakit.model.plotting import PlotMethods
from copulakit.prediction.parameters import averages, predict
from copulakit.reporting.check import Check, check_model
from copulakit.reporting.summary import (
    Summary,
    TrainingStatistics,
    component_table,
    information_criteria,
    smooth_table,
    summarise,
)

Exclude = str | Iterable[str | tuple[str, str]]
Conditions = Mapping[str, Any]
By = str | Sequence[str] | None
Of = str | float | Sequence[str] | Sequence[float] | Conditions


@shared
@attrs.frozen(eq=False, repr=False, slots=False)
class FittedModel(PlotMethods):
    """A model from `copulakit.fit`, `copulakit.select` or `copulakit.load`. It is not constructed directly.

    Methods that answer row by row return one row for each row of the table, on its index, and a missing row where an
    input is missing.

    A row may be of a group that a random effect has not seen. `mean`, `var`, `quantile` and `probability` then
    integrate over that effect, and `simulate` draws it. `predict`, `logpdf` and `score` take it as zero.

    $examples
    >>> fit.converged, fit.n_obs, round(fit.aic)
    (True, 981, 7353)
    """

    _fitted: Estimate
    #: What a model file keeps in place of the training rows.
    _saved: TrainingStatistics | None = None
    _saved_lack_of_fit: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        if self._fitted.training and self._fitted.training.futures:
            # The rows will go when their client does, so keep now what a model file would.
            object.__setattr__(self, "_saved_lack_of_fit", tuple(self._lack_of_fit))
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
    def _lack_of_fit(self) -> Sequence[str]:
        if self._saved:
            return self._saved_lack_of_fit
        return [finding.text for finding in diagnostics.lack_of_fit.lack_of_fit(self._estimate)]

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
        return information_criteria(self._estimate)[0]

    @property
    def bic(self) -> float:
        """-2 loglik + log(n_obs) edf."""
        return information_criteria(self._estimate)[1]

    @property
    def params(self) -> pd.Series:
        """Every coefficient, by (parameter, term)."""
        values = self._estimate.design.uncentred(self._estimate.coefficients)
        return pd.Series(values, index=coefficient_index(self._estimate), name="estimate")

    @shared
    def cov_params(self) -> pd.DataFrame:
        """The covariance of `params`: the inverse of the penalised information, with any corrections.

        Returns
        -------
        pandas.DataFrame
            Its rows and columns are by (parameter, term).

        $examples
        >>> fit.cov_params().loc["mu1", "mu1"].round(4)
        term             Intercept  habit[T.smoker]
        term
        Intercept           0.0017          -0.0012
        habit[T.smoker]    -0.0012           0.0118
        """
        return covariance_table(self._estimate)

    @shared
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each coefficient's Wald interval.

        Parameters
        ----------
        alpha
            The level is 1 - `alpha`.

        Returns
        -------
        pandas.DataFrame
            The columns ``lower`` and ``upper``, by (parameter, term).

        $examples
        >>> fit.conf_int().loc["mu1"].round(2)
                         lower  upper
        term
        Intercept         7.17   7.33
        habit[T.smoker]  -0.56  -0.14
        """
        return confidence_intervals(self._estimate, alpha)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The linear terms by (parameter, term): estimate, std_error, z and p_value."""
        return coefficient_table(self._estimate)

    @property
    def smooths(self) -> pd.DataFrame:
        """The smooth terms by (parameter, term): edf, ref_df, statistic and p_value."""
        tests = self._saved.smooths if self._saved else smooth_tests(self._estimate)
        return smooth_table(self._estimate, tests)

    @property
    def smoothing_parameters(self) -> pd.Series:
        """A tuple for each smooth by (parameter, term), with a value for each penalty on the scale of ``sp=``."""
        terms = zip(self._estimate.design.term_slices(), self._estimate.term_rho)
        found = {(eq.name, t.label): t.prior.smoothing_parameters(rho) for (eq, t, _), rho in terms if t.smooth}
        return pd.Series([tuple(x.tolist()) for x in found.values()], index=indexed(list(found)), dtype=object)

    @property
    def variance_components(self) -> pd.DataFrame:
        """The random effects by (parameter, term): std_dev on the link scale, and lower and upper at 95%."""
        rows = self._saved.components if self._saved else variance_components(self._estimate)
        return component_table(self._estimate, rows)

    @shared
    def summary(self, *, rng: Seed = None) -> Summary:
        """The tables of every parameter, their averages, and the fit.

        Parameters
        ----------
        rng
            A seed for the averages' intervals. Without it, or for a loaded model, the summary is always the same.

        Returns
        -------
        Summary

        $examples
        >>> fit.summary().averages["estimate"].round(2)
        sigma1    0.73
        sigma2    2.06
        theta     0.91
        tau       0.31
        Name: estimate, dtype: float64
        """
        found = self._statistics
        if rng is not None and self._estimate.training:
            found = attrs.evolve(found, averages=averages(self._estimate, generator(rng)))
        return summarise(self._estimate, found)

    @shared
    def check(self) -> Check:
        """How the fit ended, parameters at a boundary, families that do not suit the data, and what to try.

        Returns
        -------
        Check

        $examples
        >>> check = fit.check()
        >>> check.converged, check.boundary
        (True, ())
        """
        at_boundary = self._saved.boundaries if self._saved else boundaries(self._estimate)
        return check_model(self._estimate, at_boundary, self._lack_of_fit)

    @shared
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
        """Each parameter and Kendall's tau. The random effect of a group that the model has not seen is zero.

        Parameters
        ----------
        $data
        scale
            ``"link"`` gives the additive predictors instead, and no tau.
        $by $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            A column for each, by row or by group. `interval` adds ``NAME_lower`` and ``NAME_upper``.

        $examples
        >>> fit.predict({"habit": ["nonsmoker", "smoker"], "mage": [30, 30]}).round(2)
            mu1    mu2  sigma1  sigma2  theta   tau
        0  7.25  39.79    0.73    2.06   0.91  0.31
        1  6.90  39.79    0.73    2.06   0.91  0.31
        """
        return predict(self._estimate.excluding(exclude), data, scale, by=by, interval=interval, rng=rng)

    @shared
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
        """The probability of an event.

        Parameters
        ----------
        event
            Maps responses to (lower, upper), meaning lower < y <= upper with None for an open end, or to one value of
            a discrete response. An array gives each row its own number, but a list of two is a range.
        $data $given
        independent
            Keep the fitted margins and drop the copula.
        $by $pooled $population $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            The column ``probability``, by row or by group. `interval` adds ``lower`` and ``upper``. Where a vine has no
            closed form, ``error`` has the standard error of quasi-Monte Carlo.

        $examples
        >>> fit.probability({"weight": (None, 5.5), "weeks": (None, 37)}, by="habit").round(3)
                   probability
        habit
        nonsmoker        0.063
        smoker           0.086
        """
        target = self._target(data, given, population, exclude, independent=independent)
        table = target.answer(target.probability(event), by, pooled, interval, rng)
        return table.rename(columns={"probability_lower": "lower", "probability_upper": "upper"})

    def _target(
        self, data: TableLike, given: Any, population: bool, exclude: Exclude, **options: bool
    ) -> prediction.target.Target:
        return prediction.target.Target.of(self._estimate.excluding(exclude), data, given, population, **options)

    @shared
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
        """The mean of each response, or of each other one `given` values or ranges of some.

        Parameters
        ----------
        $data $given $by $pooled $population $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            A column for each response, by row or by group. `interval` adds ``NAME_lower`` and ``NAME_upper``. Where a
            vine has no closed form, ``NAME_error`` has the standard error of quasi-Monte Carlo.

        $examples
        >>> fit.mean({"habit": ["nonsmoker", "smoker"], "mage": [30, 30]}, given={"weeks": 36}).round(2)
           weight
        0    6.62
        1    6.27
        """
        target = self._target(data, given, population, exclude)
        return target.answer(target.each(prediction.functionals.Mean), by, pooled, interval, rng)

    @shared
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
        """The variance of each response, or of each other one `given` values or ranges of some.

        Parameters
        ----------
        $data $given $by $pooled $population $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            Laid out as for `mean`.

        $examples
        >>> fit.var(by=[]).round(2)  # the average of the rows' variances
             weight  weeks
        all    1.76   6.99
        >>> fit.var(pooled=True).round(2)  # plus the variance of their means
             weight  weeks
        all    1.78    7.0
        """
        target = self._target(data, given, population, exclude)
        return target.answer(target.each(prediction.functionals.Variance), by, pooled, interval, rng)

    @shared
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
        """Quantiles of each response, or of each other one `given` values or ranges of some.

        Parameters
        ----------
        p
            A level strictly between 0 and 1, or a list of levels.
        $data $given $by $pooled $population
        predictive
            Take the uncertainty of the estimate into the distribution, so that two quantiles are a prediction interval.
        $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            Laid out as for `mean`. A list of levels gives columns such as ``weight_0.1``.

        $examples
        >>> fit.quantile([0.1, 0.9], {"habit": ["smoker"], "mage": [30]}, predictive=True).round(1)
           weight_0.1  weight_0.9  weeks_0.1  weeks_0.9
        0         5.3         8.5       35.1       41.5
        """
        target = self._target(data, given, population, exclude, predictive=predictive)
        return target.answer(target.quantiles(p), by, pooled, interval, rng)

    @shared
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
        """The average effect of setting columns to one value and then to another. All other columns stay as they are.

        Parameters
        ----------
        changes
            Maps columns to (before, after). With ``{"treated": (0, 1)}`` the effect is the quantity with that column
            at 1, less that at 0, averaged over the rows.
        $data $of $given $by $population $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            A row for each response, level, event or parameter, within each group of `by`. The columns are ``estimate``,
            and ``lower`` and ``upper`` unless `interval` is None.

        $examples
        >>> fit.contrast({"habit": ("nonsmoker", "smoker")}, interval=None).round(2)
                  estimate
        response
        weight       -0.35
        weeks         0.00
        """
        effect = prediction.contrasts.Effect.of(self._estimate.excluding(exclude), of, data, by, given, population)
        return effect.contrast(changes, interval, rng)

    @shared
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
        """The average marginal effect of a numeric column: the derivative in it, through every term that holds it.

        Parameters
        ----------
        column
            The column's name.
        $data $of $given $by $population $interval $exclude $rng

        Returns
        -------
        pandas.DataFrame
            Laid out as for `contrast`.

        $examples
        >>> fit.slope("mage", of={"weeks": (None, 37)}, interval=None).round(4)
                     estimate
        event
        probability    0.0013
        """
        effect = prediction.contrasts.Effect.of(self._estimate.excluding(exclude), of, data, by, given, population)
        return effect.slope(column, interval, rng)

    @shared
    def effect(self, parameter: str, term: str, data: TableLike = None, *, interval: float = 0.95) -> pd.DataFrame:
        """One term's part of its predictor.

        Parameters
        ----------
        parameter, term
            The parameter's name and the term's label, such as ``"mu1"`` and ``"s(x)"``.
        data
            The rows to take it on. The default is a grid over the term's variables.
        $interval

        Returns
        -------
        pandas.DataFrame
            The columns ``effect``, ``std_error``, ``lower`` and ``upper``. On a grid, the term's variables come first.

        $examples
        >>> fit.effect("mu2", "mage", {"mage": [20, 40]}).round(2)
           effect  std_error  lower  upper
        0   -0.27       0.21  -0.68   0.15
        1   -0.53       0.43  -1.37   0.30
        """
        return prediction.term_effects.effect(self._estimate, parameter, term, data, interval)

    @shared
    def residuals(
        self, data: TableLike = None, *, kind: Literal["quantile", "rosenblatt"] = "quantile", rng: Seed = 0
    ) -> pd.DataFrame:
        """Normalised quantile residuals, randomised for discrete, censored and rounded responses.

        Parameters
        ----------
        $data
        kind
            With ``"rosenblatt"`` each is conditional on the responses before it, so that under the right copula the
            columns are independent. A response is always conditional on its treatments and selectors.
        $rng

        Returns
        -------
        pandas.DataFrame
            A column for each response.

        $examples
        >>> fit.residuals(births.head(2)).round(2)
           weight  weeks
        0   -0.25  -0.73
        1    1.28   0.98
        """
        return diagnostics.residuals.residuals(self._estimate, data, kind, rng)

    @shared
    def simulate(self, data: TableLike = None, *, rng: Seed = None) -> pd.DataFrame:
        """One draw of the responses for each row, before any censoring, rounding, truncation or selection.

        A response that is a covariate of another is drawn first, and that draw takes the place of its column. A group
        that the model has not seen gets one draw of its random effects, which its rows share.

        Parameters
        ----------
        $data $rng

        Returns
        -------
        pandas.DataFrame
            A column for each response.

        $examples
        >>> fit.simulate(births.head(2), rng=1).round(1)
           weight  weeks
        0     7.8   39.9
        1     7.5   36.4
        """
        return prediction.simulation.simulate_fitted(self._estimate, data, rng)

    @shared
    def logpdf(self, data: TableLike = None) -> pd.Series:
        """Each row's log-likelihood, without its weight. The random effect of an unseen group is zero.

        Parameters
        ----------
        $data

        Returns
        -------
        pandas.Series

        $examples
        >>> fit.logpdf(births.head(2)).round(2).tolist()
        [-3.28, -3.61]
        """
        return diagnostics.scoring_rules.logpdf(self._estimate, data)

    @shared
    def score_obs(self, data: TableLike = None) -> pd.DataFrame:
        """The gradient of each row's log-likelihood in `params`. On the training table it has the row's weight.

        Parameters
        ----------
        $data

        Returns
        -------
        pandas.DataFrame
            A column for each coefficient, by (parameter, term).

        $examples
        >>> fit.score_obs(births.head(2))["mu2"].round(2)
        term  Intercept   mage
        0         -0.44 -14.83
        1          0.28   8.54
        """
        return diagnostics.derivatives.row_scores(self._estimate, data)

    @shared
    def hessian(self, data: TableLike = None) -> pd.DataFrame:
        """The Hessian of the log-likelihood in `params`, summed over the rows of `score_obs`, without the penalty.

        Parameters
        ----------
        $data

        Returns
        -------
        pandas.DataFrame
            Its rows and columns are by (parameter, term).

        $examples
        >>> fit.hessian().loc["mu1", "mu1"].round()
        term             Intercept  habit[T.smoker]
        term
        Intercept           -875.0            -95.0
        habit[T.smoker]      -95.0            -95.0
        """
        return diagnostics.derivatives.hessian(self._estimate, data)

    @shared
    def score(self, data: TableLike = None, *, which: str | Sequence[str] | None = None, rng: Seed = 0) -> pd.DataFrame:
        """Each row's proper scores. Lower is better in all. The random effect of an unseen group is zero.

        Parameters
        ----------
        $data
        which
            One or several of ``"log"``, ``"crps"`` and ``"energy"``. The default is all. The first is far the quickest.
        $rng

        Returns
        -------
        pandas.DataFrame
            The columns ``log_score``, ``crps_NAME`` for each response, and ``energy_score`` if there are several.

        $examples
        >>> fit.score(births.head(2), which=["log", "crps"]).round(2)
           log_score  crps_weight  crps_weeks
        0       3.28         0.31        1.14
        1       3.61         1.03        1.25
        """
        return diagnostics.scoring_rules.score(self._estimate, data, rng, which)

    def report(self, path: PathLike, data: TableLike = None) -> None:
        """Write one self-contained HTML page.

        Parameters
        ----------
        path
            The file to write.
        data
            The rows for the residual checks. The default is the training table, so a loaded model needs it for those.

        Examples
        --------
        >>> ck.fit("weight ~ 1", ck.load_births(), "logistic").report("births.html")
        """
        from copulakit.html_report import write_report

        write_report(self._estimate, self._statistics, self.check(), path, data)

    def save(self, path: PathLike) -> None:
        """Write a model file, which `copulakit.load` reads. It holds no training rows.

        It does hold the levels of factors, and the knots of smooths, which are distinct values of their variables.

        Parameters
        ----------
        path
            The file to write.

        Examples
        --------
        >>> ck.fit("weight ~ habit", ck.load_births(), "logistic").save("births.model")
        """
        from copulakit.storage.archive import write_model

        write_model(self._estimate, self._statistics, self._lack_of_fit, path)


def load(path: PathLike) -> FittedModel:
    """Read a model file that `FittedModel.save` wrote, in this release or any earlier one.

    Parameters
    ----------
    path
        The file to read.

    Returns
    -------
    FittedModel
        It has no training rows, so methods that need rows must be given `data`.

    Examples
    --------
    >>> ck.fit("weight ~ habit", ck.load_births(), "logistic").save("births.model")
    >>> ck.load("births.model").mean({"habit": ["smoker"]}).round(2)
       weight
    0     6.9
    """
    from copulakit.storage.archive import read_model

    return FittedModel(*read_model(path))
