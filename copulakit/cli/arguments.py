"""The commands and their options. Nothing here imports a library, so that help is immediate."""

import argparse
import textwrap
from typing import Any

from copulakit._version import __version__

_KINDS = ("margin", "copula", "rotation", "link")
_FIT = """copulakit fit cars.csv -f "mpg ~ s(weight)" -f "horsepower ~ s(weight) + origin" \\
    -f "theta ~ year" --margins gamma gamma --copula frank --save cars.model --report cars.html"""
_STATUSES = """exit status:
  0 done   1 a check failed   2 a mistake in the command or its input
  3 the fit did not converge (its files are still written)   130 interrupted"""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="copulakit",
        description="Bivariate copula additive models for location, scale and shape.",
        epilog=f"{_examples('copulakit demo', _FIT, 'copulakit predict cars.model new.csv -o out.csv')}\n\n{_STATUSES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"copulakit {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND", title="commands")

    def command(name: str, summary: str, *examples: str) -> argparse.ArgumentParser:
        style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, epilog=_examples(*examples), **style)

    command("demo", "fit a model to the birth records in the package", "copulakit demo")

    censored = (
        'copulakit fit claims.xlsx -f "censored(loss, right=capped) ~ 1" -f "alae ~ 1" --margins LN LN --copula G0'
    )
    fit = command("fit", "fit a model, and print its summary and any advice", _FIT, censored)
    _add_model_options(fit)
    fit.add_argument("--margins", nargs="+", required=True, metavar="MARGIN", help="one for each response")
    fit.add_argument(
        "--copula", action="append", default=[], help="such as clayton_90, or for each edge of a vine EDGE=NAME"
    )

    example = 'copulakit select cars.csv -f "mpg ~ s(weight)" -f "horsepower ~ s(weight)" --margins GA,LN,WEI all'
    select = command("select", "rank margins, then copulas, and keep the best model", example)
    _add_model_options(select)
    select.add_argument("--margins", nargs="+", metavar="A,B", help="each response's candidates, or all (the default)")
    select.add_argument("--copulas", nargs="+", metavar="COPULA", help="the candidates (default: all of one parameter)")
    select.add_argument("--criterion", choices=["aic", "bic"], default="aic")
    select.add_argument("--all-signs", action="store_true", help="also fit copulas of the wrong sign")

    summary = command("summary", "print a saved model's summary", "copulakit summary cars.model --json")
    summary.add_argument("model", metavar="MODEL")
    summary.add_argument("--json", action="store_true", help="print JSON")

    predict = command(
        "predict",
        "write a saved model's parameters, means, quantiles or probabilities for each row",
        "copulakit predict cars.model new.csv --interval 0.95 --keep name -o out.csv",
        "copulakit predict cars.model new.csv --mean --quantile 0.1,0.9 -o out.xlsx",
        "copulakit predict cars.model cars.csv --probability 'mpg>30' --probability 'horsepower>100' --by origin",
    )
    _add_question_options(predict, predict, None)
    predict.add_argument("--scale", choices=["response", "link"], default="response", help="that of the parameters")
    predict.add_argument("--pooled", action="store_true", help="describe each group's rows as one population")
    predict.add_argument("--predictive", action="store_true", help="quantiles allow for the estimate's uncertainty")
    rows = predict.add_mutually_exclusive_group()
    rows.add_argument("--by", **_repeated("COLUMN", "average within its groups"))
    rows.add_argument("--keep", **_repeated("COLUMN", "copy it to the output"))

    example = "copulakit contrast cars.model cars.csv --set origin usa japan --probability 'mpg>30'"
    contrast = command("contrast", "write the average effect of changing a column from one value to another", example)
    slope = command("slope", "write the average slope in a column", "copulakit slope cars.model cars.csv weight")
    for effect in (contrast, slope):
        _add_question_options(effect, of := effect.add_mutually_exclusive_group(), 0.95)
        of.add_argument("--parameter", **_repeated("NAME", "such as sigma1 or tau"))
        effect.add_argument("--by", **_repeated("COLUMN", "average within its groups"))
    contrast.add_argument("--set", nargs=3, action="append", required=True, metavar=("COLUMN", "FROM", "TO"))
    slope.add_argument("column", metavar="COLUMN")

    listing = command("list", "show every family", "copulakit list", "copulakit list copula")
    listing.add_argument("kind", nargs="?", choices=_KINDS)

    purpose = "print a saved model's checks and advice, or test the properties that a family must have"
    check = command("check", purpose, "copulakit check cars.model", "copulakit check weibull", "copulakit check --all")
    check.add_argument("names", nargs="*", metavar="MODEL|FAMILY")
    check.add_argument("--all", action="store_true", help="every registered family")
    check.add_argument("--kind", choices=_KINDS, help="where two kinds share a name")
    check.add_argument("--examples", type=int, default=25, metavar="N", help="points for each property (default: 25)")

    generate = command(
        "generate",
        "write a plugin's generated code, or print the derivatives of a family or a model",
        "copulakit generate my_plugin --check",
        "copulakit generate --family weibull > weibull.py",
        "copulakit generate --family clayton --format latex",
        "copulakit generate --margins gamma normal --copula frank > model.py",
    )
    what = generate.add_mutually_exclusive_group()
    what.add_argument("plugin", nargs="?", metavar="PACKAGE", help="default: the plugins installed from this folder")
    what.add_argument("--family", metavar="NAME", help="print this family's scores and Hessians")
    what.add_argument("--margins", nargs="+", metavar="NAME", help="print those of a whole model, in its predictors")
    generate.add_argument("--copula", action="append", default=[], metavar="NAME", help="for --margins")
    generate.add_argument("--link", action="append", default=[], metavar="PARAMETER=LINK", help="for --margins")
    generate.add_argument("--check", action="store_true", help="change nothing, and fail if the code is stale")
    generate.add_argument("--format", choices=["python", "latex"], default="python", help="for --family")
    generate.add_argument("--kind", choices=_KINDS, help="where two kinds share a name")

    new = command("new-plugin", "start a package of families", "copulakit new-plugin copulakit-lomax")
    new.add_argument("name", metavar="NAME")
    new.add_argument("--directory", default=".", help="where to put its folder")
    return parser


