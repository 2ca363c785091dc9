"""Time R's GJRM, mgcv and nlme, for benchmark.py. Only the call that fits is timed."""

import functools
import json
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd


def _run(code: str) -> list[float]:
    """The numbers on the last line that R prints."""
    done = subprocess.run(["Rscript", "-"], input=code, check=True, capture_output=True, text=True)
    return list(map(float, done.stdout.splitlines()[-1].split()))


def _vector(texts: Any) -> str:
    return f"c({', '.join(map(json.dumps, texts))})"


@functools.cache
def has(package: str) -> bool:
    """Whether R is installed with this package."""
    return bool(shutil.which("Rscript") and _run(f"cat(as.integer(requireNamespace('{package}', quietly = TRUE)))")[0])


def gjrm(case: dict[str, Any], default_clipping: bool, root: Path) -> tuple[float, float]:
    """GJRM's seconds and AIC for a recorded model, with the options under which it was recorded."""
    lines = [f"library(GJRM); d <- read.csv({json.dumps(str(root / case['data']))}, stringsAsFactors = TRUE)"]
    lines += [f"d${name} <- factor(d${name})" for name in case.get("categorical", [])]
    for column, path in case.get("regions", {}).items():
        lists = json.loads((root / path).read_text())
        entries = ",\n".join(f"{json.dumps(label)} = {_vector(others)}" for label, others in lists.items())
        lines += [f"neighbours <- list({entries})", f"d${column} <- factor(d${column}, levels = names(neighbours))"]
    formulas = [text.replace('bs = "mrf"', 'bs = "mrf", xt = list(nb = neighbours)') for text in case["formulas"]]
    options = [
        f"margins = {_vector('IG' if margin == 'iG' else margin for margin in case['margins'])}",
        f'copula = "{case["copula"]}", model = "B", drop.unused.levels = FALSE',
        f"uni.fit = {str(case['margins'][0] != 'probit').upper()}",
    ]
    if not default_clipping:
        options.append("min.dn = 1e-300, min.pr = 1e-300, max.pr = 1 - 1e-15")
    lines.append(f"formulas <- list({', '.join(formulas)})")
    lines.append(f"took <- system.time(fit <- gjrm(formulas, data = d, {', '.join(options)}))")
    seconds, aic = _run("\n".join([*lines, "cat('\\n', took[['elapsed']], format(AIC(fit), digits = 12))"]))
    return seconds, aic


def timed(package: str, call: str, table: pd.DataFrame) -> float | None:
    """The shorter time, in seconds, of two calls on a table `d`, or None without the package."""
    if not has(package):
        return None
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder) / "rows.csv", index=False)
        reading = f"library({package}); d <- read.csv({json.dumps(str(path))}, stringsAsFactors = TRUE)"
        return _run(f"{reading}; cat('\\n', min(replicate(2, system.time({call})[['elapsed']])))")[0]
