"""Time copulakit, beside its peers where they are installed, and print the tables of docs/performance.md.

Each piece of work runs in a process of its own, so that its peak memory is its own. It needs Linux or macOS.
"""

import argparse
import importlib.util
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import benchmark_peers as peers
import benchmark_work as work

GROUPS = ("reference", "mgcv", "random", "rows", "answers", "reading", "copulas", "select", "vine", "import")
# Two versions take this many turns each at a reference model, so that a slow spell of the machine hits both.
TURNS = 5


def in_process(job: str, *arguments: object, tree: Path | None = None) -> dict[str, Any]:
    """The figures of one function of `benchmark_work`, run in a new process, perhaps by another checkout's code."""
    command = [sys.executable, __file__, "--job", json.dumps([job, *arguments])]
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'plugins'}"} if tree else {}
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | paths).stdout)


def beside(seconds: float, peer: float | None) -> tuple[str, str, str]:
    """Our seconds, a peer's, and how many times as fast we are."""
    return (f"{seconds:.2f}", f"{peer:.2f}", f"{peer / seconds:.1f}") if peer else (f"{seconds:.2f}", "not run", "")


def earlier(options: argparse.Namespace, job: str, *arguments: object) -> dict[str, Any]:
    return in_process(job, *arguments, tree=options.against) if options.against else {}


def table(*header: str) -> Callable[..., None]:
    """Start a Markdown table, and return the function that prints a row."""

    def row(*cells: object) -> None:
        print("| " + " | ".join(map(str, cells)) + " |", flush=True)

    print()
    row(*header)
    row(*["---"] * len(header))
    return row


def reference_cases(root: Path, names: list[str]) -> Iterator[dict[str, Any]]:
    """The recorded models that take GJRM over a second."""
    for line in (root / "reference/fits.jsonl").read_text().splitlines():
        case = json.loads(line)
        if case["name"] in names or (not names and case["peer"]["seconds"] > 1):
            yield case


def run_reference(options: argparse.Namespace) -> None:
    recorded = json.loads((options.root / "reference/speed.json").read_text())["yardstick"]
    times = "first (s)", "warm (s)", *("earlier first", "earlier warm") * bool(options.against)
    row = table("model", "rows", "coefficients", *times, "peak MB", "GJRM (s)", "times GJRM", "AIC less GJRM's")
    for case in reference_cases(options.root, options.case):
        peer = case.pop("peer")
        job = "reference", case, str(options.root)
        turns = [(in_process(*job), earlier(options, *job)) for _ in range(TURNS)]
        ours, old = ({key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*turns))
        if peer["seconds"] <= options.peer_limit and peers.has("GJRM"):
            (seconds, aic), mark = peers.gjrm(case, peer.get("default_clipping", False), options.root), ""
        else:
            seconds, aic, mark = peer["seconds"] * work.yardstick() / recorded, peer["aic"], " (estimated)"
        figures = [f"{own[key]:.2f}" for own in (ours, old) if own for key in ("first", "seconds")]
        against = f"{seconds:.1f}", f"{seconds / ours['seconds']:.0f}{mark}", f"{ours['aic'] - aic:+.1f}"
        row(case["name"], f"{peer['n_obs']:,}", peer["n_coefficients"], *figures, f"{ours['peak']:.0f}", *against)


def run_mgcv(options: argparse.Namespace) -> None:
    row = table("one margin, by REML", "mgcv's function", "seconds", "mgcv (s)", "times as fast")
    call = f"gam(list({', '.join(work.NORMAL_FORMULAS)}), data = d, family = gaulss())"
    peer = peers.timed("mgcv", call, work.normal_rows()) if options.peer_limit else None
    row("normal location and scale, 100,000 rows", "`gam`", *beside(in_process("normal", "reml")["seconds"], peer))
    for margin, family in [("normal", "gaussian"), ("poisson", "poisson")]:
        call = f"bam({work.ADDITIVE_FORMULA}, data = d, family = {family}, discrete = TRUE, nthreads = 2)"
        peer = peers.timed("mgcv", call, work.additive_rows(margin)) if options.peer_limit else None
        ours = in_process("additive", margin)
        row(f"{margin}, four `cr` smooths, a million rows", "`bam(discrete=TRUE)`", *beside(ours["seconds"], peer))


def run_select(options: argparse.Namespace) -> None:
    case = next(reference_cases(options.root, ["births"]))
    del case["peer"]
    ours = in_process("selection", case, str(options.root))
    row = table("select over 16 copulae, on births", "fitted", "seconds", "times one fit")
    for label, key in [("by default", "advised"), ("all_signs=True", "all")]:
        row(label, ours[f"{key} fitted"], f"{ours[key]:.2f}", f"{ours[key] / ours['one']:.1f}")