def _examples(*lines: str) -> str:
    return "examples:\n" + textwrap.indent("\n".join(lines), "  ")


def _repeated(value: str, meaning: str) -> dict[str, Any]:
    return {"action": "append", "default": [], "metavar": value, "help": f"{meaning} (repeatable)"}


def _levels(text: str) -> list[float]:
    try:
        return list(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a list of probabilities, such as 0.1,0.9") from None


def _add_question_options(parser: argparse.ArgumentParser, of: Any, interval: float | None) -> None:
    parser.add_argument("model", metavar="MODEL")
    _add_data_options(parser)
    formats = ".csv, .tsv, .json, .xlsx, .parquet or .feather (default: CSV on standard output)"
    parser.add_argument("-o", "--output", metavar="FILE", help=formats)
    of.add_argument("--mean", action="store_true", help="of each response")
    of.add_argument("--variance", action="store_true", help="of each response")
    of.add_argument("--quantile", action="extend", type=_levels, default=[], metavar="P,P", help="such as 0.1,0.9")
    of.add_argument("--probability", **_repeated("CONDITION", "that these all hold, such as 'mpg>30'"))
    parser.add_argument("--given", **_repeated("CONDITION", "on a response, such as 'mpg=30' or '20<mpg<=30'"))
    parser.add_argument("--population", action="store_true", help="integrate over the random effects")
    parser.add_argument("--interval", type=float, default=interval, metavar="LEVEL", help="such as 0.95")
    parser.add_argument("--exclude", **_repeated("TERM", "leave a term out"))
    parser.add_argument("--seed", type=int, default=0, help="for intervals that are simulated (default: 0)")


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    formats = "a CSV, JSON, xlsx, Parquet, Stata, SPSS, SAS or .rds file, or a folder of Parquet files"
    parser.add_argument("data", metavar="DATA", help=formats)
    group = parser.add_argument_group("reading DATA (needed only where a message asks)")
    group.add_argument("--separator", metavar="CHARACTER")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument("--header-line", type=int, metavar="N", help="the line of column names, from 1")
    group.add_argument("--missing", **_repeated("TEXT", "a spelling of missing"))
    group.add_argument("--dayfirst", action="store_const", const=True, help="01/02/2024 is in February")
    group.add_argument("--monthfirst", dest="dayfirst", action="store_const", const=False, help="it is in January")
    group.add_argument("--sheet", metavar="NAME")
    group.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster; DATA must be Parquet")


def _add_model_options(parser: argparse.ArgumentParser) -> None:
    _add_data_options(parser)
    parser.add_argument(
        "-f", "--formula", action="append", required=True, help="one for each response, then any for other parameters"
    )
    parser.add_argument(
        "--regions", action="append", default=[], metavar="COLUMN=FILE", help="neighbour lists or GeoJSON"
    )
    parser.add_argument("--link", action="append", default=[], metavar="PARAMETER=LINK")
    parser.add_argument("--weights", metavar="COLUMN")
    parser.add_argument("--smoothing", choices=["auto", "aic", "reml"], default="auto")
    parser.add_argument("--cov-type", choices=["model", "robust"], help="robust makes any weights sampling weights")
    parser.add_argument("--cluster", metavar="COLUMN", help="for errors that are robust to dependence within groups")
    parser.add_argument(
        "--unconditional", action=argparse.BooleanOptionalAction, help="allow for estimating the smoothness"
    )
    parser.add_argument("--gamma", type=float, default=1.0, help="above 1 for smoother fits")
    parser.add_argument("--select", action="store_true", help="let smooths shrink to nothing")
    parser.add_argument("--max-iter", type=int, default=300, metavar="N")
    parser.add_argument("--save", metavar="MODEL", help="write a model file")
    parser.add_argument("--report", metavar="PAGE.html", help="write a report")
    parser.add_argument("--json", action="store_true", help="print JSON")
