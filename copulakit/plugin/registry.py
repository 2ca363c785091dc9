"""Every declaration that is installed or registered, by kind and name."""

from __future__ import annotations

import functools
import importlib.metadata
import re
import warnings
from collections.abc import Iterable
from types import ModuleType
from typing import Any

import attrs
import pluggy

from copulakit._version import __version__
from copulakit.errors import InputError, PluginError, PluginWarning, listing, nearest, unknown
from copulakit.plugin import hooks
from copulakit.plugin.declarations import Declaration
from copulakit.plugin.hooks import INTERFACE_VERSION

#: The kinds of family, and the hook of each kind of declaration.
KINDS = ("margin", "copula", "rotation", "link")
_HOOKS = {kind: f"copulakit_{kind}s" for kind in KINDS} | {"basis": "copulakit_bases"}
SESSION = "this session"


@attrs.frozen(eq=False)
class Entry:
    """A declaration, and where it came from."""

    declaration: Any
    distribution: str = SESSION
    version: str = ""
    #: The package that holds its generated code.
    package: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        declaration = self.declaration
        return (declaration.name, *declaration.aliases, *getattr(declaration, "link_aliases", ()))


def package_of(module: ModuleType) -> str | None:
    return getattr(module, "__package__", None) or None


def declarations_of(plugin: object) -> list[Declaration]:
    wanted = getattr(plugin, "COPULAKIT_INTERFACE", 1)
    if wanted not in range(1, INTERFACE_VERSION + 1):
        raise PluginError(
            f"it needs version {wanted!r} of the plugin interface, and this copulakit has version "
            f"{INTERFACE_VERSION}: upgrade copulakit"
        )
    manager = pluggy.PluginManager(hooks.PROJECT)
    manager.add_hookspecs(hooks)
    manager.register(plugin)
    manager.check_pending()
    found = []
    for kind, hook in _HOOKS.items():
        for offered in getattr(manager.hook, hook)():
            for declaration in [offered] if isinstance(offered, Declaration) else offered:
                if not (isinstance(declaration, Declaration) and declaration.kind == kind):
                    raise PluginError(f"{hook} returned {declaration!r}, which is not a {kind}")
                found.append(declaration)
    return found


