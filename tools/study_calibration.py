"""Whether tests and intervals keep their levels under the default settings, and what bias REML removes."""

import argparse
import multiprocessing
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from study_output import print_table

import copulakit as ck

MARGINS, COPULA = ("normal", "weibull"), "gaussian"
#: The true curves in x, on the scale of each predictor. No parameter depends on z or w.
CURVES: dict[str, Callable[[Any], Any]] = {
    "mu1": lambda x: np.sin(2 * np.pi * x),
    "sigma1": lambda x: 0.4 * np.cos(np.pi * x),
    "theta": lambda x: 0.6 * np.sin(np.pi * x),
}
GRID = pd.DataFrame({"x": np.linspace(0.025, 0.975, 20), "w": 0.5, "z": 0.0, "id": 0})
EVENT = {"y1": (None, 0.0), "y2": (None, 2.0)}
#: The rows of each design, and whether they come in pairs that share a random intercept in both means.
DESIGNS = {"n = 300": (300, False), "n = 1,000": (1000, False), "100 pairs": (200, True)}
#: For the study of bias: a margin, with its true parameters where the random intercept is zero.
SCALES = {
    "normal": {"mu": 1.0, "sigma": 1.0},
    "gamma": {"mu": 2.0, "sigma": 0.5},
    "negative_binomial_1": {"mu": 20.0, "sigma": 0.3},
    "beta": {"mu": 0.4, "sigma": 0.25},
}
GROUPS, GROUP_SIZE, TRUE_THETA = 60, 3, 0.5
#: The edges of the vine, each with its family and its true tau along x.
VINE: dict[str, tuple[str, str, Callable[[Any], Any]]] = {
    "1_2": ("1,2", "gumbel", lambda x: 0.3 + 0.3 * x),
    "2_3": ("2,3", "clayton_90", lambda x: 0 * x - 0.4),
    "1_3": ("1,3|2", "frank", lambda x: 0.1 + 0.35 * np.sin(2 * np.pi * x)),
}
VINE_SIZES = {"n = 500": 500, "n = 2,000": 2000}


def parameters(x: Any, effects: Any = (0.0, 0.0)) -> dict[str, Any]:
    """The true parameters, with these random intercepts."""
    return {
        "mu1": CURVES["mu1"](x) + effects[0],
        "mu2": np.exp(0.3 + 0.8 * x + 0.4 * effects[1]),
        "sigma1": np.exp(CURVES["sigma1"](x) - 0.3),
        "sigma2": 2.5,
        "theta": np.tanh(0.2 + CURVES["theta"](x)),
    }


