"""Bivariate copula additive models for location, scale and shape (Marra & Radice).

Start with `fit`. The public interface is what this module exports, with `copulakit.sym`, `copulakit.special`,
`copulakit.sklearn` and `copulakit.testing`. Every other module is private.
"""

import lazy_loader

from copulakit._version import __version__ as __version__

# The names in __init__.pyi are imported on first use, so that `copulakit --help` waits for no library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
