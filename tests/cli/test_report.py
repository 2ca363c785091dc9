"""The report is one self-contained page, in which users' text stays text."""

from html.parser import HTMLParser

import numpy as np
import pytest

import copulakit as ck


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.attributes, self.text = path.read_text(encoding="utf-8"), [], [], ""
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        self.text += data


def test_the_page_holds_every_part_and_refers_to_nothing_outside(model, tmp_path):
    model.report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    for heading in ("Model", "Convergence", "Coefficients", "Smooth effects", "Residual checks", "Dependence"):
        assert f">{heading}</h2>" in page.source
    assert "origin[T.south]" in page.text
    assert not {"script", "link", "iframe", "object"} & set(page.tags)
    assert "url(" not in page.text
    assert "@import" not in page.text
    places = {f"#{value}" for name, value in page.attributes if name == "id"}
    assert len(places) == [name for name, _ in page.attributes].count("id")
    targets = {value for name, value in page.attributes if name.endswith(("href", "src"))}
    assert {value for value in targets if not value.startswith("data:image/png;base64,")} <= places
    # One panel to a picture, so that they stack on a phone, and with text that the browser sets.
    assert page.tags.count("svg") == 9
    assert "quantile residual of mpg" in page.text
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]


def test_the_page_opens_with_what_the_model_found(model, tmp_path):
    model.report(tmp_path / "page.html")
    first = Page(tmp_path / "page.html").source.split("<h2")[1]
    tau, south = model.summary().averages.loc["tau"], model.conf_int().loc["mu2", "origin[T.south]"]
    assert "mpg and power rise and fall together" in first
    assert "averages {:.3f} (95% interval {:.3f} to {:.3f})".format(*tau) in first
    assert "It falls with weight" in first
    assert "origin = south, against middle, raises it by" in first
    assert "(95% interval {:.3f} to {:.3f})".format(*south) in first


def test_the_findings_on_a_log_link_are_factors(cars, tmp_path):
    fit = ck.fit("mpg ~ weight + sold", cars, "gamma")
    fit.report(tmp_path / "page.html")
    text = Page(tmp_path / "page.html").text
    assert "The mean of mpg (mu)" in text
    assert f"Each unit of weight multiplies it by {np.exp(fit.params['mu', 'weight']):.3f}" in text
    assert "No clear effect at the 5% level: sold." in text


def test_names_and_levels_are_neither_markup_nor_mathtext(cars, tmp_path):
    # Matplotlib fails on each of these if it takes what is between the dollars for mathematics.
    y, x, level = r"</title><script>$\nope$", r'<u onclick="go()">$x^^$ &amp;', r"z<marquee>$\frac$"
    table = cars.rename(columns={"mpg": y, "weight": x}).replace({"origin": {"south": level}})
    formulas = [f"`{y}` ~ s(`{x}`, k=4) + s(origin, bs='re')", "power ~ origin", "theta ~ origin"]
    ck.fit(formulas, table, ("LN", "LN"), "frank").report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert not {"script", "u", "marquee"} & set(page.tags)
    assert "onclick" not in dict(page.attributes)
    assert all(text in page.text for text in (y, x, level))


def test_a_fit_that_did_not_converge_says_so_before_anything_else(cars, tmp_path):
    with pytest.warns(ck.ConvergenceWarning):
        model = ck.fit("mpg ~ s(weight)", cars, "weibull", max_iter=1)
    model.report(tmp_path / "page.html")
    page = Page(tmp_path / "page.html")
    assert "did not converge" in page.source.partition("<h2")[0]
    assert "Dependence" not in page.text


def test_a_loaded_model_has_residual_checks_only_with_data(cars, tmp_path):
    ck.fit("mpg ~ weight", cars, "normal").save(tmp_path / "model")
    for data, pictures in [(None, 0), (cars, 2)]:
        ck.load(tmp_path / "model").report(tmp_path / "page.html", data)
        page = Page(tmp_path / "page.html")
        assert page.tags.count("svg") == pictures
        assert ("no training rows" in page.text) == (data is None)
