"""Markov random fields, from regions in every form that people have them."""

import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import copulakit as ck
from design.peers import GRID, TRAIN, unit_fit

# Squares that share a corner are neighbours, so the polygons of the grid mean these lists.
CORNERS = {label: divmod(k, 4) for k, label in enumerate(GRID)}
QUEEN = {
    label: [other for other, (i, j) in CORNERS.items() if max(abs(i - row), abs(j - column)) == 1]
    for label, (row, column) in CORNERS.items()
}
SQUARES = {label: [[i, j], [i + 1, j], [i + 1, j + 1], [i, j + 1], [i, j]] for label, (i, j) in CORNERS.items()}
POLYGONS = {label: {"type": "Polygon", "coordinates": [ring]} for label, ring in SQUARES.items()}


def collection(polygons, key="name"):
    features = [
        {"type": "Feature", "properties": {"area": 1, key: label}, "geometry": geometry}
        for label, geometry in polygons.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def field(regions, data=TRAIN, options=", sp=20"):
    return unit_fit(f"s(region, bs='mrf'{options})", data, regions={"region": regions})


def levels(fit, labels=tuple(GRID)):
    return fit.predict(pd.DataFrame({"region": labels, "zero": 0.0}, index=labels))["mu"]


FORMS = {
    "sets": {label: set(others) for label, others in QUEEN.items()},
    "arrays": {label: np.array(others) for label, others in QUEEN.items()},
    "another order": dict(reversed(QUEEN.items())),
    "each pair once": {label: [other for other in others if other > label] for label, others in QUEEN.items()},
    "itself and repeats": {label: [label, *others, *others] for label, others in QUEEN.items()},
    "neighbors": SimpleNamespace(neighbors=QUEEN),
    "rings": SQUARES,
    "rings as arrays": {label: np.array(ring) for label, ring in SQUARES.items()},
    "geometries": POLYGONS,
    "shapes": {label: SimpleNamespace(__geo_interface__=geometry) for label, geometry in POLYGONS.items()},
    "GeoJSON": collection(POLYGONS),
    "geo interface": SimpleNamespace(__geo_interface__=collection(POLYGONS)),
    "ids": {
        "type": "FeatureCollection",
        "features": [{"id": label, "properties": None, "geometry": shape} for label, shape in POLYGONS.items()],
    },
    "multipolygons with heights": collection(
        {k: {"type": "MultiPolygon", "coordinates": [[[[*p, 9.0] for p in ring]]]} for k, ring in SQUARES.items()}
    ),
    "self-intersecting": {label: [a, c, b, d, a] for label, (a, b, c, d, _) in SQUARES.items()},
    "degrees with rounding error": {
        label: np.array(ring) * 0.1 + [11.5, 48.1] + 1e-14 * k for k, (label, ring) in enumerate(SQUARES.items())
    },
}


@pytest.fixture(scope="module")
def expected():
    return levels(field(QUEEN))


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_regions_gives_the_same_field(form, expected):
    assert_allclose(levels(field(FORMS[form])), expected, atol=1e-9)


@pytest.mark.parametrize("content", [QUEEN, collection(POLYGONS)], ids=["lists", "GeoJSON"])
@pytest.mark.parametrize("kind", [str, lambda path: path], ids=["text", "Path"])
def test_regions_can_be_a_file(content, kind, expected, tmp_path):
    (tmp_path / "map.json").write_text(json.dumps(content))
    assert_allclose(levels(field(kind(tmp_path / "map.json"))), expected, atol=1e-9)


@pytest.mark.parametrize("in_table", [int, float, str])
@pytest.mark.parametrize("in_regions", [int, str])
def test_a_number_and_its_text_are_the_same_region(in_table, in_regions, expected):
    codes = {label: 908 + 8 * k for k, label in enumerate(GRID)}
    graph = {in_regions(codes[label]): [in_regions(codes[x]) for x in others] for label, others in QUEEN.items()}
    fit = field(graph, TRAIN.assign(region=TRAIN["region"].map(codes).map(in_table)))
    for kind in (int, float, str):
        assert_allclose(levels(fit, [kind(code) for code in codes.values()]), expected, atol=1e-9)


def test_a_code_that_lost_its_leading_zero_finds_its_region(expected):
    graph = {label[1:]: [other[1:] for other in others] for label, others in QUEEN.items()}
    fit = field(graph, TRAIN.assign(region=TRAIN["region"].str[1:].astype(int)))
    assert_allclose(levels(fit, range(1, 17)), expected, atol=1e-9)


@pytest.mark.parametrize("spelling", ["districts", "'districts'"])
def test_xt_picks_another_key(spelling, expected):
    fit = unit_fit(f"s(region, bs='mrf', sp=20, xt={spelling})", regions={"districts": QUEEN, "region": GRID})
    assert_allclose(levels(fit), expected, atol=1e-9)


def test_a_region_with_no_data_is_the_mean_of_its_neighbours(expected):
    assert "r06" not in set(TRAIN["region"])
    assert expected["r06"] == pytest.approx(expected[QUEEN["r06"]].mean())


@pytest.mark.parametrize("options", ["", ", sp=20", ", k=6"])
def test_an_island_with_data_has_its_own_mean(options):
    graph = {label: [other for other in others if "r16" not in (label, other)] for label, others in GRID.items()}
    fit = field(graph, options=options)
    assert fit.converged
    assert levels(fit)["r16"] == pytest.approx(TRAIN.loc[TRAIN["region"] == "r16", "y"].mean())


@pytest.mark.parametrize("options", ["", ", k=6"])
def test_an_island_with_no_data_gets_a_finite_prediction_with_a_wide_interval(options):
    fit = field(
        POLYGONS | {"far": {"type": "Polygon", "coordinates": [[[9, 9], [9, 8], [8, 8], [9, 9]]]}}, TRAIN, options
    )
    table = fit.predict(pd.DataFrame({"region": ["far", *GRID], "zero": 0.0}), interval=0.95)
    assert fit.converged
    assert fit.check().definite
    assert np.isfinite(table).all(axis=None)
    assert table["mu"][1:].min() < table["mu"][0] < table["mu"][1:].max()


def test_a_low_rank_field_keeps_regions_with_no_data():
    fit = field(GRID, options=", k=6")
    around = levels(fit)[GRID["r06"]]
    assert len(fit.params) == 6
    assert around.min() < levels(fit)["r06"] < around.max()


def test_a_field_can_be_a_margin_of_a_tensor_product():
    fit = unit_fit("te(region, x, bs=c('mrf', 'cr'), sp=c(1e12, 1e14))", regions={"region": GRID})
    assert_allclose(fit.predict(), unit_fit("x").predict(), atol=1e-4)


def test_predicting_for_a_region_off_the_map_names_it():
    with pytest.raises(ck.CopulakitError, match=r"(?s)'region'.*r99"):
        levels(field(GRID), ["r01", "r99"])


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({label: [] for label in GRID}, "No two regions"),
        ({label: ring for label, ring in SQUARES.items() if label != "r03"}, "region has 1 label.*'r03'"),
        (GRID | {"r01": ["r77"]}, "'r01'.*'r77'"),
        (collection({label.replace("r", "q"): shape for label, shape in POLYGONS.items()}), "no property.*'name'"),
        (collection({label: {"type": "Point", "coordinates": at} for label, at in CORNERS.items()}), "Polygon"),
        ({"type": "FeatureCollection", "features": []}, "regions for 'region'"),
        (dict.fromkeys(GRID, 3), "regions for 'region'"),
        ([1, 2], "neighbour lists or polygons"),
        ("no such map.json", "no such map.json"),
    ],
)
def test_unusable_regions_are_explained(regions, message):
    with pytest.raises(ck.CopulakitError, match=message):
        field(regions)


def test_a_field_without_regions_says_how_to_give_them():
    with pytest.raises(ck.CopulakitError, match=r"regions=\{'region'"):
        ck.fit("y ~ s(region, bs='mrf')", TRAIN, "normal")


def test_a_rank_above_the_number_of_regions_is_refused():
    with pytest.raises(ck.CopulakitError, match=r"k .*region.*16"):
        field(GRID, options=", k=17")


def test_nested_geometry_collections_and_unlabelled_features_change_nothing():
    def feature(label, left, nesting):
        shape = {"type": "Polygon", "coordinates": [[[left, 0], [left + 1, 0], [left + 1, 1], [left, 1], [left, 0]]]}
        for _ in range(nesting):
            shape = {"type": "GeometryCollection", "geometries": [shape]}
        return {"type": "Feature", "properties": label and {"g": label}, "geometry": shape}

    def loglik(labels, nesting):
        features = [feature(label, left, nesting) for left, label in enumerate(labels)]
        return unit_fit(
            's(g, bs="mrf", sp=2)', regions={"g": {"type": "FeatureCollection", "features": features}}
        ).loglik

    assert loglik([None, "a", "b", "c"], 2) == pytest.approx(loglik("abc", 0))
