"""docs/catalog.md is current."""

import difflib
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

tool = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "tools" / "catalog_page.py")))


def test_the_page_is_current():
    present = (tool.DOCS / "catalog.md").read_text(encoding="utf-8")
    if difference := list(difflib.unified_diff(present.splitlines(), tool.page().splitlines(), lineterm="")):
        pytest.fail("\n".join([*difference, "Run: python tools/catalog_page.py"]), pytrace=False)
