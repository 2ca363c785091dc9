"""The simulation study of Marra and Radice (2016, section 6.3): bias, coverage and the choice of copula."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri
from study_output import new_figure, print_table, save
from tqdm import tqdm

import copulakit as ck

FORMULAS = ["y1 ~ x2 + x3", "y2 ~ x1 + s(x2)", "nu2 ~ x3", "theta ~ x1 + s(x2)"]
MARGINS = ("inverse_gaussian", "singh_maddala")
#: The true copula comes first.
COPULAS = ["J0", "J180", "C0", "C180", "G0", "G180", "F", "N"]
SLOPES = {("mu1", "x2"): -1.25, ("mu1", "x3"): -0.8, ("mu2", "x1"): -0.9, ("nu2", "x3"): 1.0, ("theta", "x1"): 0.7}
CURVES: dict[str, Callable[[Any], Any]] = {
    "mu2": lambda x: x * np.sin(3 * x),
    "theta": lambda x: x + np.exp(-3 * (x - 0.5) ** 2),
}
GRID = np.linspace(0, 1, 200)
#: The paper's proportions of replicates that chose J0, by criterion and n. All the others chose C180.
PAPER = {("aic", 1000): 0.61, ("bic", 1000): 0.59, ("aic", 2000): 0.65, ("bic", 2000): 0.63}
RESULTS = ("fits", "slopes", "curves")


def draw(n: int, replicate: int) -> pd.DataFrame:
    """One sample, with its true parameters. Its seed is ``[n, replicate]``."""
    rng = np.random.default_rng([n, replicate])
    x1, x2, x3 = ndtr(rng.multivariate_normal(np.zeros(3), (1 + np.eye(3)) / 2, n, method="cholesky")).T
    x3 = x3.round()
    truth = {
        "mu1": np.exp(0.5 - 1.25 * x2 - 0.8 * x3),
        "mu2": np.exp(0.1 - 0.9 * x1 + CURVES["mu2"](x2)),
        "sigma1": np.exp(1.8),
        "sigma2": np.exp(0.1),
        "nu2": np.exp(0.2 + x3),
        "theta": 1 + np.exp(0.2 + 0.7 * x1 + CURVES["theta"](x2)),
    }
    return ck.simulate(truth, MARGINS, COPULAS[0], rng=rng).assign(x1=x1, x2=x2, x3=x3, **truth)


def run_replicate(n: int, replicate: int, copulas: Sequence[str], smoothing: Any) -> list[pd.DataFrame]:
    """The criteria of every copula, then the slopes and the curves under the true one."""
    data = draw(n, replicate)
    fits = ck.select(FORMULAS, data, MARGINS, copulas, all_signs=True, smoothing=smoothing, progress=False)
    fits["copula"] = fits["copula"].map({ck.copula(code).name: code for code in copulas})
    fit = fits.set_index("copula").loc[COPULAS[0], "fit"]
    tables = [fits[["copula", "aic", "bic", "edf", "loglik", "converged", "note"]]]
    if fit is not None:
        slopes = fit.coefficients.loc[list(SLOPES), ["estimate", "std_error"]]
        curves = [
            fit.effect(parameter, "s(x2)", {"x2": GRID})[["effect", "std_error"]]
            .rename(columns={"effect": "estimate"})
            # A fitted smooth sums to zero over the sample, so that is the curve it estimates.
            .assign(parameter=parameter, x2=GRID, truth=curve(GRID) - curve(data["x2"]).mean())
            for parameter, curve in CURVES.items()
        ]
        tables += [slopes.assign(truth=list(SLOPES.values())).reset_index(), pd.concat(curves)]
    return [table.assign(n=n, replicate=replicate) for table in tables]


def run(sizes: Sequence[int], replicates: int, copulas: Sequence[str], smoothing: Any) -> list[pd.DataFrame]:
    """The tables named in RESULTS, over all replicates."""
    seeds = [(n, replicate) for n in sizes for replicate in range(replicates)]
    results = [run_replicate(n, replicate, copulas, smoothing) for n, replicate in tqdm(seeds, disable=None)]
    return [pd.concat([r[k] for r in results if k < len(r)], ignore_index=True) for k in range(len(RESULTS))]


def with_errors(estimates: pd.DataFrame) -> pd.DataFrame:
    """Add each estimate's error, and whether its 95% interval covers the truth."""
    error = estimates["estimate"] - estimates["truth"]
    return estimates.assign(error=error, covered=error.abs() <= ndtri(0.975) * estimates["std_error"])


def slope_table(slopes: pd.DataFrame) -> pd.DataFrame:
    """Bias with its Monte Carlo error, the empirical and the mean reported standard error, and coverage."""
    groups = with_errors(slopes).groupby(["parameter", "term", "n"])
    columns = {
        "truth": groups["truth"].first(),
        "bias": groups["error"].mean(),
        "s.e. of bias": groups["error"].sem(),
        "s.d. of estimates": groups["error"].std(),
        "mean std_error": groups["std_error"].mean(),
        "coverage": groups["covered"].mean(),
    }
    return pd.DataFrame(columns).reset_index()


