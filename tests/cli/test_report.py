"""The report is one self-contained page, in which users' text stays text."""

import base64
from html.parser import HTMLParser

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
    assert {value for name, value in page.attributes if name == "href"} == places
    pictures = [value.removeprefix("data:image/png;base64,") for name, value in page.attributes if name == "src"]
    assert len(pictures) >= 3
    assert all(base64.b64decode(picture, validate=True).startswith(b"\x89PNG") for picture in pictures)
    assert [path.name for path in tmp_path.iterdir()] == ["page.html"]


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
    for data, pictures in [(None, 0), (cars, 1)]:
        ck.load(tmp_path / "model").report(tmp_path / "page.html", data)
        page = Page(tmp_path / "page.html")
        assert page.tags.count("img") == pictures
        assert ("no training rows" in page.text) == (data is None)
