"""The functions that formulas are written in: all of SymPy's, and copulakit's stable primitives.

``sym.exp`` is ``sympy.exp``, but SymPy is imported only when a formula is first evaluated. A plugin
that is written with `sym` and ships its generated code therefore never imports SymPy to fit a model.
"""

from typing import Any

_PRIMITIVES = (
    "betainc", "betainc_logit", "betainc_logit_inverse", "betaincinv", "betaln", "digamma", "expit", "expm1",
    "exprel", "gammainc", "gammainc_logit", "gammainc_logit_inverse", "gammaincinv", "gammaln",
    "inverse_mills", "log1mexp", "log1mexpexp", "log1p", "log1prel", "log_ndtr", "log_softplus", "logaddexp",
    "logit", "ndtr", "ndtri", "ndtri_logit", "softplus", "stdtr", "stdtrit", "trigamma", "where",
)  # fmt: skip


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    if name in _PRIMITIVES:
        from copulakit.codegen import functions

        return getattr(functions, name)
    import sympy

    return getattr(sympy, name)


def __dir__() -> list[str]:
    return list(_PRIMITIVES)