def calibrate(design: str, replicate: int) -> dict[tuple[str, str], float]:
    """One sample's rejections at 5%, and the coverage of its 95% intervals. Its seed is [n, replicate]."""
    n, paired = DESIGNS[design]
    rng = np.random.default_rng([n, replicate])
    x, w = rng.uniform(size=(2, n))
    effects = np.repeat(rng.normal(size=(2, n // 2)), 2, axis=1)
    data = ck.simulate(parameters(x, effects) if paired else parameters(x), MARGINS, COPULA, rng=rng)
    data = data.assign(x=x, w=w, z=np.arange(n) % 2, id=np.arange(n) // 2)
    terms, random = "s(x) + s(w) + z", ' + s(id, bs="re")' if paired else ""
    formulas = [f"y1 ~ {terms}{random}", f"y2 ~ x{random}", f"sigma1 ~ {terms}", f"theta ~ {terms}"]
    fit = ck.fit(formulas, data, MARGINS, COPULA, progress=False)
    results: dict[tuple[str, str], float] = {("fits", "converged"): fit.converged}
    if not fit.converged:
        return results

    results["fits", "given advice on the model by check()"] = bool(fit.check().misfit)
    for name, curve in CURVES.items():
        results["rejection", f"z in {name}"] = fit.coefficients.loc[(name, "z"), "p_value"] < 0.05
        results["rejection", f"s(w) in {name}"] = fit.smooths.loc[(name, "s(w)"), "p_value"] < 0.05
        band = fit.effect(name, "s(x)", GRID)
        # A fitted smooth sums to zero over the sample, so that is the curve it estimates.
        results["coverage", f"s(x) in {name}"] = _covers(band, curve(GRID["x"]) - curve(x).mean())

    truth = parameters(GRID["x"])
    options: dict[str, Any] = {"interval": 0.95, "rng": rng, "exclude": ["s(id)"] if paired else []}
    copula, first, second = ck.copula(COPULA), *map(ck.margin, MARGINS)
    tau = fit.predict(GRID, **options).rename(columns={"tau_lower": "lower", "tau_upper": "upper"})
    results["coverage", "tau"] = _covers(tau, copula.tau(theta=truth["theta"]))
    u = first.cdf(EVENT["y1"][1], mu=truth["mu1"], sigma=truth["sigma1"])
    v = second.cdf(EVENT["y2"][1], mu=truth["mu2"], sigma=truth["sigma2"])
    joint = copula.cdf(u, v, theta=truth["theta"])
    results["coverage", "joint probability"] = _covers(fit.probability(EVENT, GRID, **options), joint)
    return results


def vine(size: str, replicate: int) -> dict[tuple[str, str], float]:
    """The coverage and error of Kendall's tau along x, on each edge of a vine of three responses."""
    rng = np.random.default_rng([n := VINE_SIZES[size], replicate])
    x, margins = rng.uniform(size=n), (*MARGINS, "gamma")
    truth = parameters(x) | {"mu3": np.exp(x), "sigma3": 0.5}
    del truth["theta"]
    truth |= {f"theta{pair}": ck.copula(name).tau_inverse(curve(x)) for pair, (_, name, curve) in VINE.items()}
    copula = {edge: name for edge, name, _ in VINE.values()}
    formulas = [f"{left} ~ s(x)" for left in ("y1", "y2", "y3", "sigma1", *[f"theta{pair}" for pair in VINE])]
    fit = ck.fit(formulas, ck.simulate(truth, margins, copula, rng=rng).assign(x=x), margins, copula, progress=False)
    results: dict[tuple[str, str], float] = {("fits", "converged"): fit.converged}
    bands = fit.predict(GRID, interval=0.95, rng=rng)
    for pair, (_, _, curve) in VINE.items() if fit.converged else ():
        name, tau = f"tau{pair}", curve(GRID["x"])
        band = bands.rename(columns={f"{name}_lower": "lower", f"{name}_upper": "upper"})
        results["coverage", name] = _covers(band, tau)
        results["mean absolute error", name] = np.abs(bands[name] - tau).mean()
    return results


def _covers(band: pd.DataFrame, truth: Any) -> float:
    return float(np.mean((band["lower"] <= np.asarray(truth)) & (np.asarray(truth) <= band["upper"])))


def bias(case: str, replicate: int) -> dict[tuple[str, str], float]:
    """The relative errors of sigma in a margin, or of theta, with a random intercept for each small group."""
    rng, ids = np.random.default_rng([GROUPS, replicate]), np.repeat(np.arange(GROUPS), GROUP_SIZE)
    effects, random = rng.normal(size=(2, GROUPS))[:, ids], '~ s(id, bs="re")'
    families: tuple[Any, ...]
    if case == "theta":
        truth = {"mu1": effects[0], "mu2": effects[1], "sigma1": 1.0, "sigma2": 1.0, "theta": TRUE_THETA}
        name, formulas, families = case, [f"y1 {random}", f"y2 {random}"], (("normal", "normal"), COPULA)
    else:
        truth = SCALES[case] | {"mu": SCALES[case]["mu"] * np.exp(0.5 * effects[0])}
        if case == "beta":
            truth["mu"] /= 1 + truth["mu"]
        name, formulas, families = "sigma", [f"y {random}"], (case,)
    data = ck.simulate(truth, *families, rng=rng).assign(id=ids)
    fits = {by: ck.fit(formulas, data, *families, smoothing=by, progress=False) for by in ("aic", "reml")}
    return {("bias", by): fit.predict()[name].iloc[0] / truth[name] - 1 for by, fit in fits.items() if fit.converged}


def _quietly(work: Callable[[str, int], dict[tuple[str, str], float]], case: str, replicate: int) -> Any:
    with warnings.catch_warnings(action="ignore", category=ck.ConvergenceWarning):
        return work(case, replicate)


def table(work: Callable[..., Any], cases: Sequence[str], replicates: int, processes: int) -> pd.DataFrame:
    """The mean of each figure in percent, with its Monte Carlo standard error, in a column for each case."""
    columns = {}
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        for case in cases:
            results = pool.starmap(_quietly, [(work, case, k) for k in range(replicates)])
            percent = 100 * pd.DataFrame(results).astype(float)
            columns[case] = {key: f"{values.mean():.1f} ± {values.sem():.1f}" for key, values in percent.items()}
    combined = pd.DataFrame(columns).rename_axis(["figure", "of"]).reset_index()
    return combined.sort_values("figure", kind="stable")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the study from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--biases", nargs="*", choices=[*SCALES, "theta"], default=[*SCALES, "theta"])
    parser.add_argument("--vines", nargs="*", choices=VINE_SIZES, default=list(VINE_SIZES))
    parser.add_argument("--processes", type=int, default=2)
    options = parser.parse_args(arguments)
    studies = ("Calibration", calibrate, options.designs), ("Bias", bias, options.biases), ("Vine", vine, options.vines)
    for title, work, cases in studies:
        if cases:
            print_table(f"{title}, in percent", table(work, cases, options.replicates, options.processes))


if __name__ == "__main__":
    main()
