"""The source of an exported module: its public functions, and the family that they evaluate."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import attrs

from copulakit.codegen.writer import LEGEND
from copulakit.derivation.kernels import Kernels
from copulakit.distributions.copulas import CompiledCopula
from copulakit.distributions.links import LinkedParameter
from copulakit.distributions.margins import CompiledMargin
from copulakit.distributions.structure import Place
from copulakit.errors import PluginError
from copulakit.exporting import calls
from copulakit.exporting.standalone import stand_alone
from copulakit.likelihood.joint import JointFamily

# The generated functions that a likelihood calls, each perhaps with derivatives.
_NEEDED = ("logpdf", "logit_cdf", "point", "endpoints", "log_shares", "logcdf", "log_h1", "log_h2")
_NEEDED_OF_LINKS = ("inverse", "log_odds", "forward")
_WIDTH = 100
_RETURNS = (
    "Each function broadcasts its arguments, and returns the value, the gradient along a first axis, and the Hessian "
    "along two."
)


class _Builder:
    """Writes the expression that builds a compiled family, and gathers what that expression imports."""

    def __init__(self, with_links: bool) -> None:
        self.imports: set[str] = set()
        self.generated: dict[str, str] = {}
        self._with_links = with_links
        self._keys: dict[str, str] = {}

    def source(self, value: Any, owner: str = "") -> str:
        if isinstance(value, Kernels):
            return self._kernels(value, owner)
        if attrs.has(type(value)):
            return self._record(value, owner)
        if isinstance(value, Place):
            self.imports.add(f"from {Place.__module__} import Place")
            return repr(value)
        if isinstance(value, tuple | list):
            items = [self.source(item, owner) for item in value]
            return _bracketed("(", items, ")")
        if isinstance(value, float):
            return repr(float(value)) if math.isfinite(value) else repr(float(value)).replace("inf", "np.inf")
        # Starting values and tables of tau play no part in a likelihood.
        return repr(value) if isinstance(value, str | int | dict | None) else "None"

    def _record(self, value: Any, owner: str) -> str:
        kind = type(value)
        self.imports.add(f"from {kind.__module__} import {kind.__name__}")
        origin = value.link if isinstance(value, LinkedParameter) else getattr(value, "origin", None)
        owner = f"{origin.kind}_{origin.name}" if origin else owner
        fields = {field: getattr(value, field.name) for field in attrs.fields(kind)}
        given = {field.name: entry for field, entry in fields.items() if not _is_default(field, entry)}
        if isinstance(value, LinkedParameter) and not self._with_links:
            given["kernels"] = None
        texts = {name: self.source(entry, owner) for name, entry in given.items() if not name.startswith("_")}
        return _bracketed(f"{kind.__name__}(", [f"{name}={text}" for name, text in texts.items()], ")")

    def _kernels(self, kernels: Kernels, owner: str) -> str:
        if kernels.bindings:
            raise PluginError(
                f"{owner.partition('_')[2]!r} calls {', '.join(kernels.bindings)}, which no module holds, so it "
                "cannot stand alone."
            )
        candidates = [name + suffix for name in _NEEDED + _NEEDED_OF_LINKS for suffix in ("", "_derivatives")]
        names = [name for name in candidates if name in kernels]
        if names and kernels.source not in self._keys:
            key = self._keys[kernels.source] = owner + "_" * sum(key.rstrip("_") == owner for key in self.generated)
            self.generated[key] = kernels.source
        key = self._keys.get(kernels.source, "")
        self.imports |= {f"from {key} import {name} as {key}_{name}" for name in names}
        return _bracketed("{", [f'"{name}": {key}_{name}' for name in names], "}")


def _is_default(field: Any, value: Any) -> bool:
    return value == field.default if isinstance(value, str | int | float | tuple | None) else isinstance(value, dict)


def _bracketed(opening: str, items: Sequence[str], closing: str) -> str:
    line = f"{opening}{', '.join(items)}{',' if opening == '(' and len(items) == 1 else ''}{closing}"
    if len(line) <= _WIDTH and "\n" not in line:
        return line
    return "\n".join([opening, *[textwrap.indent(f"{item},", "    ") for item in items], closing])


def _module(title: str, notes: str, functions: Iterator[str], family: Any, owner: str = "") -> str:
    builder = _Builder(isinstance(family, JointFamily))
    built = builder.source(family, owner)
    helpers = ", ".join(name for name in vars(calls) if name.endswith("_results"))
    docstring = "\n\n".join([title, textwrap.fill(notes, _WIDTH), LEGEND])
    imports = ["import numpy as np", f"from {calls.__name__} import {helpers}", *sorted(builder.imports)]
    head = [f'"""{docstring}\n"""', *imports]
    return stand_alone("\n".join([*head, *functions, f"_FAMILY = {built}"]), builder.generated)


def _function(name: str, arguments: Sequence[str], summary: str, call: str) -> str:
    return f'def {name}({", ".join(arguments)}):\n    """{summary}"""\n    return {call}'


def margin_module(margin: CompiledMargin, title: str) -> str:
    names = [linked.name for linked in margin.parameters]
    arguments = ["y", *names, *[constant.name for constant in margin.known]]
    described = {"logpdf": ("the density or mass", 0), "logcdf": ("P(Y <= y)", 1), "logsf": ("P(Y > y)", -1)}
    listed, passed = ", ".join(names), ", ".join(arguments)
    functions = (
        _function(name, arguments, f"The log of {what}, in ({listed}).", f"margin_results(_FAMILY, {tail}, {passed})")
        for name, (what, tail) in described.items()
    )
    return _module(title, _RETURNS, functions, margin)


def copula_module(copula: CompiledCopula, title: str) -> str:
    listed = ", ".join(arguments := ["u", "v", *[linked.name for linked in copula.parameters]])
    described = {"logpdf": ("the density", ""), "logcdf": ("the cdf", "uv")}
    described |= {"log_h1": ("P(V <= v | U = u)", "v"), "log_h2": ("P(U <= u | V = v)", "u")}
    functions = (
        _function(name, arguments, f"The log of {what}, in ({listed}).", f'copula_results(_FAMILY, "{over}", {listed})')
        for name, (what, over) in described.items()
    )
    return _module(title, _RETURNS, functions, copula)


def link_module(linked: LinkedParameter, title: str, bounds: Sequence[str]) -> str:
    """`bounds` are those of "lower" and "upper" that the link depends on."""
    passed = ", ".join(end if end in bounds else "np.nan" for end in ("lower", "upper"))
    call = f"link_results(_FAMILY, eta, {passed})"
    function = _function("inverse", ["eta", *bounds], "The parameter, in (eta).", call)
    return _module(title, _RETURNS, iter([function]), linked.kernels, f"link_{linked.link.name}")


def model_module(family: JointFamily) -> str:
    responses = [f"y{family.suffix(k)}" for k in range(len(family.margins))]
    known = [constant.name + family.suffix(k) for k, margin in enumerate(family.margins) for constant in margin.known]
    copulas = "".join(f", {edge.copula.name}" for edge in family.edges)
    names = " + ".join(margin.name for margin in family.margins) + copulas
    notes = (
        "loglik takes the additive predictors eta, with a row for each observation and a column for each of "
        "PARAMETERS. "
        "A response is an array, or a tuple (lower, upper) of the closed intervals that hold it, with an infinite end "
        "where it is censored. It returns each row's log-likelihood (n), score (n, k) and Hessian (n, k, k) in eta."
    )
    call = f"model_results(_FAMILY, eta, [{', '.join(responses)}], [{', '.join(known)}])"
    summary = "Each row's log-likelihood, score and Hessian in its predictors."
    statements = [
        _function("loglik", ["eta", *responses, *known], summary, call),
        f"PARAMETERS = {tuple(family.names)!r}",
        f"LINKS = {tuple(parameter.linked.link.name for parameter in family.parameters)!r}",
    ]
    return _module(f"The model {names}, generated by copulakit.", notes, iter(statements), family)
