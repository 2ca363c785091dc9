"""Time copulakit, beside its peers where they are installed, and print the tables of docs/performance.md.

Each job runs in a new process, so that its peak memory is measured separately. The script needs Linux or macOS.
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

# Two versions fit a reference model alternately, this many times each, so that changes in machine load affect both.
REPEATS = 5


def in_subprocess(job: str, *arguments: object, tree: Path | None = None) -> dict[str, Any]:
    """Run one function of `benchmark_work` in a new process, with copulakit from the checkout `tree` if it is given."""
    command = [sys.executable, __file__, "--job", json.dumps([job, *arguments])]
    paths = {"PYTHONPATH": f"{tree}{os.pathsep}{tree / 'plugins'}"} if tree else {}
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, env=os.environ | paths).stdout)


def speed_cells(seconds: float, peer: float | None) -> tuple[str, str, str]:
    """Our seconds, a peer's, and how many times as fast we are."""
    return (f"{seconds:.2f}", f"{peer:.2f}", f"{peer / seconds:.1f}") if peer else (f"{seconds:.2f}", "not run", "")


def in_earlier_version(options: argparse.Namespace, job: str, *arguments: object) -> dict[str, Any]:
    return in_subprocess(job, *arguments, tree=options.against) if options.against else {}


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
    times = ["first (s)", "warm (s)"]
    if options.against:
        times += ["earlier first", "earlier warm"]
    row = table("model", "rows", "coefficients", *times, "peak MB", "GJRM (s)", "times GJRM", "AIC less GJRM's")
    for case in reference_cases(options.root, options.case):
        peer = case.pop("peer")
        job = "reference", case, str(options.root)
        repeats = [(in_subprocess(*job), in_earlier_version(options, *job)) for _ in range(REPEATS)]
        ours, old = ({key: min(run[key] for run in runs) for key in runs[0]} for runs in zip(*repeats))
        if peer["seconds"] <= options.peer_limit and peers.has("GJRM"):
            (seconds, aic), mark = peers.gjrm(case, peer.get("default_clipping", False), options.root), ""
        else:
            seconds, aic, mark = peer["seconds"] * work.yardstick() / recorded, peer["aic"], " (estimated)"
        figures = [f"{result[key]:.2f}" for result in (ours, old) if result for key in ("first", "seconds")]
        against = f"{seconds:.1f}", f"{seconds / ours['seconds']:.0f}{mark}", f"{ours['aic'] - aic:+.1f}"
        row(case["name"], f"{peer['n_obs']:,}", peer["n_coefficients"], *figures, f"{ours['peak']:.0f}", *against)


def run_mgcv(options: argparse.Namespace) -> None:
    row = table("one margin, by REML", "mgcv's function", "seconds", "mgcv (s)", "times as fast")
    call = f"gam(list({', '.join(work.NORMAL_FORMULAS)}), data = d, family = gaulss())"
    peer = peers.timed("mgcv", call, work.normal_rows()) if options.peer_limit else None
    ours = in_subprocess("normal", "reml")
    row("normal location and scale, 100,000 rows", "`gam`", *speed_cells(ours["seconds"], peer))
    for margin, family in [("normal", "gaussian"), ("poisson", "poisson")]:
        call = f"bam({work.ADDITIVE_FORMULA}, data = d, family = {family}, discrete = TRUE, nthreads = 2)"
        peer = peers.timed("mgcv", call, work.additive_rows(margin)) if options.peer_limit else None
        ours = in_subprocess("additive", margin)
        row(f"{margin}, four `cr` smooths, a million rows", "`bam(discrete=TRUE)`", *speed_cells(ours["seconds"], peer))


def run_select(options: argparse.Namespace) -> None:
    case = next(reference_cases(options.root, ["births"]))
    del case["peer"]
    ours = in_subprocess("selection", case, str(options.root))
    row = table("select over 16 copulas, on births", "fitted", "seconds", "times one fit")
    for label, key in [("by default", "advised"), ("all_signs=True", "all")]:
        row(label, ours[f"{key} fitted"], f"{ours[key]:.2f}", f"{ours[key] / ours['one']:.1f}")


def run_random(options: argparse.Namespace) -> None:
    row = table("a random intercept", "seconds", "`nlme::lme` (s)", "times as fast")
    call = "lme(y1 ~ x, random = ~ 1 | group, data = d)"
    peer = peers.timed("nlme", call, work.grouped_rows(20_000)) if options.peer_limit else None
    row("20,000 levels, 200,000 rows", *speed_cells(in_subprocess("random_intercept")["seconds"], peer))
    ours, steps = in_subprocess("random_intercepts"), ("fit", "summary", "intervals", "saving")
    row = table("one in each of two means", *[f"{step} (s)" for step in steps], "peak MB")
    row("50,000 levels, 500,000 rows", *[f"{ours[step]:.1f}" for step in steps], f"{ours['peak']:.0f}")


def run_answers(options: argparse.Namespace) -> None:
    row = table("on 50,000 rows", "seconds", "earlier (s)", "times as fast")
    ours, old = in_subprocess("answers"), in_earlier_version(options, "answers")
    for label, key in [("`probability(by=, interval=)`", "probability"), ("`score()`", "score")]:
        row(label, *speed_cells(ours[key], old.get(key)))


def run_reading(_: argparse.Namespace) -> None:
    result = in_subprocess("reading")
    ours, peer = result["seconds"], result["peer"]
    row = table("a clean CSV", "`read_table` (s)", "`pandas.read_csv` (s)", "times as long")
    row("a million rows, 8 columns", f"{ours:.2f}", f"{peer:.2f}", f"{ours / peer:.1f}")


def run_copulas(_: argparse.Namespace) -> None:
    if not importlib.util.find_spec("pyvinecopulib"):
        return
    row = table("a million points", "density (s)", "pyvinecopulib", "sampling (s)", "pyvinecopulib")
    for name, seconds in in_subprocess("copulas").items():
        if name != "peak":
            row(name, *[f"{value:.2f}" for value in seconds])


def run_vine(_: argparse.Namespace) -> None:
    row = table("responses in a whole vine, on 5,000 rows", "seconds", "peak MB")
    for responses in (3, 6, 10):
        ours = in_subprocess("vine", responses)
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
        *(["earlier fit (s)"] if options.against else []),
    )
    for families, largest in [(("N", "GU", "C0"), options.rows), (("GA", "BE", "T"), options.costly_rows)]:
        for rows in (10**power for power in range(5, 10) if 10**power <= largest):
            ours = in_subprocess("many_rows", rows, families)
            cells = [*[f"{ours[step]:.3g}" for step in steps], f"{ours['above']:.0f}"]
            if old := in_earlier_version(options, "many_rows", rows, families):
                cells.append(f"{old['fit']:.3g}")
            row(" ".join(families), f"{rows:,}", *cells)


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


GROUPS: dict[str, Callable[[argparse.Namespace], None]] = {
    "reference": run_reference,
    "mgcv": run_mgcv,
    "random": run_random,
    "rows": run_rows,
    "answers": run_answers,
    "reading": run_reading,
    "copulas": run_copulas,
    "select": run_select,
    "vine": run_vine,
    "import": run_import,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("root", nargs="?", type=Path, help="the folder that holds data/ and reference/")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=list(GROUPS))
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
        GROUPS[group](options)


if __name__ == "__main__":
    main()