def curve_table(curves: pd.DataFrame) -> pd.DataFrame:
    """Errors and coverage, averaged across each function."""
    points, keys = with_errors(curves).eval("squared = error ** 2"), ["parameter", "n"]
    replicates = points.groupby([*keys, "replicate"])[["squared", "covered"]].mean().groupby(keys)
    columns = {
        "mean absolute bias": points.groupby([*keys, "x2"])["error"].mean().abs().groupby(keys).mean(),
        "RMSE": np.sqrt(replicates["squared"].mean()),
        "coverage": replicates["covered"].mean(),
        "s.e. of coverage": replicates["covered"].sem(),
    }
    return pd.DataFrame(columns).reset_index()


def selection_table(fits: pd.DataFrame) -> pd.DataFrame:
    """The proportion of replicates in which each copula is best among the fits that converged."""
    rows = []
    for n, group in fits[fits["converged"]].groupby("n"):
        for criterion in ("aic", "bic"):
            best = group.loc[group.groupby("replicate")[criterion].idxmin(), "copula"]
            proportions = best.value_counts(normalize=True)
            chosen = {code: proportions.get(code, 0.0) for code in COPULAS}
            paper = PAPER.get((criterion, n), np.nan)
            rows.append({"n": n, "criterion": criterion.upper(), **chosen, "J0 in the paper": paper})
    return pd.DataFrame(rows)


def plot_curves(curves: pd.DataFrame, folder: Path) -> None:
    """The paper's figure 6. Every curve is shifted as its truth must be to average zero on the grid."""
    figure, sizes = new_figure(8, 5.5), curves["n"].unique()
    for row, (parameter, curve) in zip(figure.subplots(2, len(sizes), sharey="row", squeeze=False), CURVES.items()):
        truth = curve(GRID) - curve(GRID).mean()
        for axes, n in zip(row, sizes):
            group = with_errors(curves[(curves["parameter"] == parameter) & (curves["n"] == n)])
            estimates = group.pivot(index="x2", columns="replicate", values="error").to_numpy() + truth[:, None]
            axes.plot(GRID, estimates, color="black", alpha=0.12, linewidth=0.6)
            axes.plot(GRID, truth, color="#D55E00", linewidth=2, label="truth")
            axes.plot(GRID, estimates.mean(axis=1), "--", color="#56B4E9", label="mean estimate")
            axes.set(title=f"n = {n}", xlabel="x2", ylabel=f"s(x2) in {parameter}")
    figure.axes[0].legend(frameon=False)
    save(figure, folder, "simulation-curves")


def plot_slopes(slopes: pd.DataFrame, folder: Path) -> None:
    """The paper's figure 7."""
    figure = new_figure(9, 3)
    for axes, ((parameter, term), group) in zip(figure.subplots(1, len(SLOPES)), slopes.groupby(["parameter", "term"])):
        sizes, estimates = zip(*group.groupby("n")["estimate"])
        axes.boxplot(estimates, widths=0.6, medianprops={"color": "black"}, flierprops={"markersize": 3})
        axes.axhline(SLOPES[parameter, term], color="#D55E00")
        axes.set(title=f"{term} in {parameter}", xlabel="n", xticklabels=sizes)
    save(figure, folder, "simulation-slopes")


def report(fits: pd.DataFrame, slopes: pd.DataFrame, curves: pd.DataFrame, folder: Path) -> None:
    """Print the tables and write the figures."""
    converged = fits.groupby("n")["converged"].agg(fits="size", converged="sum", share="mean")
    print_table("Convergence", converged.reset_index())
    if not fits["converged"].all():
        print_table("Failures", fits.loc[~fits["converged"], ["n", "replicate", "copula", "note"]])
    print_table("Slopes", slope_table(slopes))
    print_table("Curves", curve_table(curves))
    print_table("Selection", selection_table(fits), digits=2)
    plot_curves(curves, folder)
    plot_slopes(slopes, folder)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the study from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="the folder for the figures, and for every replicate's results")
    parser.add_argument("--replicates", type=int, default=250)
    parser.add_argument("--sizes", type=int, nargs="+", default=[1000, 2000])
    parser.add_argument("--rivals", nargs="*", choices=COPULAS[1:], default=COPULAS[1:], help="copulas besides J0")
    parser.add_argument("--smoothing", choices=["aic", "reml"], default="aic")
    parser.add_argument("--reuse", action="store_true", help="report the results already in the output folder")
    options = parser.parse_args(arguments)

    paths = [options.output / f"simulation-{name}.csv" for name in RESULTS]
    if not options.reuse:
        options.output.mkdir(parents=True, exist_ok=True)
        copulas = [COPULAS[0], *options.rivals]
        for table, path in zip(run(options.sizes, options.replicates, copulas, options.smoothing), paths):
            table.to_csv(path, index=False)
    fits, slopes, curves = map(pd.read_csv, paths)
    report(fits, slopes, curves, options.output)


if __name__ == "__main__":
    main()
