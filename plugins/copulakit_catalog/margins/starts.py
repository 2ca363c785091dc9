"""Starting values from a sample. Each is equivariant to the sample's units, and valid for a constant sample."""

import math
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import special

Sample: TypeAlias = NDArray[np.float64]
Start: TypeAlias = dict[str, float]


def _moments(y: Sample) -> tuple[float, float]:
    """The mean and a positive standard deviation. The sample is rescaled, because its squares could overflow."""
    unit = float(np.abs(y).max()) or 1.0
    scaled = y / unit
    return unit * float(scaled.mean()), unit * float(scaled.std()) or unit


def _log_moments(y: Sample) -> tuple[float, float]:
    logs = np.log(y)
    return float(logs.mean()), float(logs.std()) if np.ptp(logs) else 1.0


def _gumbel_location(y: Sample, scale: float) -> float:
    """The maximum likelihood location of `gumbel_min`. No exp((y - mu) / scale) then exceeds len(y)."""
    return scale * float(special.logsumexp(y / scale) - math.log(len(y)))


def normal(y: Sample) -> Start:
    mean, sd = _moments(y)
    return {"mu": mean, "sigma": sd}


def logistic(y: Sample) -> Start:
    mean, sd = _moments(y)
    return {"mu": mean, "sigma": sd * (math.sqrt(3) / math.pi)}


def gumbel_min(y: Sample) -> Start:
    scale = _moments(y)[1] * (math.sqrt(6) / math.pi)
    return {"mu": _gumbel_location(y, scale), "sigma": scale}


def gumbel_max(y: Sample) -> Start:
    mirrored = gumbel_min(-y)
    return mirrored | {"mu": -mirrored["mu"]}


def student_t(y: Sample) -> Start:
    """From the quartiles, since the moments need not exist."""
    lower, median, upper = map(float, np.quantile(y, [0.25, 0.5, 0.75]))
    nu = 6.0
    scale = (upper - lower) / (2 * float(special.stdtrit(nu, 0.75)))
    return {"mu": median, "sigma": scale or _moments(y)[1], "nu": nu}


def skew_normal(y: Sample) -> Start:
    """Moment estimates, kept away from nu = 0, where the likelihood is always stationary (Azzalini 1985)."""
    mean, sd = _moments(y)
    skewness = float(np.mean((y / sd - mean / sd) ** 3))
    # The shift of the mean from mu, in standard deviations. No skew normal exceeds 1.32.
    shift = math.copysign(min(max(math.cbrt(2 * abs(skewness) / (4 - math.pi)), 0.5), 1.2), skewness)
    nu = shift / math.sqrt(2 / math.pi - (1 - 2 / math.pi) * shift**2)
    return {"mu": mean - sd * shift, "sigma": sd * math.hypot(1, shift), "nu": nu}


def exponential(y: Sample) -> Start:
    return {"mu": _moments(y)[0]}


def generalised_pareto(y: Sample) -> Start:
    """A mildly heavy tail, so that no response, in the sample or not, is outside the support."""
    nu = 0.1
    return {"mu": _moments(y)[0] * (1 - nu), "nu": nu}


def lognormal(y: Sample) -> Start:
    mean, sd = _log_moments(y)
    return {"mu": mean, "sigma": sd}


def power_family(y: Sample) -> Start:
    """The log-normal member, which is the least sensitive to extreme values."""
    mean, sd = _log_moments(y)
    return {"mu": math.exp(mean), "sigma": sd, "nu": 0.0}


def fisk(y: Sample) -> Start:
    mean, sd = _log_moments(y)
    return {"mu": math.exp(mean), "sigma": math.pi / math.sqrt(3) / sd}


def weibull(y: Sample) -> Start:
    scale = _log_moments(y)[1] * math.sqrt(6) / math.pi
    return {"mu": math.exp(_gumbel_location(np.log(y), scale)), "sigma": 1 / scale}


def _log_ratios(y: Sample) -> tuple[float, Sample]:
    """The mean, and log(y / mean) within the range that can be exponentiated and summed."""
    mean = _moments(y)[0]
    return mean, np.maximum(np.log(y) - math.log(mean), -600)


def gamma(y: Sample) -> Start:
    """Thom's (1958) approximation to the maximum likelihood shape."""
    mean, log_ratios = _log_ratios(y)
    a = max(float(np.mean(np.expm1(log_ratios) - log_ratios)), 0.0) or 1.0
    return {"mu": mean, "sigma": math.sqrt(4 * a / (1 + math.sqrt(1 + 4 * a / 3)))}


def inverse_gaussian(y: Sample) -> Start:
    """The maximum likelihood estimates: sigma^2 is the mean of 1 / y - 1 / mu."""
    mean, log_ratios = _log_ratios(y)
    squared_cv = 4 * float(np.mean(np.sinh(log_ratios / 2) ** 2)) or 1.0
    return {"mu": mean, "sigma": math.sqrt(squared_cv) / math.sqrt(mean)}


def beta(y: Sample) -> Start:
    mean, sd = _moments(y)
    mean = min(mean, float(y.max()))
    return {"mu": mean, "sigma": min(sd / math.sqrt(mean * (1 - mean)), 0.95)}


def poisson(y: Sample) -> Start:
    return {"mu": float(y.mean()) or 0.5 / len(y)}


def negative_binomial_2(y: Sample) -> Start:
    """Moment estimates, with some overdispersion, since the likelihood is flat in log(sigma) near sigma = 0."""
    mean = poisson(y)["mu"]
    return {"mu": mean, "sigma": max(mean * float(np.var(y / mean)) - 1, 0.1)}


def negative_binomial_1(y: Sample) -> Start:
    start = negative_binomial_2(y)
    return start | {"sigma": start["sigma"] / start["mu"]}


def bernoulli(y: Sample) -> Start:
    return {"mu": (float(y.sum()) + 0.5) / (len(y) + 1)}


def tweedie(y: Sample) -> Start:
    """The sample holds only the positive values, so it gives no starting value for mu."""
    mean, sd = _moments(y)
    return {"sigma": sd**2 / mean**1.5, "nu": 1.5}
