"""Look up and list families of any kind."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from copulakit.distributions.public import copula, margin
from copulakit.distributions.resolve import by_suffix, rotated_names
from copulakit.errors import InputError, PluginError, unknown
from copulakit.plugin.combinators import Combination
from copulakit.plugin.declarations import Declaration, SignSwitch
from copulakit.plugin.registry import KINDS, Entry, registry

if TYPE_CHECKING:
    import pandas as pd


def _kinds(kind: str | None) -> tuple[str, ...]:
    if kind not in (None, *KINDS):
        raise unknown("kind", kind, KINDS)
    return KINDS if kind is None else (kind,)


def find_families(family: Any, kind: str | None = None) -> list[tuple[str, Any]]:
    """Each (kind, family) that a name, a declaration or a distribution object can mean."""
    kinds = _kinds(kind)
    if isinstance(family, Declaration) and family.kind in KINDS:
        return [(family.kind, family)]
    if hasattr(family, "_compiled"):
        return [(family._compiled.origin.kind, family)]
    if not isinstance(family, str):
        raise InputError(f"A family is given by its name or its declaration, not by {family!r:.60}.")
    found = [
        (each, family) for each in kinds if registry().get(each, family) or (each == "copula" and by_suffix(family))
    ]
    if not found:
        names = [name for each in kinds for entry in registry().entries(each) for name in entry.names]
        raise unknown(kind or "family", family, names + rotated_names() * ("copula" in kinds))
    return found


def list_families(kind: str | None = None) -> pd.DataFrame:
    """Every registered margin, copula, rotation and link.

    Parameters
    ----------
    kind
        List only one of ``"margin"``, ``"copula"``, ``"rotation"`` and ``"link"``.

    Returns
    -------
    pandas.DataFrame
        The columns are kind, name, aliases, parameters (each with its range and link), support, package, description,
        clash, and the declaration itself. ``clash`` is not empty where another package claims a name too.

    Examples
    --------
    >>> ck.list_families("margin").set_index("name").loc["normal", "parameters"]
    'mu in (-inf, inf), identity; sigma in (0, inf), log'
    """
    import pandas as pd

    return pd.DataFrame([_row(entry) for each in _kinds(kind) for entry in registry().entries(each)])


def _row(entry: Entry) -> dict[str, Any]:
    declared, clash = entry.declaration, ""
    # A combination learns its parameters and support from its parts.
    described: Any = declared
    if isinstance(declared, Combination):
        described = margin(declared) if declared.kind == "margin" else copula(declared)
    parameters = [declared.parameter] if isinstance(declared, SignSwitch) else getattr(described, "parameters", ())
    try:
        for name in entry.names:
            registry().get(declared.kind, name)
    except PluginError as error:
        clash = str(error)
    listed = [f"{p.name} in {p.interval}, {getattr(p.link, 'name', p.link)}" for p in parameters]
    listed += [f"{constant.name} in {constant.interval}, known" for constant in getattr(described, "known", ())]
    return {
        "kind": declared.kind,
        "name": declared.name,
        "aliases": ", ".join(entry.names[1:]),
        "parameters": "; ".join(listed),
        "support": _support(described) if declared.kind == "margin" else "",
        "package": entry.distribution,
        "description": declared.description,
        "clash": clash,
        "declaration": declared,
    }


def _support(described: Any) -> str:
    if getattr(described, "ordinal", False):
        return "ordered levels"
    if described.discrete:
        return "integers {:g} to {:g}".format(*described.support)
    return "({:g}, {:g})".format(*described.support) + "".join(f" or {value:g}" for value in described.masses)
