"""Each command gives what its Python call gives."""

import csv
import io
import json
import shlex

import pandas as pd
import pytest

import copulakit as ck
from copulakit.cli.arguments import build_parser

FIT = "fit cars.csv -f 'mpg ~ s(weight, k=5)' -f 'power ~ origin' --margins LN LN --copula frank"
SELECT = "select cars.csv -f 'mpg ~ weight' -f 'power ~ origin' --margins N,LN LN,LO --copulas frank clayton_90"
COMMANDS = [
    "demo",
    "fit",
    "select",
    "summary",
    "predict",
    "contrast",
    "slope",
    "list",
    "check",
    "generate",
    "new-plugin",
]


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def read_csv(text):
    return pd.read_csv(io.BytesIO(text.encode()), engine="pyarrow")


@pytest.mark.parametrize("command", ["", *COMMANDS])
def test_help_has_examples_that_parse(run, command):
    status, out, err = run(f"{command} --help")
    assert (status, err) == (0, "")
    lines = out.split("examples:\n")[1].split("\n\n")[0].replace("\\\n", "").splitlines()
    assert lines
    for line in lines:
        program, *words = shlex.split(line.split(" > ")[0])
        assert program == "copulakit"
        assert build_parser().parse_args(words).command in ([command] if command else COMMANDS)


def test_version_is_the_packages(run):
    assert run("--version") == (0, f"copulakit {ck.__version__}\n", "")


def test_demo_prints_a_summary_and_credits_its_data(run):
    status, out, err = run("demo")
    assert (status, err) == (0, "")
    assert "s(gained)" in out
    assert "OpenIntro" in out


def test_fit_prints_the_summary_and_writes_the_model(run, folder, model):
    assert run(f"{FIT} --save new.model") == (0, f"{model.summary()}\n", "")
    assert (folder / "new.model").read_bytes() == (folder / "cars.model").read_bytes()


def test_fit_writes_a_report(run, folder):
    assert run("fit cars.csv -f 'mpg ~ weight' --margins normal --report page.html").status == 0
    assert "Residual checks" in (folder / "page.html").read_text(encoding="utf-8")


def test_every_option_of_fit_reaches_the_fit(run, cars):
    formula = 'power ~ s(weight, k=4) + s(origin, bs="mrf")'
    options = "--regions origin=map.json --link mu=identity --weights sold --smoothing reml --gamma 1.4 --max-iter 99"
    status, out, err = run(f"fit cars.csv -f '{formula}' --margins gamma {options} --json")
    settings = {"weights": "sold", "smoothing": "reml", "gamma": 1.4, "max_iter": 99}
    expected = ck.fit(formula, cars, "gamma", regions={"origin": "map.json"}, links={"mu": "identity"}, **settings)
    assert (status, err) == (0, "")
    assert strict_json(out) == expected.summary().to_dict()


def test_a_fit_that_does_not_converge_has_its_own_status_and_still_saves(run):
    status, out, err = run(f"{FIT} --max-iter 1 --save short.model --json")
    assert status == 3
    assert strict_json(out)["converged"] is False
    assert err.startswith("copulakit: warning: The fit did not converge")
    status, _, err = run("predict short.model cars.csv")
    assert status == 0
    assert "did not converge" in err


def test_select_ranks_as_in_python_and_saves_the_best(run, cars):
    status, out, err = run(f"{SELECT} --criterion bic --all-signs --save best.model --json")
    arguments = ["mpg ~ weight", "power ~ origin"], cars, [["N", "LN"], ["LN", "LO"]], ["frank", "clayton_90"]
    expected = ck.select(*arguments, criterion="bic", all_signs=True)
    assert (status, err) == (0, "")
    assert [row["bic"] for row in strict_json(out)] == pytest.approx(expected["bic"].tolist(), rel=1e-12)
    assert ck.load("best.model").bic == expected["fit"].iloc[0].bic


def test_select_prints_a_table_for_each_response_and_for_the_copulas(run):
    status, out, err = run(SELECT)
    assert (status, err) == (0, "")
    for words in ("Margins for mpg", "Margins for power", "Copulas, with margins lognormal", "frank"):
        assert words in out


def test_summary_prints_a_saved_model(run, model):
    assert run("summary cars.model") == (0, f"{model.summary()}\n", "")
    assert strict_json(run("summary cars.model --json").out) == model.summary().to_dict()


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("", {}),
        ("--scale link", {"scale": "link"}),
        ("--interval 0.9 --seed 7", {"interval": 0.9, "rng": 7}),
        ("--exclude 's(weight)' --exclude origin", {"exclude": ["s(weight)", "origin"]}),
        ("--by origin --interval 0.9", {"by": "origin", "interval": 0.9, "rng": 0}),
    ],
)
def test_predict_writes_every_digit_of_the_python_result(run, folder, model, cars, words, options):
    status, out, err = run(f"predict cars.model cars.csv {words}")
    assert (status, err) == (0, "")
    expected = model.predict(cars, **options).reset_index(drop="by" not in options)
    pd.testing.assert_frame_equal(read_csv(out), expected, check_exact=True)
    assert run(f"predict cars.model cars.csv {words} -o out.csv") == (0, "", "")
    assert (folder / "out.csv").read_text(encoding="utf-8") == out


