"""The hooks through which a package offers its families and smooth bases.

A plugin is a module named by an entry point in the group ``copulakit``. It implements any of these
with `hookimpl`, and may set ``COPULAKIT_INTERFACE`` to the version of the interface it was written for.
"""

from collections.abc import Iterable

import pluggy

from copulakit.plugin.declarations import Copula, Declaration, Link, Margin, Rotation, SignSwitch

PROJECT = "copulakit"
#: The version of the plugin interface: hooks, declarations, and the signatures of generated functions.
INTERFACE_VERSION = 1


# It adds only a docstring, which cannot be set on an instance of pluggy's class.
class _HookimplMarker(pluggy.HookimplMarker):  # type: ignore[misc]
    """Mark a function of a plugin module as one of its hooks.

    The hooks are ``copulakit_margins``, ``copulakit_copulas``, ``copulakit_rotations``, ``copulakit_links`` and
    ``copulakit_bases``. Each returns a list of declarations.

    Examples
    --------
    >>> @ck.hookimpl
    ... def copulakit_margins():
    ...     return [ck.hurdle("weibull")]
    """

    __slots__ = ()


hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = _HookimplMarker(PROJECT)


@hookspec
def copulakit_margins() -> Iterable[Margin]:
    """The margins that this plugin adds."""


@hookspec
def copulakit_copulas() -> Iterable[Copula | SignSwitch]:
    """The copulas that this plugin adds."""


@hookspec
def copulakit_rotations() -> Iterable[Rotation]:
    """The rotations that this plugin adds."""


@hookspec
def copulakit_links() -> Iterable[Link]:
    """The links that this plugin adds."""


@hookspec
def copulakit_bases() -> Iterable[Declaration]:
    """The smooth bases that this plugin adds."""
