"""The code of the tutorial and of the reference runs, and prints what its comments say."""

import re
from pathlib import Path

import attrs
import pytest

import copulakit as ck

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", ["plugins.md", "plugin-reference.md"])
def test_the_code_prints_what_the_page_says(page, tmp_path, monkeypatch, capsys, temporary_registry):
    monkeypatch.chdir(tmp_path)
    session = {"__name__": "__main__"}
    for block in blocks(page):
        exec(block, session)
        printed = capsys.readouterr().out.splitlines()
        if "print(" in block:
            for line, said in zip(printed, re.findall(r"(?:^|  )# (.*)", block, re.MULTILINE), strict=True):
                assert line.startswith(said.removesuffix("...")) if said.endswith("...") else line == said


@pytest.mark.parametrize("declaration", ["gompertz = ", "ck.Copula(", "discrete=True", "masses=", "ck.mix("])
def test_the_tutorial_declares_a_family_in_twenty_lines(declaration):
    (block,) = [block for block in blocks("plugins.md") if declaration in block]
    assert len(block.splitlines()) <= 20


def test_the_reference_names_every_field_and_function():
    text = (DOCS / "plugin-reference.md").read_text(encoding="utf-8")
    kinds = [ck.Margin, ck.Copula, ck.Rotation, ck.Link, ck.SignSwitch, ck.Parameter]
    names = {field.name for kind in kinds for field in attrs.fields(kind)} - {"name"}
    functions = {name.removesuffix("_inverse") for name in dir(ck.sym)}
    assert not [name for name in names | functions if not re.search(f"`{name}[`(]", text)]