def test_predict_keeps_a_row_for_each_row_and_the_columns_asked_for(run, folder):
    (folder / "new.csv").write_text("name,weight,origin\nZoë,2,north\nlost,,south\n", encoding="utf-8")
    table = read_csv(run("predict cars.model new.csv --keep name --keep weight").out)
    assert list(table.columns[:3]) == ["name", "weight", "mu1"]
    assert table["name"].tolist() == ["Zoë", "lost"]
    assert table["mu1"].isna().tolist() == [False, True]


def test_a_kept_code_keeps_its_leading_zeros(run, folder):
    (folder / "new.csv").write_text("zip,weight,origin\n00501,2,north\n20500,2,south\n")
    assert run("predict cars.model new.csv --keep zip").out.splitlines()[1].startswith("00501,")


def test_predict_on_no_rows_writes_only_the_header(run, folder):
    (folder / "new.csv").write_text("weight,origin\n")
    assert run("predict cars.model new.csv") == (0, "mu1,mu2,sigma1,sigma2,theta,tau\n", "")


@pytest.mark.parametrize("option", ["--keep", "--by"])
def test_no_cell_of_the_output_is_a_live_formula(run, folder, cars, option):
    texts = ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1", "\t=1", "\r=1", "plain\r=1+1", 'a",=1+1']
    cars[: len(texts)].assign(**{"=name": texts}).to_parquet(folder / "new.parquet")
    out = run(f"predict cars.model new.parquet {option} =name").out
    rows = list(csv.reader(io.StringIO(out, newline="")))
    assert len(rows) == 1 + len(texts)
    assert not [row[0] for row in rows if row[0].strip().startswith(tuple("=+-@"))]
    assert rows[0][0] == "'=name"


def test_negative_numbers_stay_numbers(run, folder, cars):
    cars.assign(balance=-cars["weight"]).to_csv(folder / "new.csv")
    kept = read_csv(run("predict cars.model new.csv --keep balance").out)["balance"]
    assert kept.tolist() == (-cars["weight"]).tolist()


@pytest.mark.parametrize(("order", "day"), [("--dayfirst", "2024-02-01"), ("--monthfirst", "2024-01-02")])
def test_every_reading_option_reaches_the_reader(run, folder, order, day, model):
    text = "a:b:c:d\nweight:origin:town:day\n1,500:north:Łódź:01/02/2024\nunknown:north:Łódź:01/02/2024\n"
    (folder / "new.txt").write_bytes(text.encode("cp1250"))
    options = f"--separator : --decimal , --encoding cp1250 --header-line 2 --missing unknown {order}"
    expected = model.predict({"weight": 1.5, "origin": "north"})["mu1"][0]
    for column, value in [("town", "Łódź"), ("day", day)]:
        status, out, err = run(f"predict cars.model new.txt {options} --by {column}")
        assert (status, err) == (0, "")
        group, mean, *_ = out.splitlines()[1].split(",")
        assert (group, float(mean)) == (value, pytest.approx(expected))


def test_sheet_chooses_among_a_workbooks_tables(run, folder, cars):
    with pd.ExcelWriter(folder / "new.xlsx") as book:
        cars[:2].to_excel(book, sheet_name="two")
        cars[:3].to_excel(book, sheet_name="three")
    assert len(read_csv(run("predict cars.model new.xlsx --sheet three").out)) == 3


def test_a_warning_about_the_data_is_one_line_on_standard_error(run, folder):
    (folder / "new.csv").write_text("weight,origin\n2,north\nSource: a dealer\n")
    status, out, err = run("predict cars.model new.csv")
    assert (status, len(read_csv(out))) == (0, 1)
    assert err.startswith("copulakit: warning: Line 3")
    assert err.count("\n") == 1


def test_list_shows_every_family_or_those_of_one_kind(run):
    everything, links = run("list").out, run("list link").out
    assert all(f"  {name}" in everything for name in ck.list_families()["name"])
    assert "probit" in links
    assert "weibull" not in links


def test_check_reports_each_property(run):
    status, out, _ = run("check log --kind link --examples 3")
    assert status == 0
    assert out.endswith(f"check: {out.count('ok   link')} passed, 0 failed\n")


@pytest.mark.parametrize("form", ["python", "latex"])
def test_generate_prints_a_familys_derivatives(run, form):
    assert run(f"generate --family exponential --format {form}") == (0, ck.export("exponential", form), "")


def test_new_plugin_writes_a_package_once(run, folder):
    (folder / "plugins").mkdir()
    assert run("new-plugin copulakit-lomax --directory plugins").status == 0
    assert (folder / "plugins" / "copulakit-lomax" / "pyproject.toml").is_file()
    assert run("new-plugin copulakit-lomax --directory plugins").status == 2


def test_a_vine_is_fitted_from_its_edges(run, cars):
    formulas = "-f 'mpg ~ weight' -f 'power ~ origin' -f 'sold ~ 1'"
    outcome = run(f"fit cars.csv {formulas} --margins LN LN PO --copula mpg,power=F --copula 2,3=N --save vine.model")
    assert outcome.status == 0, outcome.err
    assert "tau1_2" in outcome.out
    assert ck.load("vine.model").copula == {"1,2": "frank", "2,3": "gaussian"}
    assert "1,2: frank" in run(f"select cars.csv {formulas} --margins LN LN PO --copulas F").out