def run_random(options: argparse.Namespace) -> None:
    row = table("a random intercept", "seconds", "`nlme::lme` (s)", "times as fast")
    call = "lme(y1 ~ x, random = ~ 1 | group, data = d)"
    peer = peers.timed("nlme", call, work.grouped_rows(20_000)) if options.peer_limit else None
    row("20,000 levels, 200,000 rows", *beside(in_process("random_intercept")["seconds"], peer))
    ours, steps = in_process("random_intercepts"), ("fit", "summary", "intervals", "saving")
    row = table("one in each of two means", *[f"{step} (s)" for step in steps], "peak MB")
    row("50,000 levels, 500,000 rows", *[f"{ours[step]:.1f}" for step in steps], f"{ours['peak']:.0f}")


def run_answers(options: argparse.Namespace) -> None:
    row = table("on 50,000 rows", "seconds", "earlier (s)", "times as fast")
    ours, old = in_process("answers"), earlier(options, "answers")
    for label, key in [("`probability(by=, interval=)`", "probability"), ("`score()`", "score")]:
        row(label, *beside(ours[key], old.get(key)))


def run_reading(_: argparse.Namespace) -> None:
    ours, row = (
        in_process("reading"),
        table("a clean CSV", "`read_table` (s)", "`pandas.read_csv` (s)", "times as long"),
    )
    row(
        "a million rows, 8 columns",
        f"{ours['seconds']:.2f}",
        f"{ours['peer']:.2f}",
        f"{ours['seconds'] / ours['peer']:.1f}",
    )


def run_copulas(_: argparse.Namespace) -> None:
    if not importlib.util.find_spec("pyvinecopulib"):
        return
    row = table("a million points", "density (s)", "pyvinecopulib", "sampling (s)", "pyvinecopulib")
    for name, seconds in in_process("copulas").items():
        if name != "peak":
            row(name, *[f"{own:.2f}" for own in seconds])


def run_vine(_: argparse.Namespace) -> None:
    row = table("responses in a whole vine, on 5,000 rows", "seconds", "peak MB")
    for responses in (3, 6, 10):
        ours = in_process("vine", responses)
        row(responses, f"{ours['seconds']:.1f}", f"{ours['peak']:.0f}")


def run_rows(options: argparse.Namespace) -> None:
    steps = ("fit", "passes", "predict", "intervals", "probability")
    row = table(
        "families",
        "rows",
        "fit (s)",
        "passes",
        "predict (s)",
        "with intervals (s)",
        "probability (s)",
        "fit's MB above the data",
        *["earlier fit (s)"] * bool(options.against),
    )
    for families, largest in [(("N", "GU", "C0"), options.rows), (("GA", "BE", "T"), options.costly_rows)]:
        for rows in (10**power for power in range(5, 10) if 10**power <= largest):
            ours = in_process("many_rows", rows, families)
            old = [f"{own['fit']:.3g}" for own in [earlier(options, "many_rows", rows, families)] if own]
            row(" ".join(families), f"{rows:,}", *[f"{ours[step]:.3g}" for step in steps], f"{ours['above']:.0f}", *old)


def run_import(_: argparse.Namespace) -> None:
    def seconds(*arguments: str) -> float:
        return work.best_of(
            7, lambda: subprocess.run([sys.executable, *arguments], check=True, stdout=subprocess.DEVNULL)
        )[0]

    libraries = "import pandas, scipy.linalg, scipy.special"
    row = table("a new process", "seconds")
    for code in (libraries, "import copulakit", f"{libraries}; from copulakit import fit"):
        row(f"`{code}`", f"{seconds('-c', code):.2f}")
    row("`copulakit --help`", f"{seconds('-m', 'copulakit', '--help'):.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", nargs="?", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--case", nargs="+", default=[], help="the reference models to run (default: all)")
    parser.add_argument(
        "--peer-limit", type=float, default=1000, help="estimate a peer that took more seconds; 0 for no R"
    )
    parser.add_argument("--against", type=Path, help="a checkout of an earlier version, to time as well")
    parser.add_argument("--rows", type=float, default=1e7, help="the largest table")
    parser.add_argument("--costly-rows", type=float, default=1e6, help="the largest for gamma, beta and Student's t")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.job:
        job, *arguments = json.loads(options.job)
        print(json.dumps(getattr(work, job)(*arguments) | {"peak": work.peak_megabytes()}))
        return
    if options.root is None and {"reference", "select"} & set(options.only):
        parser.error("the groups reference and select need the folder of reference models")
    # An installed package has its bytecode cached.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for group in options.only:
        globals()[f"run_{group}"](options)


if __name__ == "__main__":
    main()
