import importlib
import itertools
from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def study(monkeypatch):
    """Import a script from tools/, as running it would."""
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "tools")
    return lambda name: importlib.import_module(f"study_{name}")


@pytest.fixture
def run(study, capsys):
    """Run a script, and read the Markdown tables that it prints, by title."""

    def run_script(name, *arguments):
        study(name).main(list(map(str, arguments)))
        sections = [section.splitlines() for section in capsys.readouterr().out.split("## ")[1:]]
        return {title: _read_table(filter(None, lines)) for title, *lines in sections}

    return run_script


def _read_table(lines):
    header, rule, *rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]
    numeric = itertools.compress(header, [cell == "---:" for cell in rule])
    return pd.DataFrame(rows, columns=header).astype(dict.fromkeys(numeric, float))
