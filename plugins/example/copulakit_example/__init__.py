"""An example of a copulakit plugin, with one family of each kind."""

from copulakit import Copula, Link, Margin, Rotation, hookimpl
from copulakit_example.families import birnbaum_saunders, khoudraji_clayton, softplus, transposed

COPULAKIT_INTERFACE = 1


@hookimpl
def copulakit_margins() -> list[Margin]:
    return [birnbaum_saunders]


@hookimpl
def copulakit_copulas() -> list[Copula]:
    return [khoudraji_clayton]


@hookimpl
def copulakit_rotations() -> list[Rotation]:
    return [transposed]


@hookimpl
def copulakit_links() -> list[Link]:
    return [softplus]
