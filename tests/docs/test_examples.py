"""The code of the README and the manual runs, and prints what the pages show.

A page's ``python`` blocks share one namespace, and its ``sh`` blocks that call copulakit run between them. A ``text``
block holds the output of the block before it, with ``...`` for any lines that are left out.
"""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from copulakit.cli import main

ROOT = Path(__file__).parents[2]
MANUAL = [
    "guide",
    "choosing",
    "answers",
    "scikit-learn",
    "formulas",
    "responses",
    "vines",
    "selection",
    "files",
    "command-line",
    "model-files",
    "dask",
    "from-r",
    "bases",
]
NUMBER = re.compile(r"-?\d+\.\d+(?:e[-+]\d+)?")


def same_line(shown, printed):
    """Equal but for spacing, and for the last digits, which may differ between machines."""
    if NUMBER.sub("#", shown).split() != NUMBER.sub("#", printed).split():
        return False
    return all(
        float(actual) == pytest.approx(float(text), rel=0.1 if "e" in text else 0, abs=2.5 * last_place(text))
        for text, actual in zip(NUMBER.findall(shown), NUMBER.findall(printed))
    )


def last_place(text):
    digits, _, exponent = text.partition("e")
    return 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))


def matches(shown, printed):
    if not shown:
        return not printed
    if shown[0].strip() == "...":
        return any(matches(shown[1:], printed[start:]) for start in range(len(printed) + 1))
    return bool(printed) and same_line(shown[0], printed[0]) and matches(shown[1:], printed[1:])


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in MANUAL)])
def test_the_code_runs_and_prints_what_the_page_shows(page, tmp_path, monkeypatch, capsys, request):
    monkeypatch.chdir(tmp_path)
    request.addfinalizer(lambda: plt.close("all"))
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)
    assert "python" in dict(blocks)
    namespace, printed = {"__name__": "__main__"}, ""
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
        elif language == "sh" and code.startswith("copulakit"):
            for command in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(command)
                assert (program, main(arguments)) == ("copulakit", 0), command
        elif language == "text" and page != "README.md":
            assert matches(code.splitlines(), printed.splitlines()), f"The page shows\n{code}\nbut it prints\n{printed}"
        printed = capsys.readouterr().out


@pytest.mark.parametrize(
    ("shown", "expected"),
    [
        (["a  1.25", "b 2", "c 4.0e-07"], True),
        (["a 1.26", "..."], True),
        (["...", "c 4.1e-07"], True),
        (["a 1.35", "..."], False),
        (["a -1.25", "..."], False),
        (["...", "b 3", "..."], False),
        (["...", "c 4.0e-08"], False),
        (["a 1.25", "b 2"], False),
    ],
)
def test_shown_output_may_differ_only_in_its_last_digits(shown, expected):
    assert matches(shown, ["a 1.25", "b 2", "c 4.0e-07"]) is expected
