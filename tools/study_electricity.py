"""Spanish electricity price and demand: section 6.1 of Marra and Radice (2016)."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from study_output import new_figure, print_table, save

import copulakit as ck

MARGINS = ("normal", "gumbel_min")
COPULAS = ["gaussian", "frank", "AMH", "FGM"]


def formulas(k: int, oil: str = "s(Oil)") -> list[str]:
    """The paper's model, with `k` basis functions for time and `oil` as the term for oil in the mean price."""
    time = f"s(t, k={k})"
    return [
        f"Price ~ {time} + {oil} + s(Coal)",
        f"Demand ~ {time} + s(Oil) + s(Gas) + s(Coal)",
        f"sigma1 ~ {time}",
        f"sigma2 ~ {time} + s(Oil) + s(Gas)",
        f"theta ~ {time}",
    ]


def criteria(fits: dict[str, ck.FittedModel]) -> pd.DataFrame:
    """A row for each copula."""
    rows = [
        {
            "copula": copula,
            "AIC": fit.aic,
            "BIC": fit.bic,
            "edf": fit.edf,
            "edf of s(Oil) in mu1": fit.smooths.loc[("mu1", "s(Oil)"), "edf"],
            "converged": fit.converged,
            "at a boundary": ", ".join(fit.check().boundary),
        }
        for copula, fit in fits.items()
    ]
    return pd.DataFrame(rows)


def dependence(fit: ck.FittedModel, daily: pd.DataFrame) -> pd.DataFrame:
    """The averages of theta and tau, and the proportions of days on which their intervals exclude zero."""
    table = fit.summary().averages.loc[["theta", "tau"]]
    table["days above 0"] = [(daily[f"{name}_lower"] > 0).mean() for name in table.index]
    table["days below 0"] = [(daily[f"{name}_upper"] < 0).mean() for name in table.index]
    return table.reset_index(names="average")


def plot(fit: ck.FittedModel, time: pd.Series, daily: pd.DataFrame, folder: Path) -> None:
    """The paper's figures 1 to 4."""
    save(fit.plot_residuals(ax=new_figure(8, 6)), folder, "electricity-residuals")

    figure = new_figure(8, 3.2)
    fit.plot_parameter("theta", "t", ax=figure.subplots())
    save(figure, folder, "electricity-theta")

    figure = new_figure(9, 3)
    save(fit.plot_effects("mu1", ax=figure.subplots(1, 3)), folder, "electricity-effects")

    figure = new_figure(8, 3.2)
    axes = figure.subplots()
    axes.fill_between(time, daily["sigma1_lower"] ** 2, daily["sigma1_upper"] ** 2, color="#0072B2", alpha=0.2, lw=0)
    axes.plot(time, daily["sigma1"] ** 2, color="#0072B2")
    axes.set(xlabel="t", ylabel="variance of Price", yscale="log", xmargin=0.01)
    save(figure, folder, "electricity-variance")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the study from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a table with Price, Demand, Oil, Gas, Coal and t, in order of t")
    parser.add_argument("output", type=Path, help="the folder for the figures")
    parser.add_argument("--k", type=int, default=60, help="basis functions for each smooth of time")
    parser.add_argument("--copulas", nargs="+", default=COPULAS, help="the first is the one that is plotted")
    options = parser.parse_args(arguments)
    data = ck.read_table(options.data)

    fits = {copula: ck.fit(formulas(options.k), data, MARGINS, copula, smoothing="aic") for copula in options.copulas}
    print_table("Copulas", criteria(fits), digits=1)

    # The smoothing criterion has a second minimum, at which this term is a straight line.
    straight = formulas(options.k, oil="s(Oil, sp=1e8)")
    linear_fits = {copula: ck.fit(straight, data, MARGINS, copula, smoothing="aic") for copula in options.copulas[:2]}
    print_table("With s(Oil) in mu1 held straight", criteria(linear_fits), digits=1)

    fit = fits[options.copulas[0]]
    daily = fit.predict(interval=0.95, rng=0)
    print_table("Dependence", dependence(fit, daily))
    plot(fit, data["t"], daily, options.output)


if __name__ == "__main__":
    main()
