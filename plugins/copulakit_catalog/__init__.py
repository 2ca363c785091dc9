"""copulakit's built-in families. They reach the core through an entry point, as anyone else's do."""

from copulakit import Copula, Link, Margin, Rotation, SignSwitch, hookimpl
from copulakit_catalog.copulas import COPULAS
from copulakit_catalog.links import LINKS
from copulakit_catalog.margins import MARGINS
from copulakit_catalog.rotations import ROTATIONS

COPULAKIT_INTERFACE = 1


@hookimpl
def copulakit_margins() -> list[Margin]:
    return MARGINS


@hookimpl
def copulakit_copulas() -> list[Copula | SignSwitch]:
    return COPULAS


@hookimpl
def copulakit_rotations() -> list[Rotation]:
    return ROTATIONS


@hookimpl
def copulakit_links() -> list[Link]:
    return LINKS
