"""Generated code: shipped with a package, or cached. It is never stale, and damage to it does no harm."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulakit as ck
from plugin import textbook

ROOT = Path(__file__).parents[2]
HOOK = """
from copulakit import hookimpl

@hookimpl
def copulakit_margins():
    return [WAITING]
"""
MARGIN = """
from math import inf
from copulakit import Margin, Parameter, sym
from acme.helpers import doubled
from acme.constants import FACTOR

WAITING = Margin(
    "waiting",
    support=(0, inf),
    parameters=[Parameter("mu", (0, inf), "log")],
    pdf=lambda y, mu: sym.exp(-y / mu) / mu,
    cdf=lambda y, mu: 1 - sym.exp(-y / mu),
    mean=lambda mu: 1 * FACTOR * doubled(mu) / 2,
)
"""
SHARED = {"helpers": "def doubled(x):\n    return 2 * x\n", "constants": "FACTOR = 1\n"}


@pytest.fixture
def acme(site):
    """The folder of a package that has its formulas in __init__.py, as the template does."""
    site.install("acme", MARGIN + HOOK, **SHARED)
    return site.folder / "acme"


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.slow
@pytest.mark.parametrize("package", ["copulakit_catalog", "copulakit_example"])
def test_the_checked_in_code_is_what_the_generator_writes(package, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "plugins" / "example")
    stale = ck.generate(package, check=True)
    prefix = "PYTHONPATH=plugins/example " if package == "copulakit_example" else ""
    if stale:
        difference = "".join(stale.values())[:5000]
        pytest.fail(f"{difference}\n{len(stale)} stale. Run: {prefix}copulakit generate {package}", pytrace=False)


def test_the_catalog_and_all_four_of_the_example_fit_without_sympy(site):
    site.announce("copulakit_example")
    script = """if True:
        import sys
        import copulakit as ck
        for row in ck.list_families().itertuples():
            if row.kind in ("margin", "copula"):
                getattr(ck, row.kind)(row.name)
        formulas, copula = ["weight ~ s(gained)", "weeks ~ 1"], "khoudraji_clayton_transposed"
        fit = ck.fit(formulas, ck.load_births(), ("BS", "GU"), copula, links={"mu1": "softplus"})
        print(fit.converged, "sympy" in sys.modules)
    """
    assert site.python("-B", "-c", script, path=[ROOT / "plugins" / "example"]) == "True False\n"


def test_the_core_names_no_family():
    """Docstrings and the command line's help may give examples. Some names are also words of mathematics."""
    table = ck.list_families().query("kind in ('margin', 'copula') and package == 'copulakit'")
    names = set(table["name"]) | {alias for row in table["declaration"] for alias in row.aliases if len(alias) > 1}
    names -= {"gamma", "beta", "independent"}
    found = [
        f"{path.relative_to(ROOT)}:{node.lineno}: {node.value}"
        for path in (ROOT / "copulakit").rglob("*.py")
        for statement in ast.parse(path.read_text(encoding="utf-8")).body
        if getattr(statement, "name", "") != "run_demo"
        for node in ast.walk(statement)
        if isinstance(node, ast.Constant) and node.value in names
    ]
    assert not found


def test_generate_writes_a_packages_code_and_check_reports_it_stale(site, acme, command):
    shipped = acme / "_generated" / "margin_waiting.py"
    assert command("generate", "acme", "--check")[0] == 1
    assert not shipped.exists()
    assert command("generate", "acme")[0] == 0
    assert "Do not edit" in shipped.read_text()
    assert command("generate", "acme", "--check") == (0, "acme: up to date\n")

    edit(acme / "__init__.py", "1 * FACTOR", "7 * FACTOR")
    site.restart()
    status, printed = command("generate", "acme", "--check")
    assert status == 1
    assert "+    value = 7 * mu" in printed
    assert "Run: copulakit generate acme" in printed


def test_the_code_of_a_renamed_family_is_removed(site, acme):
    ck.generate("acme")
    edit(acme / "__init__.py", '"waiting"', '"delay"')
    site.restart()
    ck.generate("acme")
    assert {path.stem for path in (acme / "_generated").glob("*.py")} == {"__init__", "margin_delay"}


def test_current_shipped_code_is_what_runs(site, acme):
    ck.generate("acme")
    edit(acme / "_generated" / "margin_waiting.py", "value = mu\n", "value = -mu\n")
    site.restart()
    assert ck.margin("waiting").mean(mu=1) == -1


@pytest.mark.parametrize("layout", ["in __init__", "in a module"])
@pytest.mark.parametrize(
    ("module", "old", "new"),
    [(None, "1 * FACTOR", "7 * FACTOR"), ("helpers", "2 * x", "14 * x"), ("constants", "1", "7")],
    ids=["formula", "helper", "constant"],
)
def test_shipped_code_is_not_used_after_an_edit(site, acme, layout, module, old, new):
    if layout == "in a module":
        site.install("acme", f"from acme.families import WAITING\n{HOOK}", families=MARGIN)
    ck.generate("acme")
    edit(acme / f"{module or ('families' if layout == 'in a module' else '__init__')}.py", old, new)
    site.restart()
    assert ck.margin("waiting").mean(mu=1) == 7


