"""Plugins that are installed: how they are found and listed, and what a faulty one does to the rest."""

import re
import tomllib

import pytest

import copulakit as ck
from copulakit.plugin.registry import Registry

PLUGIN = """
from math import inf
from copulakit import Margin, Parameter, hookimpl, sym

@hookimpl
def copulakit_margins():
    return [
        Margin(
            {name!r},
            aliases=[{alias!r}],
            support=(0, inf),
            parameters=[Parameter("mu", (0, inf), "log")],
            pdf=lambda y, mu: sym.exp(-y / mu) / mu,
            cdf=lambda y, mu: 1 - sym.exp(-y / mu),
        )
    ]
"""
WAITING = PLUGIN.format(name="waiting", alias="WT")


def test_list_shows_aliases_parameters_links_and_packages(site, command):
    site.install("acme_stats", WAITING)
    status, printed = command("list")
    assert status == 0
    assert "  waiting (WT)  [acme-stats]\n      y in (0, inf); mu in (0, inf), log\n" in printed
    assert "  clayton (C0)  [copulakit]\n      theta in (0, inf), log\n" in printed
    assert re.findall(r"^\w+$", printed, re.MULTILINE) == ["Margins", "Copulas", "Rotations", "Links"]


def test_a_clash_names_both_packages_and_spares_other_names(site, command):
    site.install("acme_stats", WAITING)
    site.install("rival_stats", PLUGIN.format(name="delay", alias="WT"))
    with pytest.raises(ck.CopulakitError, match=r"'WT'.*acme-stats.*rival-stats"):
        ck.margin("WT")
    assert ck.margin("delay").name == "delay"
    status, printed = command("list")
    assert status == 2
    assert re.search(r"error: .*'WT'.*acme-stats.*rival-stats", printed)


def test_a_plugin_cannot_take_a_built_in_name(site):
    site.install("acme_stats", PLUGIN.format(name="gamma", alias="WT"))
    with pytest.raises(ck.CopulakitError, match=r"'gamma'.*acme-stats.*copulakit"):
        ck.margin("gamma")


def test_a_notebook_cannot_take_an_installed_name(temporary_registry):
    with pytest.raises(ck.CopulakitError, match=r"'log'.*copulakit.*this session"):
        ck.register(ck.Link("log", inverse=lambda eta: eta))


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("import a_library_that_is_absent", "a_library_that_is_absent"),
        ("def broken(:", "SyntaxError"),
        (WAITING.replace("copulakit_margins", "copulakit_margin"), "copulakit_margin"),
        (WAITING.replace("copulakit_margins", "copulakit_links"), "not a link"),
        (WAITING.replace("support=(0, inf)", "support=(inf, 0)"), "range"),
        (WAITING + "COPULAKIT_INTERFACE = 99", "version 99 of the plugin interface.*upgrade"),
    ],
    ids=["import", "syntax", "misspelt hook", "wrong kind", "bad declaration", "later interface"],
)
def test_a_broken_plugin_gives_one_warning_and_leaves_the_rest_working(site, source, reason):
    site.install("broken_stats", source)
    site.install("sound_stats", PLUGIN.format(name="delay", alias="DL"))
    with pytest.warns(ck.PluginWarning, match=f"broken-stats.*{reason}") as caught:
        names = [ck.margin("DL").name, ck.copula("C90").name, ck.margin("N").name]
    assert len(caught) == 1
    assert names == ["delay", "clayton_90", "normal"]
    assert "waiting" not in set(ck.list_families()["name"])
    with pytest.raises(ck.CopulakitError, match=f"Unknown margin 'waiting'.*broken-stats was left out.*{reason}"):
        ck.margin("waiting")


def test_a_saved_model_names_the_package_that_it_needs(site, tmp_path):
    site.install("acme_stats", WAITING)
    ck.fit("y ~ 1", {"y": [0.5, 1, 2, 4]}, "WT").save(tmp_path / "model")
    assert ck.load(tmp_path / "model").margins == ("waiting",)
    (site.folder / "acme_stats-1.0.dist-info" / "entry_points.txt").unlink()
    site.restart()
    with pytest.raises(ck.CopulakitError, match=r"'waiting'.*acme-stats 1\.0"):
        ck.load(tmp_path / "model")


@pytest.mark.slow
def test_a_new_plugin_passes_its_own_tests(site, command, tmp_path):
    assert command("new-plugin", "copulakit-tails", "--directory", tmp_path)[0] == 0
    project = tmp_path / "copulakit-tails"
    settings = tomllib.loads((project / "pyproject.toml").read_text(encoding="utf-8"))
    (package,) = settings["project"]["entry-points"]["copulakit"].values()
    assert settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"] == [package]
    site.announce(package)
    assert "2 passed" in site.python("-m", "pytest", "-q", project / "tests", path=[project])


@pytest.mark.parametrize("name", ["9lives", "my plugin", "class", "copulakit", "numpy", "taken"])
def test_new_plugin_refuses_a_name_that_would_not_work(command, tmp_path, name):
    (tmp_path / "taken").mkdir()
    assert command("new-plugin", name, "--directory", tmp_path)[0] == 2
    assert [path.name for path in tmp_path.rglob("*")] == ["taken"]


def test_a_registry_without_the_catalog_says_so():
    assert "not even copulakit's own catalog" in str(Registry().unknown("margin", "logistic"))


BASIS = """
import numpy as np
from copulakit import SmoothBasis, hookimpl

@hookimpl
def copulakit_bases():
    def construct(x, k):
        return np.diag(np.arange(k) ** 4.0), {"start": x[0], "rates": np.pi * np.arange(k) / np.ptp(x)}

    return [SmoothBasis("cos", construct, lambda x, start, rates: np.cos(np.outer(x - start, rates)))]
"""


def test_an_installed_package_adds_a_smooth_basis(site, normal_data):
    site.install("acme_bases", BASIS)
    found, expected = (ck.fit(f"a ~ s(x, bs={name!r})", normal_data, "normal") for name in ("cos", "tp"))
    assert found.converged and (found.predict()["mu"] - expected.predict()["mu"]).abs().mean() < 0.15
