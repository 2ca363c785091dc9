"""Bivariate copula additive models for location, scale and shape (Marra & Radice).

Start with `fit`. The public interface is what this module exports, with `copulakit.plots`,
`copulakit.testing`, `copulakit.sym` and `copulakit.special`. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from copulakit._version import __version__ as __version__

# Names are imported on first use, so that the command line's help does not wait for NumPy or pandas.
_HOMES = {
    "codegen.primitive": ["Primitive"],
    "errors": ["ConvergenceWarning", "CopulakitError", "DataWarning", "PluginWarning"],
    "families.declarations": ["Copula", "Link", "Margin", "Parameter", "Rotation", "SignSwitch"],
    "families.distributions": ["copula", "margin"],
    "families.hooks": ["hookimpl"],
    "families.registry": ["register"],
    "families.shipping": ["generate"],
    "data.reading": ["read_table"],
    "model.fitting": ["fit", "simulate"],
    "model.fitted": ["FittedModel", "load"],
}
_SUBMODULES = ["plots", "special", "sym", "testing"]

if TYPE_CHECKING:
    from copulakit.codegen.primitive import Primitive as Primitive
    from copulakit.errors import ConvergenceWarning as ConvergenceWarning
    from copulakit.errors import CopulakitError as CopulakitError
    from copulakit.errors import DataWarning as DataWarning
    from copulakit.errors import PluginWarning as PluginWarning
    from copulakit.families.declarations import Copula as Copula
    from copulakit.families.declarations import Link as Link
    from copulakit.families.declarations import Margin as Margin
    from copulakit.families.declarations import Parameter as Parameter
    from copulakit.families.declarations import Rotation as Rotation
    from copulakit.families.declarations import SignSwitch as SignSwitch
    from copulakit.families.distributions import copula as copula
    from copulakit.families.distributions import margin as margin
    from copulakit.families.hooks import hookimpl as hookimpl
    from copulakit.families.registry import register as register
    from copulakit.families.shipping import generate as generate
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted([*__all__, *_SUBMODULES, "__version__"])
