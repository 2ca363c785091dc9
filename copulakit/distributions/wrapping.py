"""A margin from a distribution that exists only as numerical code."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import attrs
import numpy as np
from scipy.special import expit

from copulakit import sym
from copulakit._types import Values
from copulakit.codegen.primitive import Primitive
from copulakit.distributions.resolve import link_parameter
from copulakit.errors import PluginError
from copulakit.plugin.declarations import Margin, Parameter


@attrs.frozen
class _Method:
    distribution: Callable[..., Any]
    names: tuple[str, ...]
    method: str

    def __call__(self, *arguments: Values) -> Values:
        points, values = arguments[: -len(self.names)], arguments[-len(self.names) :]
        frozen = self.distribution(**dict(zip(self.names, values)))
        if self.method == "ppf":
            # Each half is asked for by its own tail, whose probability keeps its precision.
            return np.where(points[0] < 0, frozen.ppf(expit(points[0])), frozen.isf(expit(-points[0])))
        return np.asarray(getattr(frozen, self.method)(*points), dtype=float)


def wrap_margin(name: str, distribution: Callable[..., Any], parameters: Iterable[Parameter], **fields: Any) -> Margin:
    """Declare a margin from numerical code. Its derivatives are taken by finite differences.

    Parameters
    ----------
    name, parameters
        As for `Margin`.
    distribution
        Takes arrays of the parameters by name, and returns an object like a frozen SciPy distribution, as
        ``lambda mu, sigma: scipy.stats.laplace(mu, sigma)`` does. That needs the vectorised methods ``logpdf`` (or
        ``logpmf``), ``logcdf`` and ``logsf`` (or ``logccdf``). ``ppf`` with ``isf``, ``mean`` and ``var`` are used
        if it has them.
    **fields
        Other keywords of `Margin`: ``support``, ``discrete``, ``start`` and the rest.

    Returns
    -------
    Margin

    Examples
    --------
    >>> from scipy import stats
    >>> parameters = [ck.Parameter("mu", (-np.inf, np.inf), "identity"), ck.Parameter("sigma", (0, np.inf), "log")]
    >>> moyal = ck.wrap_margin("moyal", lambda mu, sigma: stats.moyal(mu, sigma), parameters)
    >>> ck.margin(moyal).cdf([0, 2], mu=0, sigma=1).round(3)
    array([0.317, 0.713])
    """
    listed = tuple(parameters)
    names = tuple(parameter.name for parameter in listed)
    typical = [link_parameter(parameter).typical for parameter in listed]
    points = [np.mean(typical, axis=1), *np.transpose(typical)]
    example, *corners = (distribution(**{n: np.array([x]) for n, x in zip(names, point)}) for point in points)
    fields.setdefault("discrete", hasattr(example, "logpmf") and not hasattr(example, "logpdf"))
    if "support" not in fields and hasattr(example, "support"):
        bounds = np.array([np.ravel(frozen.support()) for frozen in (example, *corners)], dtype=float)
        # An end that moves with the parameters is left to the density, which is zero beyond it.
        fields["support"] = np.where((bounds == bounds[0]).all(axis=0), bounds[0], [-np.inf, np.inf])

    def formula(*choices: str, required: bool = True) -> Callable[..., Any] | None:
        method = next((choice for choice in choices if hasattr(example, choice)), None)
        if method is None and required:
            raise PluginError(f"The distribution of the margin {name!r} has no method {' or '.join(choices)}.")
        if method is None:
            return None
        primitive = Primitive(_Method(distribution, names, method), "numerical", name=f"wrapped_{method}")
        point = sym.logit if method == "ppf" else lambda y: y
        return lambda *at, **named: primitive(*map(point, at), *[named[key] for key in names])

    formulas: dict[str, Any] = {
        "logpdf": formula("logpmf" if fields["discrete"] else "logpdf"),
        "logcdf": formula("logcdf"),
        "logsf": formula("logsf", "logccdf"),
        "quantile": formula("ppf", required=False) if hasattr(example, "isf") else None,
        "mean": formula("mean", required=False),
        "variance": formula("var", "variance", required=False),
    }
    return Margin(name, parameters=listed, **(formulas | fields))