@pytest.mark.parametrize(
    ("module", "old", "new"),
    [
        ("__init__", "WAITING = ", "# A remark.\nUNUSED = 3\nWAITING = "),
        ("__init__", "-y / mu) / mu,", "-y/mu)/mu,"),
        ("helpers", "    return 2 * x\n", '    """Twice x."""\n    return 2 * x\n\ndef other():\n    pass\n'),
    ],
    ids=["comment", "spacing", "docstring and another function"],
)
def test_shipped_code_stays_current_after_an_edit_that_its_formulas_do_not_reach(site, acme, module, old, new):
    ck.generate("acme")
    edit(acme / f"{module}.py", old, new)
    site.restart()
    assert not ck.generate("acme", check=True)


@pytest.mark.parametrize(
    "helpers",
    [
        "from acme import values\ndef doubled(x):\n    return values.TWO * x",
        "import acme.values\ndef doubled(x):\n    return acme.values.TWO * x",
        "def doubled(x):\n    from .values import TWO\n    return TWO * x",
        "def doubled(x):\n    from . import values\n    return values.TWO * x",
        "from acme import values\ndef doubled(x):\n    return getattr(values, 'TWO') * x",
        "from acme.values import TWO\ndef doubled(x, by=TWO):\n    return by * x",
        "from acme.values import TWO\ndoubled = (lambda by: lambda x: by * x)(TWO)",
        "import functools, operator\nfrom acme.values import TWO\ndoubled = functools.partial(operator.mul, TWO)",
        "import functools\nfrom acme.values import TWO\n@functools.cache\ndef doubled(x):\n    return TWO * x",
        "from acme.values import TWO\nBY = {'a': [TWO]}\ndef doubled(x):\n    return BY['a'][0] * x",
        "from acme.values import TWO\nclass By:\n    def __call__(self, x):\n        return TWO * x\ndoubled = By()",
        "from acme.values import TWO\nclass By:\n    def of(self, x):\n        return TWO * x\ndoubled = By().of",
    ],
)
def test_an_edit_is_detected_however_a_formula_reaches_it(site, helpers):
    site.install("acme", MARGIN + HOOK, constants="FACTOR = 1", helpers=helpers, values="TWO = 2\n")
    ck.generate("acme")
    site.restart()
    assert "None" not in (site.folder / "acme/_generated/margin_waiting.py").read_text()
    assert not ck.generate("acme", check=True)
    edit(site.folder / "acme" / "values.py", "2", "14")
    site.restart()
    assert ck.margin("waiting").mean(mu=1) == 7


@pytest.mark.parametrize(
    "damage", [lambda text: "", lambda text: text[: text.index("def logit_cdf(")], lambda text: "("]
)
def test_damaged_shipped_code_is_made_again(site, acme, damage):
    ck.generate("acme")
    shipped = acme / "_generated" / "margin_waiting.py"
    shipped.write_text(damage(shipped.read_text()))
    site.restart()
    assert_allclose(ck.margin("waiting").cdf(1, mu=2), stats.expon(scale=2).cdf(1))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("COPULAKIT_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def assert_a_new_declaration_works():
    assert_allclose(ck.margin(textbook.rayleigh()).logpdf(1, mu=2), stats.rayleigh(scale=2).logpdf(1))


def test_the_cache_is_keyed_by_content(cache):
    assert_a_new_declaration_works()
    (entry,) = cache.iterdir()
    written = entry.stat().st_mtime_ns
    assert_a_new_declaration_works()
    assert entry.stat().st_mtime_ns == written
    ck.margin(textbook.rayleigh(mean=lambda mu: mu))
    assert len(list(cache.iterdir())) == 2


@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-200], lambda data: b"\xff\x00" * 9, lambda data: data.replace(b"2", b"3")],
    ids=["empty", "cut short", "binary", "altered"],
)
def test_a_corrupt_cache_entry_is_replaced(cache, damage):
    assert_a_new_declaration_works()
    (entry,) = cache.iterdir()
    intact = entry.read_bytes()
    entry.write_bytes(damage(intact))
    assert_a_new_declaration_works()
    assert entry.read_bytes() == intact


def test_a_cache_that_cannot_be_written_is_done_without(cache):
    cache.write_text("A file, where the folder should be.")
    assert_a_new_declaration_works()


def test_two_processes_can_generate_at_once(cache):
    script = """if True:
        import copulakit as ck
        from plugin import textbook
        print(flush=True)
        input()
        print(ck.margin(textbook.rayleigh()).logpdf(1, mu=2))
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT / "tests"}
    processes = [subprocess.Popen([sys.executable, "-c", script], **pipes) for _ in range(2)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    assert_allclose([float(process.communicate()[0]) for process in processes], stats.rayleigh(scale=2).logpdf(1))
    (entry,) = cache.iterdir()
    assert "def logpdf" in entry.read_text()
