"""Time copulakit, beside GJRM and mgcv where R has them, and print the tables of docs/performance.md.

Each piece of work runs in a process of its own, so that its peak memory is its own. It needs Linux or macOS.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import benchmark_peers as peers
import benchmark_work as work

GROUPS = ("reference", "gaulss", "select", "random", "vine", "rows", "import")


def in_process(job: str, *arguments: object) -> dict[str, Any]:
    """The figures of one function of `benchmark_work`, run in a new process."""
    command = [sys.executable, __file__, "--job", json.dumps([job, *arguments])]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout)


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
    row = table("model", "rows", "coefficients", "seconds", "peak MB", "GJRM seconds", "times GJRM", "AIC less GJRM's")
    for case in reference_cases(options.root, options.case):
        peer = case.pop("peer")
        ours = in_process("reference", case, str(options.root))
        if peer["seconds"] <= options.peer_limit and peers.has("GJRM"):
            (seconds, aic), mark = peers.gjrm(case, peer.get("default_clipping", False), options.root), ""
        else:
            seconds, aic, mark = peer["seconds"] * work.yardstick() / recorded, peer["aic"], " (estimated)"
        sizes = f"{peer['n_obs']:,}", peer["n_coefficients"]
        ratio = f"{seconds / ours['seconds']:.0f}{mark}"
        row(
            case["name"],
            *sizes,
            f"{ours['seconds']:.2f}",
            f"{ours['peak']:.0f}",
            f"{seconds:.1f}",
            ratio,
            f"{ours['aic'] - aic:+.1f}",
        )


def run_gaulss(options: argparse.Namespace) -> None:
    row = table("one normal margin, 100,000 rows", "seconds", "peak MB", "gaulss seconds", "times gaulss")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        work.normal_rows().to_csv(path, index=False)
        theirs = peers.gaulss(path, work.NORMAL_FORMULAS) if options.peer_limit and peers.has("mgcv") else None
    for smoothing in ("aic", "reml"):
        ours = in_process("normal", smoothing)
        peer = (f"{theirs:.1f}", f"{theirs / ours['seconds']:.0f}") if theirs else ("not run", "")
        row(f'smoothing="{smoothing}"', f"{ours['seconds']:.2f}", f"{ours['peak']:.0f}", *peer)


def run_select(options: argparse.Namespace) -> None:
    case = next(reference_cases(options.root, ["births"]))
    del case["peer"]
    ours = in_process("selection", case, str(options.root))
    row = table("select over 16 copulae, on births", "fitted", "seconds", "times one fit")
    for label, key in [("by default", "advised"), ("all_signs=True", "all")]:
        row(label, ours[f"{key} fitted"], f"{ours[key]:.2f}", f"{ours[key] / ours['one']:.1f}")


def run_random(_: argparse.Namespace) -> None:
    row = table("2,000 levels on 200,000 rows", "seconds", "peak MB")
    for equations in (1, 2):
        ours = in_process("random_effect", equations)
        row(("in one mean", "in both means")[equations - 1], f"{ours['seconds']:.1f}", f"{ours['peak']:.0f}")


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
    )
    for families, largest in [(("N", "GU", "C0"), options.rows), (("GA", "BE", "T"), options.costly_rows)]:
        for rows in (10**power for power in range(5, 10) if 10**power <= largest):
            ours = in_process("many_rows", rows, families)
            row(" ".join(families), f"{rows:,}", *[f"{ours[step]:.3g}" for step in steps], f"{ours['above']:.0f}")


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
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for group in options.only:
        globals()[f"run_{group}"](options)


if __name__ == "__main__":
    main()
