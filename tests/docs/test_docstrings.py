"""Every public name has a full docstring, and its examples run."""

import doctest
import inspect
import pydoc
import re
import subprocess
import sys

import attrs
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import copulakit as ck
from copulakit.diagnostics.comparisons import Comparison
from copulakit.distributions.public import CopulaDistribution, MarginDistribution
from copulakit.reporting.check import Check
from copulakit.reporting.summary import Summary
from copulakit.sklearn import CopulaRegressor

RESULTS = [Summary, Check, Comparison]
#: Users receive these, and do not construct them.
RECEIVED = [*RESULTS, ck.FittedModel, MarginDistribution, CopulaDistribution]


def public():
    """Each public function, class, method and property, by name."""
    # hookimpl takes pluggy's arguments, which we do not document. It has its own test.
    found = {name: getattr(ck, name) for name in ck.__all__ if name != "hookimpl"}
    found |= {f"testing.{name}": getattr(ck.testing, name) for name in ck.testing.__all__}
    found |= {kind.__name__: kind for kind in [*RECEIVED, CopulaRegressor]}
    for owner, kind in list(found.items()):
        for name, member in inspect.getmembers(kind) if inspect.isclass(kind) else ():
            function = member.fget if isinstance(member, property) else member
            ours = inspect.isfunction(function) and function.__module__.startswith("copulakit")
            # `sections` is how a result lays itself out for printing.
            if ours and not name.startswith("_") and name != "sections":
                found[f"{owner}.{name}"] = member
    return {name: value for name, value in found.items() if callable(value) or isinstance(value, property)}


PUBLIC = public()
CALLABLES = [
    name
    for name, value in PUBLIC.items()
    if callable(value) and not (inspect.isclass(value) and issubclass(value, Exception))
]


def docstring(name):
    return inspect.cleandoc(PUBLIC[name].__doc__ or "")


def sections(name):
    _, *parts = re.split(r"^(\w+)\n-{3,}\n", docstring(name), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2]))


def described(section):
    """The names of the entries that have a description."""
    heads = re.findall(r"^(\S.*)\n {4}\S", section, re.MULTILINE)
    return sorted(name.lstrip("*") for head in heads for name in head.partition(" : ")[0].split(", "))


def test_every_public_name_has_a_docstring_with_its_shared_passages():
    assert not [name for name in PUBLIC if not docstring(name) or re.search(r"\$\w", docstring(name))]


@pytest.mark.parametrize("name", CALLABLES)
def test_the_parameters_and_the_result_are_documented(name):
    value, documented = PUBLIC[name], sections(name)
    signature = inspect.signature(value)
    if value in RESULTS:
        fields = [field.name for field in attrs.fields(value) if not field.name.startswith("_")]
        assert described(documented["Attributes"]) == sorted(fields)
    elif value not in RECEIVED:
        assert described(documented.get("Parameters", "")) == sorted(signature.parameters.keys() - {"self"})
    if not inspect.isclass(value) and signature.return_annotation not in (None, "None"):
        assert documented.keys() & {"Returns", "Yields"}


# The estimator's own example serves for its methods.
@pytest.mark.parametrize("name", [name for name in CALLABLES if not name.startswith("CopulaRegressor.")])
def test_the_examples_run(name, tmp_path, monkeypatch, temporary_registry):
    assert ">>> " in sections(name).get("Examples", "")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(docstring(name), {"ck": ck, "np": np, "pd": pd}, name, None, None)
    report = []
    try:
        runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
        failed, _ = runner.run(test, out=report.append)
    finally:
        pyplot.close("all")
    assert not failed, "".join(report)


def test_help_on_hookimpl_names_the_hooks():
    assert "copulakit_margins" in pydoc.render_doc(ck.hookimpl)


def test_the_package_loads_without_docstrings(tmp_path):
    code = "import copulakit as ck; assert ck.Margin.__doc__ is None and ck.truncate.__doc__ is None"
    subprocess.run([sys.executable, "-B", "-OO", "-c", code], check=True, cwd=tmp_path)
