"""The fitted model's methods that draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from copulakit import plots
from copulakit._arguments import Seed
from copulakit.inference.estimate import Estimate
from copulakit.io.containers import TableLike
from copulakit.io.regions import RegionsLike
from copulakit.model.docstrings import shared
from copulakit.reporting.summary import TrainingStatistics

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PlotMethods:
    """The base of `FittedModel` that holds its plots."""

    @property
    def _estimate(self) -> Estimate:
        raise NotImplementedError

    @property
    def _statistics(self) -> TrainingStatistics:
        raise NotImplementedError

    @shared
    def plot_effect(
        self, parameter: str, term: str, *, interval: float = 0.95, regions: RegionsLike = None, ax: Axes | None = None
    ) -> Axes:
        """One term: a curve with its band and rug, a surface, its levels, or a map if there are polygons.

        Parameters
        ----------
        parameter, term
            The parameter's name and the term's label. The curves of ``s(x, by=g)`` for the levels of a factor are drawn
            together by their shared label, ``"s(x):g"``.
        $interval
        regions
            Polygons for the term's levels, as for `copulakit.plot_map`. The default is any that its field was fitted
            with, which a loaded model lacks.
        $ax

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = ck.fit("weight ~ sex + s(gained, by=sex)", ck.load_births(), "logistic")
        >>> axes = fit.plot_effect("mu", "s(gained):sex")
        """
        return plots.effects.plot_effect(self._estimate, parameter, term, interval=interval, regions=regions, ax=ax)

    @shared
    def plot_effects(self, parameter: str | None = None, *, interval: float = 0.95, ax: Any = None) -> Figure:
        """Every smooth, as `plot_effect` draws it.

        Parameters
        ----------
        parameter
            Draw only this parameter's smooths.
        $interval $ax

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each smooth. The curves for the levels of a ``by=`` factor share one.

        Examples
        --------
        >>> figure = ck.fit("weight ~ s(gained) + s(mage)", ck.load_births(), "logistic").plot_effects()
        """
        return plots.effects.plot_effects(self._estimate, parameter, interval, ax)

    @shared
    def plot_parameter(
        self,
        parameter: str,
        along: str,
        data: TableLike = None,
        *,
        at: Mapping[str, Any] | None = None,
        interval: float = 0.95,
        rng: Seed = 0,
        ax: Axes | None = None,
    ) -> Axes:
        """A parameter along one column, with its intervals.

        Parameters
        ----------
        parameter
            Its name, or that of a Kendall's tau: ``"tau"``, or in a vine such as ``"tau1_3"``.
        along
            A covariate.
        $data $at $interval $rng $ax

        Returns
        -------
        matplotlib.axes.Axes

        $examples
        >>> axes = fit.plot_parameter("mu2", "mage")
        """
        return plots.parameters.plot_parameter(
            self._estimate, parameter, along, data, at=at, interval=interval, rng=rng, ax=ax
        )

    @shared
    def plot_density(
        self,
        data: TableLike = None,
        *,
        at: Mapping[str, Any] | None = None,
        responses: Sequence[str] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Contours of the joint density of two responses, at one value of the covariates. A discrete one gets cells.

        Parameters
        ----------
        $data $at
        responses
            In a vine, two that its first tree joins. The default is those of its first edge.
        $ax

        Returns
        -------
        matplotlib.axes.Axes

        $examples
        >>> axes = fit.plot_density(at={"habit": "smoker"})
        """
        return plots.parameters.plot_density(self._estimate, data, at or {}, ax, responses)

    @shared
    def plot_trees(self, *, ax: Any = None) -> Figure:
        """The trees of a vine, with each edge's family and mean tau.

        Parameters
        ----------
        $ax

        Returns
        -------
        matplotlib.figure.Figure
            A panel for each tree, up to the last that has a copula.

        Examples
        --------
        >>> fit = ck.fit(["gained ~ 1", "weight ~ 1", "weeks ~ 1"], ck.load_births(), ["normal"] * 3, "gaussian")
        >>> figure = fit.plot_trees()
        """
        return plots.vines.plot_trees(self._estimate, self._statistics.averages, ax)

    @shared
    def plot_centiles(
        self,
        along: str,
        data: TableLike = None,
        *,
        response: str | None = None,
        p: Sequence[float] = (0.03, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97),
        at: Mapping[str, Any] | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Quantiles of one response along a column, over the data.

        Only rows with the levels in `at` are shown. The curves are those of the whole population of any random
        effect's groups, unless `at` names a group.

        Parameters
        ----------
        along
            A covariate that holds numbers or dates.
        $data
        response
            Its name. The default is the first.
        p
            The levels of the quantiles.
        $at $ax

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = ck.fit(["weight ~ weeks + sex", "sigma ~ weeks"], ck.load_births(), "normal")
        >>> axes = fit.plot_centiles("weeks", p=[0.1, 0.5, 0.9], at={"sex": "female"})
        """
        return plots.centiles.plot_centiles(self._estimate, along, data, response=response, p=p, at=at or {}, ax=ax)

    @shared
    def plot_residuals(
        self,
        data: TableLike = None,
        *,
        kind: Literal["qq", "worm"] = "qq",
        along: str | None = None,
        rng: Seed = 0,
        ax: Any = None,
    ) -> Figure:
        """Check the margins by each response's quantile residuals. Bands are 95% pointwise.

        Parameters
        ----------
        $data
        kind
            ``"qq"`` gives each response a histogram and a normal Q-Q plot, and ``"worm"`` a worm plot.
        along
            Any column of the table. With ``"qq"`` each response has one panel instead, of its residuals against that
            column. With ``"worm"`` it has one for each of the column's quarters, or of at most 12 levels.
        $rng $ax

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = ck.fit("weight ~ sex", ck.load_births(), "logistic").plot_residuals(kind="worm", along="habit")
        """
        return plots.residuals.plot_residuals(self._estimate, data, kind=kind, along=along, rng=rng, ax=ax)

    @shared
    def plot_dependence(self, data: TableLike = None, *, rng: Seed = 0, ax: Any = None) -> Figure:
        """Check the copula by the residuals.

        Parameters
        ----------
        $data $rng $ax

        Returns
        -------
        matplotlib.figure.Figure
            Three panels: the residuals against each other, then two checks by Rosenblatt's. For more than two responses
            it is a square grid of pairs, with Rosenblatt's residuals above the diagonal.

        $examples
        >>> figure = fit.plot_dependence()
        """
        plot = plots.vines.plot_pairs if len(self._estimate.responses) > 2 else plots.residuals.plot_dependence
        return plot(self._estimate, data, rng, ax)
