"""Birth weight and gestation by county: section 6.2 of Marra and Radice (2016), then the same with intervals."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from study_output import new_figure, print_table, save

import copulakit as ck

MARGINS = ("logistic", "gumbel_min")
SMOOTHS = 's(mage) + s(county, bs="mrf")'
#: Each weight is the midpoint of a band of 500 g, and 4750 stands for anything above 4500.
BANDS = "censored(rounded(weight, 500), right=weight > 4500)"
WEEKS = "rounded(weeks, 1)"
RESPONSES = {
    "exact": ("weight", "weeks"),
    "whole weeks": ("weight", WEEKS),
    "weight bands": (BANDS, "weeks"),
    "both, top band closed": ("rounded(weight, 500)", WEEKS),
    "both": (BANDS, WEEKS),
}
SMALL_AND_EARLY = {"weight": (None, 2500), "weeks": (None, 37)}


def fit_counties(data: pd.DataFrame, counties: Path, weight: str, weeks: str, copula: str = "C0") -> ck.FittedModel:
    """The paper's model, with the given response expressions."""
    formulas = [
        f"{weight} ~ white + multiple + smoker + {SMOOTHS}",
        f"{weeks} ~ white + multiple + smoker + {SMOOTHS}",
        f"sigma1 ~ white + multiple + smoker + {SMOOTHS}",
        f"sigma2 ~ multiple + smoker + {SMOOTHS}",
        f"theta ~ white + multiple + {SMOOTHS}",
    ]
    return ck.fit(
        formulas[: 4 if copula == "independence" else 5],
        data,
        MARGINS,
        copula,
        regions={"county": counties},
        smoothing="aic",
    )


def average_tau(fit: ck.FittedModel) -> dict[str, float]:
    """Kendall's tau averaged over the births, with its 95% interval."""
    return fit.summary().averages.loc["tau"].rename({"estimate": "tau"}).to_dict()


def county_summary(label: str, by_county: dict[str, pd.Series]) -> pd.DataFrame:
    """The range and the mean of each quantity over the counties."""
    table = pd.DataFrame(by_county).agg(["min", "mean", "max"]).T
    return table.set_axis(["lowest county", "mean of counties", "highest county"], axis=1).reset_index(names=label)


def save_maps(maps: dict[str, pd.Series], counties: Path, label: str, folder: Path, name: str) -> None:
    """Maps side by side, on one colour scale."""
    figure, values = new_figure(4.6 * len(maps), 2.7), pd.concat(maps)
    for axes, (title, by_county) in zip(figure.subplots(1, len(maps)), maps.items()):
        ck.plot_map(by_county, counties, label=label, limits=(values.min(), values.max()), ax=axes)
        axes.set_title(title)
    save(figure, folder, name)


def banding_check(data: pd.DataFrame) -> pd.DataFrame:
    """Put finely recorded weights into bands, and see which treatment recovers the tau that they gave before."""
    banded = data.assign(weight=np.minimum(data["weight"] // 500 * 500 + 250, 4750))
    cases = {"as recorded": (data, "weight"), "band midpoints": (banded, "weight"), "bands": (banded, BANDS)}
    rows = []
    for name, (table, weight) in cases.items():
        fit = ck.fit([f"{left} ~ smoker + s(mage)" for left in (weight, WEEKS)], table, MARGINS, "C0", smoothing="aic")
        rows.append({"weights": name, **average_tau(fit), "converged": fit.converged})
    return pd.DataFrame(rows)


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the study from the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="a table with weight, weeks, white, multiple, smoker, mage and county")
    parser.add_argument("counties", type=Path, help="GeoJSON polygons of the counties")
    parser.add_argument("output", type=Path, help="the folder for the figures")
    parser.add_argument("--unbanded", type=Path, help="a table with weight in grams, weeks, smoker and mage")
    options = parser.parse_args(arguments)
    data, counties = ck.read_table(options.data), options.counties

    fits = {name: fit_counties(data, counties, *sides) for name, sides in RESPONSES.items()}
    models = {"Clayton": fits["exact"], "independence": fit_counties(data, counties, "weight", "weeks", "independence")}
    rows = [{"model": k, "AIC": m.aic, "BIC": m.bic, "edf": m.edf, "converged": m.converged} for k, m in models.items()]
    print_table("Models", pd.DataFrame(rows), digits=1)

    risks = {name: 100 * fit.probability(SMALL_AND_EARLY, by="county")["probability"] for name, fit in models.items()}
    save_maps(risks, counties, "P(weight <= 2500, weeks <= 37), %", options.output, "births-probability")
    # In a model that accounts for the rounding, a recorded 37 weeks covers values up to 37.5.
    recorded = fits["both"].probability(SMALL_AND_EARLY | {"weeks": (None, 37.5)}, by="county")["probability"]
    observed = ((data["weight"] <= 2500) & (data["weeks"] <= 37)).groupby(data["county"]).mean()
    risks |= {"Clayton, intervals": 100 * recorded, "observed": 100 * observed}
    print_table("Small and early births, %", county_summary("model", risks), digits=1)

    taus = {name: fit.predict(by="county")["tau"] for name, fit in fits.items()}
    overall = pd.DataFrame([average_tau(fit) | {"converged": fit.converged} for fit in fits.values()])
    print_table("Kendall's tau", county_summary("responses", taus).drop(columns="mean of counties").join(overall))
    maps = {"responses as exact": taus["exact"], "responses as intervals": taus["both"]}
    save_maps(maps, counties, "Kendall's tau", options.output, "births-tau")

    if options.unbanded:
        print_table("Banding weights that are known", banding_check(ck.read_table(options.unbanded)))


if __name__ == "__main__":
    main()
