"""The pages for look-up cover what the code has."""

import inspect
import json
import operator
import re
import runpy
import tomllib
import zipfile
from importlib import import_module
from pathlib import Path

import pytest

import copulakit as ck
from copulakit import limits
from copulakit.bases.builtin import copulakit_bases
from copulakit.cli import main
from copulakit.formula import expressions, smooth_calls

ROOT = Path(__file__).parents[2]


def read(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def absent(names, text):
    """The names that no inline code of a text holds."""
    code = " ".join(re.findall(r"`([^`\n]+)`", text))
    return [name for name in names if not re.search(rf"(?<![\w.-]){re.escape(name)}(?![\w-])", code)]


def test_the_site_has_the_docstring_of_every_public_name():
    site = runpy.run_path(str(ROOT / "docs" / "conf.py"))
    shown = re.findall(r"^\.\. auto\w+:: (\S+)", site["with_docstrings"](read("api.md")), re.MULTILINE)
    names = [f"ck.{name}" for name in ck.__all__ if name not in ("special", "sym", "testing")]
    names += [
        f"ck.{module}.{name}"
        for module in ("testing", "sklearn")
        for name in import_module(f"copulakit.{module}").__all__
    ]
    assert not [name for name in names if site["full_name"](name) not in shown]


def test_the_api_page_lists_the_members_of_a_fitted_model():
    members = {name for name in dir(ck.FittedModel) if not name.startswith("_")}
    assert set(re.findall(r"`fit\.(\w+)`", read("api.md"))) == members


def test_every_function_basis_and_option_of_a_formula_is_documented():
    functions = [name for name in (*expressions._FUNCTIONS, *expressions._OTHERS) if name[0].isalpha()]
    bases = [basis.name for basis in copulakit_bases()]
    assert not absent([*functions, *bases, "fs", *smooth_calls._OPTIONS], read("formulas.md"))


def test_the_limits_are_the_documented_ones():
    values = [(name, value) for name, value in vars(limits).items() if name.isupper()]
    expected = [f"{value // 2**20:,} MiB" if name.endswith("BYTES") else f"{value:,}" for name, value in values]
    table = read("formulas.md").partition("## Limits")[2]
    assert re.findall(r"\| (\d[^|]*) \|$", table, re.MULTILINE) == expected


def test_every_option_of_read_table_is_documented():
    _, *options = inspect.signature(ck.read_table).parameters
    assert not absent(options, read("files.md"))


@pytest.mark.parametrize("command", ["fit", "select", "summary", "predict", "contrast", "slope"])
def test_every_option_of_a_command_is_documented(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    options = set(re.findall(r"--[a-z][a-z-]+", capsys.readouterr().out))
    assert not options - set(re.findall(r"--[a-z][a-z-]+", read("command-line.md") + read("files.md")))


def test_every_key_of_a_model_file_is_documented(tmp_path):
    ck.fit("weight ~ s(gained) + te(mage, visits)", ck.load_births(), "normal").save(tmp_path / "births.model")
    with zipfile.ZipFile(tmp_path / "births.model") as archive:
        top = json.loads(archive.read("model.json"))
    equation = top["equations"][0]
    term = equation["terms"][0]
    entries = [top, top["families"], top["fit"], *top["responses"], *top["bases"], equation, term, term["by"]]
    assert not absent({key for entry in entries for key in entry}, read("model-files.md"))


def test_the_documented_layers_are_those_that_the_linter_holds():
    contracts = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["importlinter"]
    table = read("../CONTRIBUTING.md").partition("| layer |")[2].partition("\n\n")[0]
    documented = [" | ".join(re.findall(r"`(\w+)`", row.split("|")[1])) for row in table.splitlines()[2:]]
    assert documented == contracts["contracts"][0]["layers"]


def test_what_the_map_names_is_defined_where_it_says():
    places = re.findall(r"`([\w.]+)` in `([\w/]+)\.py`", read("../CONTRIBUTING.md"))
    assert len(places) > 12
    for name, path in places:
        assert operator.attrgetter(name)(import_module(f"copulakit.{path.replace('/', '.')}"))
