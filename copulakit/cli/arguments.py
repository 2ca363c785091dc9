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
        return commands.add_parser(
            name, help=summary, description=f"{summary[0].upper()}{summary[1:]}.", epilog=_examples(*examples), **style
        )

    command("demo", "fit a model to the birth records in the package", "copulakit demo")

    censored = (
        'copulakit fit claims.xlsx -f "censored(loss, right=capped) ~ 1" -f "alae ~ 1" --margins LN LN --copula G0'
    )
    fit = command("fit", "fit a model and print its summary", _FIT, censored)
    _add_model_options(fit)
    fit.add_argument("--margins", nargs="+", required=True, metavar="MARGIN", help="one for each response")
    fit.add_argument(
        "--copula", action="append", default=[], help="such as clayton_90, or for each edge of a vine EDGE=NAME"
    )

    example = 'copulakit select cars.csv -f "mpg ~ s(weight)" -f "horsepower ~ s(weight)" --margins GA,LN,WEI all'
    select = command("select", "rank margins, then copulae, and keep the best model", example)
    _add_model_options(select)
    select.add_argument("--margins", nargs="+", metavar="A,B", help="each response's candidates, or all (the default)")
    select.add_argument("--copulas", nargs="+", metavar="COPULA", help="the candidates (default: all of one parameter)")
    select.add_argument("--criterion", choices=["aic", "bic"], default="aic")
    select.add_argument("--all-signs", action="store_true", help="also fit copulae of the wrong sign")

    summary = command("summary", "print a saved model's summary", "copulakit summary cars.model --json")
    summary.add_argument("model", metavar="MODEL")
    summary.add_argument("--json", action="store_true", help="print JSON")

    example = "copulakit predict cars.model new.csv --interval 0.95 --keep name -o out.csv"
    predict = command("predict", "write a saved model's parameters for each row, as CSV", example)
    predict.add_argument("model", metavar="MODEL")
    _add_data_options(predict)
    predict.add_argument("-o", "--output", metavar="OUT.csv", help="default: standard output")
    predict.add_argument("--scale", choices=["response", "link"], default="response")
    predict.add_argument("--interval", type=float, metavar="LEVEL", help="add intervals, such as 0.95")
    predict.add_argument("--exclude", action="append", default=[], metavar="TERM", help="leave a term out (repeatable)")
    predict.add_argument("--seed", type=int, default=0, help="for intervals that are simulated (default: 0)")
    rows = predict.add_mutually_exclusive_group()
    rows.add_argument("--by", metavar="COLUMN", help="average within its groups")
    rows.add_argument(
        "--keep", action="append", default=[], metavar="COLUMN", help="copy it to the output (repeatable)"
    )

    listing = command("list", "show every family", "copulakit list", "copulakit list copula")
    listing.add_argument("kind", nargs="?", choices=_KINDS)

    check = command(
        "check", "test the properties that a family must have", "copulakit check weibull", "copulakit check --all"
    )
    check.add_argument("names", nargs="*", metavar="NAME")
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


def _add_data_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        metavar="DATA",
        help="a CSV, JSON, xlsx, Parquet, Stata, SPSS, SAS or .rds file, or a folder of Parquet files",
    )
    group = parser.add_argument_group("reading DATA (needed only where a message asks)")
    group.add_argument("--separator", metavar="CHARACTER")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or ,")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument("--header-line", type=int, metavar="N", help="the line of column names, from 1")
    group.add_argument(
        "--missing", action="append", default=[], metavar="TEXT", help="a spelling of missing (repeatable)"
    )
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
    parser.add_argument("--max-iter", type=int, default=300, metavar="N")
    parser.add_argument("--save", metavar="MODEL", help="write a model file")
    parser.add_argument("--report", metavar="PAGE.html", help="write a report")
    parser.add_argument("--json", action="store_true", help="print JSON")
