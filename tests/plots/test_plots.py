"""What the plots draw."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from copulakit.plots import canvas

SQUARES = {
    f"r{i}{j}": {"type": "Polygon", "coordinates": [[[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1], [i, j]]]}
    for i in range(3)
    for j in range(2)
}
FORMULAS = [
    'a ~ s(x) + te(u, v, k=c(3, 3)) + s(area, bs="mrf") + g + z',
    'b ~ s(day, k=5) + s(x, by=g, k=4) + s(id, bs="re") + s(u, by=z, k=4) + s(u, v, k=8) + g:v',
    "theta ~ s(x, k=4) + g",
]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 500
    table = pd.DataFrame(rng.random((n, 4)), columns=list("xuvz"))
    area, days, ids = rng.integers(6, size=n), rng.integers(700, size=n), rng.integers(30, size=n)
    table = table.assign(area=np.array(list(SQUARES))[area], g=rng.choice(["p", "q"], n), id=ids)
    table["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D")
    values = {"mu1": np.sin(6 * table.x) + 3 * table.u * table.v + area / 3, "mu2": np.sin(days / 150) + ids % 3 / 3}
    drawn = ck.simulate(values | {"sigma1": 0.5, "sigma2": 0.5, "theta": 8 * table.x - 2}, ("N", "N"), "frank", rng=rng)
    return table.assign(a=drawn.y1, b=drawn.y2)


@pytest.fixture(scope="module")
def fit(data):
    return ck.fit(FORMULAS, data, ("normal", "normal"), "frank", regions={"area": SQUARES}, smoothing="reml")


@pytest.fixture(scope="module")
def loaded(fit, tmp_path_factory):
    fit.save(path := tmp_path_factory.mktemp("plots") / "model")
    return ck.load(path)


def line(axes, marker="None"):
    """The longest line with this marker."""
    return max((each for each in axes.lines if each.get_marker() == marker), key=lambda each: len(each.get_xdata()))


def assert_band(axes, middle, lower, upper):
    assert_allclose(line(axes).get_ydata(), middle)
    assert_allclose(np.unique(axes.collections[0].get_paths()[0].vertices[:, 1]), np.unique([lower, upper]))


def test_a_smooth_has_its_curve_band_rug_and_edf(fit, data, ax):
    assert fit.plot_effect("mu1", "s(x)", interval=0.8, ax=ax) is ax
    table = fit.effect("mu1", "s(x)", interval=0.8)
    assert_band(ax, table.effect, table.lower, table.upper)
    assert_allclose(line(ax).get_xdata(), table.x)
    assert_allclose(line(ax, "|").get_xdata(), np.sort(data.x))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", f"s(x), edf {fit.smooths.edf['mu1', 's(x)']:.2f}")
    assert pyplot.get_fignums() == []


def test_the_rug_of_a_smooth_by_level_holds_only_that_level(fit, data, ax):
    fit.plot_effect("mu2", next(term for term in fit.smooths.loc["mu2"].index if "q" in term), ax=ax)
    assert_allclose(line(ax, "|").get_xdata(), np.sort(data.x[data.g == "q"]))


def test_the_curves_of_a_factors_levels_share_a_panel(fit, ax):
    fit.plot_effect("mu2", "s(x):g", ax=ax)
    assert [text.get_text()[0] for text in ax.get_legend().texts] == ["p", "q"]
    for curve, level in zip(ax.lines[1:], "pq", strict=True):
        expected = fit.effect("mu2", f"s(x):g{level}", {"x": curve.get_xdata(), "g": level}).effect
        assert_allclose(curve.get_ydata(), expected, atol=1e-9)


@pytest.mark.parametrize(
    ("margin", "title"),
    [
        ("gamma", "mean of t (mu)\nlog scale"),
        ("fisk", "median of t (mu)\nlog scale"),
        ("weibull", "mu of t\nlog scale"),
    ],
)
def test_a_title_calls_mu_the_mean_only_where_it_is(mixed_data, margin, title, ax):
    assert ck.fit("t ~ x", mixed_data, margin).plot_effect("mu", "x", ax=ax).get_title() == title


@pytest.mark.parametrize("levels", [["Black", "Hispanic", "Mexican", "Other", "White"], list(range(1000, 1025))])
def test_the_labels_of_levels_are_turned_to_keep_apart(levels):
    data = {"y": np.random.default_rng(0).normal(size=100), "g": np.resize(levels, 100)}
    axes = ck.fit("y ~ factor(g)", data, "normal").plot_effect("mu", "factor(g)", ax=Figure((3.5, 3)).subplots())
    assert axes.get_xticklabels()[0].get_rotation() == (45 if len(levels) == 5 else 90)


def test_a_character_that_the_default_font_lacks_is_drawn_in_another(data):
    # Among the fonts that come with matplotlib, only STIX has this script g.
    figure = ck.fit("a ~ s(`\u210a`, k=4)", data.rename(columns={"x": "\u210a"}), "normal").plot_effects()
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].xaxis.label.get_fontfamily()) > 1


def test_a_notebook_draws_a_figure_once(fit, monkeypatch):
    figure = fit.plot_effects("theta")
    assert (figure._repr_mimebundle_(), pyplot.get_fignums()) == (None, [figure.number])
    monkeypatch.setattr(canvas, "get_backend", lambda: "module://matplotlib_inline.backend_inline")
    assert (figure._repr_mimebundle_(), pyplot.get_fignums()) == (None, [])


def test_rows_are_sampled_at_random():
    alternating = pd.DataFrame({"arm": np.arange(8000) % 2})
    assert canvas.some_rows(alternating, 4000).arm.mean() == pytest.approx(0.5, abs=0.03)


def test_centile_curves_lie_over_the_rows_of_their_level(data, ax):
    fit = ck.fit(["b ~ 1", "a ~ s(x) + g + s(id, bs='re')"], data, ("normal", "normal"), "frank")
    points, *curves = fit.plot_centiles("x", response="a", p=[0.1, 0.9], at={"g": "q"}, ax=ax).lines
    assert_allclose(points.get_xydata(), data.loc[data.g == "q", ["x", "a"]])
    expected = fit.quantile([0.9, 0.1], {"x": curves[0].get_xdata(), "g": "q", "id": -1})
    assert_allclose([curve.get_ydata() for curve in curves], expected[["a_0.9", "a_0.1"]].T)
    assert ([text.get_text() for text in ax.get_legend().texts], ax.get_title()) == (["90%", "10%"], "g\xa0=\xa0q")
    with pytest.raises(ValueError, match="holds levels"):
        fit.plot_centiles("g")


def test_a_worm_plot_is_a_detrended_quantile_plot_with_its_band(normal_fit, normal_data):
    grid = normal_fit.plot_residuals(kind="worm", along="g").axes
    assert [axes.get_title() for axes in grid] == ["g: p", "g: q", "g: r"] * 2
    values = np.sort(normal_fit.residuals().b[normal_data.g == "q"])
    ranks = np.arange(1, len(values) + 1)
    x = stats.norm.ppf((ranks - 0.5) / len(values))
    assert_allclose(line(grid[4], ".").get_data(), [x, values - x], atol=1e-12)
    band = stats.norm.ppf(stats.beta.ppf([[0.025], [0.975]], ranks, ranks[::-1])) - x
    assert_allclose(np.unique(grid[4].collections[0].get_paths()[0].vertices[:, 1]), np.unique(band), atol=1e-9)


def test_residuals_along_a_column_show_a_term_that_is_missing(normal_data):
    data = normal_data.assign(a=normal_data.a.where(normal_data.index % 9 > 0))
    fit = ck.fit("a ~ 1", data, "normal")
    (axes,) = fit.plot_residuals(along="x").axes
    assert_allclose(line(axes, ".").get_xydata(), pd.concat([data.x, fit.residuals()], axis=1).dropna())
    medians = [each for each in axes.lines if each.get_marker() == "o"][1].get_ydata()
    assert medians[0] < -0.5 and medians[-1] > 0.5


def test_dates_stay_dates(fit, loaded, data):
    for model in (fit, loaded):
        for axes in (model.plot_effect("mu2", "s(day)"), model.plot_parameter("mu2", "day", data)):
            assert list(pd.to_datetime(line(axes).get_xdata())[[0, -1]]) == [data.day.min(), data.day.max()]


def test_a_factor_has_a_named_whisker_for_each_level(fit, ax):
    fit.plot_effect("mu1", "g", ax=ax)
    table = fit.effect("mu1", "g")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["p", "q"]
    assert_allclose(line(ax, "o").get_ydata(), table.effect)
    assert_allclose(np.array(ax.collections[0].get_segments())[:, :, 1], table[["lower", "upper"]])


def test_many_random_effects_are_sorted(fit, ax):
    fit.plot_effect("mu2", "s(id)", ax=ax)
    assert_allclose(line(ax, "o").get_ydata(), np.sort(fit.effect("mu2", "s(id)").effect))


def test_a_slope_for_each_level_is_a_named_line(fit, ax):
    fit.plot_effect("mu2", "g:v", ax=ax)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["p", "q"]


@pytest.mark.parametrize(("parameter", "term"), [("mu1", "te(u,v)"), ("mu2", "s(u,v)")])
def test_the_contours_of_a_surface_lie_at_their_levels(fit, ax, parameter, term):
    filled = fit.plot_effect(parameter, term, ax=ax).collections[0]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("u", "v")
    step = filled.levels[1] - filled.levels[0]
    for level, path in zip(filled.levels, filled.get_paths()):
        if len(path.vertices):
            effect = fit.effect(parameter, term, pd.DataFrame(path.vertices, columns=["u", "v"])).effect
            assert effect.between(level - step / 10, level + 1.1 * step).all()


def test_a_surface_of_three_variables_says_where_the_third_is_held(data, ax):
    fit = ck.fit("a ~ te(u, v, day, k=c(3, 3, 3))", data, "normal", smoothing="reml")
    assert "day = 2020-12" in fit.plot_effect("mu", "te(u,v,day)", ax=ax).get_title()


def test_a_field_is_a_map_where_there_are_polygons(fit, loaded):
    expected = fit.effect("mu1", "s(area)").effect
    for axes in (fit.plot_effect("mu1", "s(area)"), loaded.plot_effect("mu1", "s(area)", regions=SQUARES)):
        assert_allclose(axes.collections[0].get_array(), expected)
    assert_allclose(line(loaded.plot_effect("mu1", "s(area)"), "o").get_ydata(), expected)


def test_every_smooth_gets_a_panel(fit, loaded):
    for model in (fit, loaded):
        titles = [axes.get_title() for axes in model.plot_effects().axes if axes.get_title()]
        means = ["mean of a (mu1)\nnatural scale"] * 3 + ["mean of b (mu2)\nnatural scale"] * 5
        assert titles == [*means, "theta of the copula\nnatural scale"]
    figure = Figure()
    assert fit.plot_effects("theta", ax=figure.subplots()) is figure
    with pytest.raises(ValueError, match="3 matplotlib axes"):
        fit.plot_effects("mu1", ax=figure.axes)
    with pytest.raises(ValueError, match="no smooth terms"):
        fit.plot_effects("sigma1")


@pytest.mark.parametrize("parameter", ["theta", "tau"])
def test_a_parameter_along_a_covariate_is_its_prediction(fit, loaded, parameter):
    for model in (fit, loaded):
        axes = model.plot_parameter(parameter, "x", at={"g": "q"}, interval=0.9)
        table = fit.predict(
            {"x": line(axes).get_xdata(), "g": ["q"] * 400},
            interval=0.9,
            exclude=[*[key for key in fit.smooths.index if key[0] != "theta"], "z", "g:v"],
        )
        assert_band(axes, *[table[parameter + end] for end in ("", "_lower", "_upper")])


def test_a_parameter_along_a_factor_holds_the_rest_at_their_medians(fit, data, ax):
    fit.plot_parameter("theta", "g", ax=ax)
    expected = fit.predict(data[:2].assign(g=["p", "q"], x=data.x.median())).theta
    assert_allclose(line(ax, "o").get_ydata(), expected, atol=0.05)


def test_a_loaded_model_asks_for_the_data_that_a_plot_needs(loaded, data):
    for plot in (loaded.plot_residuals, loaded.plot_dependence, loaded.plot_density):
        with pytest.raises(ValueError, match="data="):
            plot()
        assert plot(data).figure.axes[0].has_data()


def test_density_contours_enclose_the_shares_on_their_labels(normal_fit, ax):
    contours = normal_fit.plot_density(at={"x": 0.5}, ax=ax).collections[0]
    p = normal_fit.predict({"x": [0.5]}).iloc[0]
    peak = 1 / (2 * np.pi * p.sigma1 * p.sigma2 * np.sqrt(1 - p.theta**2))
    assert_allclose(1 - contours.levels / peak, [0.99, 0.9, 0.75, 0.5, 0.25], atol=0.005)
    assert [text.get_text() for text in ax.get_legend().texts] == ["99%", "90%", "75%", "50%", "25%"]
    points = pd.DataFrame(contours.get_paths()[2].vertices, columns=["a", "b"]).assign(x=0.5)
    assert np.exp(normal_fit.logpdf(points)).median() == pytest.approx(contours.levels[2], rel=0.02)


@pytest.mark.parametrize(("margin", "sigma"), [("lognormal", 1.5), ("gamma", 1.4)])
def test_density_contours_enclose_their_shares_of_a_skewed_response(margin, sigma, ax):
    margins = (margin, "normal")
    data = ck.simulate({"mu1": 1, "mu2": 0, "sigma1": sigma, "sigma2": 1, "theta": 3}, margins, "F", size=2000, rng=0)
    fit = ck.fit(["y1 ~ 1", "y2 ~ 1"], data, margins, "frank")
    levels = fit.plot_density(ax=ax).collections[0].levels
    assert (ax.get_xscale(), ax.get_yscale()) == ("log" if sigma > 1.4 else "linear", "linear")
    heights = fit.logpdf() + np.log(data.y1) * (ax.get_xscale() == "log")
    assert_allclose([(heights > np.log(level)).mean() for level in levels], [0.99, 0.9, 0.75, 0.5, 0.25], atol=0.04)


def test_a_discrete_pair_has_cells_that_sum_to_one(mixed_data, ax):
    data = mixed_data.assign(long=np.where(mixed_data.t > 2, "yes", "no"))
    ck.fit(["n ~ x", "long ~ 1"], data, ("P", "logit"), "frank").plot_density(ax=ax)
    assert ax.collections[0].get_array().sum() == pytest.approx(1, abs=0.005)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["no", "yes"]


def test_residual_plots_show_the_residuals(mixed_fit):
    figure = Figure()
    assert mixed_fit.plot_residuals(rng=3, ax=figure.subplots(2, 2)) is figure
    for histogram, quantiles, name in zip(figure.axes[::2], figure.axes[1::2], ["n", "t"]):
        expected = [stats.norm.ppf((np.arange(500) + 0.5) / 500), np.sort(mixed_fit.residuals(rng=3)[name])]
        assert_allclose(line(quantiles, ".").get_data(), expected)
        assert sum(bar.get_width() * bar.get_height() for bar in histogram.patches) == pytest.approx(1)
        assert histogram.get_xlabel() == f"quantile residual of {name}"


def test_the_dependence_plot_shows_both_kinds_of_residual(mixed_fit):
    before, after, lengths = mixed_fit.plot_dependence(rng=3).axes
    conditional = mixed_fit.residuals(kind="rosenblatt", rng=3)
    assert_allclose(line(before, ".").get_xydata(), mixed_fit.residuals(rng=3))
    assert_allclose(line(after, ".").get_xydata(), conditional)
    expected = [stats.chi2.ppf((np.arange(500) + 0.5) / 500, 2), np.sort((conditional**2).sum(axis=1))]
    assert_allclose(line(lengths, ".").get_data(), expected)


def test_one_response_has_residual_plots_and_no_joint_ones(normal_data):
    fit = ck.fit("censored(a, right=a > 3) ~ x", normal_data, "normal")
    assert len(fit.plot_residuals().axes) == 2
    for plot in (fit.plot_density, fit.plot_dependence):
        with pytest.raises(ValueError, match="two responses"):
            plot()


def test_a_map_colours_regions_by_label_and_masks_the_rest(ax):
    assert ck.plot_map({"r21": 2.0, "r00": -1.0}, SQUARES, label="risk", limits=(-3, 3), ax=ax) is ax
    patches = ax.collections[0]
    drawn = {
        tuple(path.vertices.min(axis=0)): value
        for path, value in zip(patches.get_paths(), patches.get_array().tolist())
    }
    assert drawn == dict.fromkeys(np.ndindex(3, 2)) | {(2, 1): 2.0, (0, 0): -1.0}
    assert (patches.get_clim(), patches.colorbar.ax.get_ylabel()) == ((-3, 3), "risk")


def test_a_map_takes_averages_by_region_and_refuses_what_it_cannot_place(fit, ax):
    tau = fit.predict(by="area")["tau"]
    assert_allclose(ck.plot_map(tau, SQUARES, ax=ax).collections[0].get_array(), tau)
    with pytest.raises(ValueError, match="nowhere"):
        ck.plot_map({"nowhere": 1.0, "r00": 1.0}, SQUARES)
    with pytest.raises(ValueError, match="polygons"):
        ck.plot_map({"a": 1.0}, {"a": ["b"], "b": ["a"]})


def test_the_response_check_draws_fitted_densities_best_first(mixed_data):
    left, right = ck.check_response("t", ["normal", "weibull"], mixed_data).axes
    assert [text.get_text().split(",")[0] for text in left.get_legend().get_texts()] == ["weibull", "normal"]
    x, density = left.lines[1].get_data()
    assert_allclose(density, stats.norm.pdf(x, mixed_data.t.mean(), mixed_data.t.std()), rtol=1e-3)
    assert_allclose(right.lines[2].get_ydata(), np.sort(stats.zscore(mixed_data.t, ddof=1)), atol=1e-3)


def test_the_response_check_draws_the_masses_of_a_count(mixed_data):
    figure = Figure()
    assert ck.check_response(mixed_data.n, "poisson", ax=figure.subplots(1, 2)) is figure
    x, mass = figure.axes[0].lines[0].get_data()
    assert_allclose(mass, stats.poisson.pmf(x, mixed_data.n.mean()), rtol=1e-3)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("n", "probability")


def test_dollar_signs_in_names_are_not_mathematics(data):
    names = {"a": "$a_$", "b": "$b^$", "x": "$x_$", "g": "$g_$"}
    table = data.replace({"g": {"q": "$1_$"}}).rename(columns=names)
    fit = ck.fit(["`$a_$` ~ s(`$x_$`, k=4) + `$g_$`", "`$b^$` ~ 1"], table, ("normal", "normal"), "frank")
    for drawn in (
        fit.plot_effects(),
        fit.plot_parameter("mu1", "$g_$"),
        fit.plot_density(),
        fit.plot_residuals(),
        fit.plot_dependence(),
        ck.check_response("$a_$", "normal", table),
        ck.plot_map({"r00": 1.0}, SQUARES, label="$a_$"),
    ):
        # Each of these names is a syntax error as mathematics, which measuring its text would raise.
        labels = [axis.label for axes in drawn.figure.axes for axis in (axes.xaxis, axes.yaxis)]
        labels = [text for text in labels + drawn.figure.axes[0].get_xticklabels() if "$" in text.get_text()]
        assert labels
        assert all(text.get_window_extent().width > 0 for text in labels)