class Registry:
    """Finds declarations by name. A name that two of them claim is an error wherever it is used."""

    def __init__(self, entry_points: Iterable[importlib.metadata.EntryPoint] = ()) -> None:
        self._entries: list[Entry] = []
        self._left_out: list[str] = []
        for point in entry_points:
            source = (point.dist.name, point.dist.version) if point.dist else (point.name, "")
            try:
                plugin = point.load()
                self._entries += [Entry(found, *source, package_of(plugin)) for found in declarations_of(plugin)]
            except Exception as error:  # a broken plugin must not take the others with it
                message = f"The plugin {point.name!r} of {source[0]} was left out: {type(error).__name__}: {error}"
                self._left_out.append(message)
                warnings.warn(message, PluginWarning, stacklevel=2)

    def include(self, plugin: ModuleType) -> None:
        if all(entry.package != package_of(plugin) for entry in self._entries):
            found = [Entry(each, hooks.PROJECT, __version__, package_of(plugin)) for each in declarations_of(plugin)]
            self._entries += found

    def entries(self, kind: str) -> list[Entry]:
        """Those of one kind, without any whose own name has given way to another's."""
        found = [entry for entry in self._entries if entry.declaration.kind == kind]
        taken = {name for entry in found if not entry.declaration.yields for name in entry.names}
        return [entry for entry in found if not (entry.declaration.yields and entry.declaration.name in taken)]

    def register(self, declaration: Declaration) -> None:
        """Add a declaration. It replaces one of its name from this session, as when a cell is run again."""
        if not isinstance(declaration, Declaration):
            message = f"Only a Margin, Copula, Rotation, Link or SmoothBasis can be registered, not {declaration!r}."
            raise PluginError(message)
        new, kind = Entry(declaration), declaration.kind
        replaced = []
        for entry in self.entries(kind):
            if entry.declaration is declaration:
                return
            if entry.distribution == SESSION and entry.declaration.name == declaration.name:
                replaced.append(entry)
            elif not entry.declaration.yields and (shared := [name for name in new.names if name in entry.names]):
                raise PluginError(_clash(kind, shared[0], [entry, new]))
        self._entries = [entry for entry in self._entries if entry not in replaced] + [new]

    def get(self, kind: str, name: str) -> Entry | None:
        found = [entry for entry in self._entries if entry.declaration.kind == kind and name in entry.names]
        found = [entry for entry in found if not entry.declaration.yields] or found
        if len(found) > 1:
            raise PluginError(_clash(kind, name, found))
        return found[0] if found else None

    def entry(self, kind: str, wanted: object) -> Entry:
        """The entry for a name, or for a declaration whether or not it is registered."""
        if isinstance(wanted, Declaration) and wanted.kind == kind:
            return next((entry for entry in self._entries if entry.declaration is wanted), Entry(wanted))
        if not isinstance(wanted, str):
            raise InputError(f"A {kind} is given by its name or its declaration, not by {wanted!r}.")
        if (found := self.get(kind, wanted)) is None:
            raise self.unknown(kind, wanted)
        return found

    def unknown(self, kind: str, name: str, further: Iterable[str] = ()) -> InputError:
        entries = self.entries(kind)
        if meant := [entry.declaration.name for entry in entries if _plain(name) in _other_names(entry.declaration)]:
            return InputError(f"Unknown {kind} {name!r}. Did you mean {' or '.join(map(repr, meant))}?")
        variants = [entry.declaration for entry in entries if entry.declaration.name.startswith(f"{name}_")]
        if len(variants) > 1:
            choices = " or ".join(
                f"{found.name!r} ({listing(found.aliases)}: {found.description.rstrip('.')})" for found in variants
            )
            return InputError(f"The {kind} name {name!r} is ambiguous. Choose {choices}.")
        names = [*(known for entry in entries for known in entry.names), *further]
        error = unknown(kind, name, names if nearest(name, names) else [e.declaration.name for e in entries])
        lead = str(error) if names else f"Unknown {kind} {name!r}."
        absent = (
            "No plugin is installed, not even copulakit's own catalog: install it with pip, so that its entry point "
            "is found."
        )
        causes = self._left_out or ([] if any(e.declaration.kind in KINDS for e in self._entries) else [absent])
        return InputError(" ".join([lead, *causes])) if causes else error


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _other_names(declaration: Declaration) -> set[str]:
    """Its synonyms, the function that stands for it elsewhere, and its own name as it might be spaced."""
    functions = [
        found[1] for text in declaration.equivalents.values() if (found := re.fullmatch(r"([\w.]+)\(.*\)", text))
    ]
    return set(map(_plain, [declaration.name, *declaration.synonyms, *functions]))


def _clash(kind: str, name: str, entries: list[Entry]) -> str:
    owners = " and ".join(f"{entry.distribution} (as {entry.declaration.name!r})" for entry in entries)
    return f"The {kind} name {name!r} is claimed by {owners}. Rename or uninstall one of them."


@functools.cache
def registry() -> Registry:
    """The registry of this process, filled from the installed entry points on first use."""
    points = importlib.metadata.entry_points(group=hooks.PROJECT)
    return Registry(sorted(points, key=lambda point: (point.name, point.value)))


def register(*declarations: Declaration) -> None:
    """Make margins, copulas, rotations, links or smooth bases available by name for the rest of this process.

    Parameters
    ----------
    *declarations
        Each replaces one of its name that was registered earlier. A name that an installed family has is an error,
        unless that family ``yields``.

    Examples
    --------
    >>> ck.register(ck.truncate("normal", lower=0, name="positive_normal"))
    >>> ck.margin("positive_normal").support
    (0.0, inf)
    """
    for declaration in declarations:
        registry().register(declaration)
