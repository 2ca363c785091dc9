"""The commands that put a question to a saved model."""

import re
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import copulakit as ck
from copulakit.cli.files import check_outputs, kept_columns, opened_data
from copulakit.cli.output import check_format, write_table
from copulakit.errors import InputError, listing


def _model(arguments: Namespace) -> "ck.FittedModel":
    check_outputs([arguments.output], [arguments.model, arguments.data])
    check_format(arguments.output)
    model = ck.load(arguments.model)
    if not model.converged:
        print("copulakit: warning: this model's fit did not converge.", file=sys.stderr)
    return model


def _value(text: str, strictly_below: bool = False) -> Any:
    """A number or a label. Ranges hold their upper end, so the other kinds of bound are moved down by a hair."""
    try:
        return np.nextafter(float(text), -np.inf) if strictly_below else float(text)
    except ValueError:
        if strictly_below:
            raise InputError(f"With the label {text.strip()!r}, use <=, > or =.") from None
        return text.strip()


def read_conditions(texts: Sequence[str], responses: Sequence[str]) -> dict[str, Any] | None:
    """Conditions such as "weight<=5.5", "36<weeks<=40" and "weeks=34", as the Python interface takes them."""
    names = "|".join(map(re.escape, sorted(responses, key=len, reverse=True)))
    found: dict[str, Any] = {}
    for text in texts:
        match = re.fullmatch(rf"(?:([^<>=]+)(<=?))?\s*({names})\s*(?:(<=?|>=?|==?)([^<>=]+))?", text.strip())
        if not match or not (match[2] or match[4]) or (match[2] and match[4] and match[4][0] != "<"):
            example = f"'{responses[0]}<=5', '{responses[0]}=5' or '2<{responses[0]}<=5'"
            raise InputError(f"{text!r} is not a condition on one of {listing(responses)}. Write it as {example}.")
        low, before, name, after, high = match.groups("")
        if name in found:
            raise InputError(f"{name!r} has two conditions. Write a range as one, such as '2<{name}<=5'.")
        if after.startswith(">"):
            low, before, after = high, after, ""
        lower = _value(low, "=" in before) if before else None
        found[name] = _value(high) if after.startswith("=") else (lower, _value(high, after == "<") if after else None)
    return found or None


def _shared(arguments: Namespace, model: "ck.FittedModel") -> dict[str, Any]:
    given = read_conditions(arguments.given, model.responses)
    options = {name: getattr(arguments, name) for name in ("interval", "exclude", "population")}
    return options | {"given": given, "by": arguments.by or None, "rng": arguments.seed}


def _answers(arguments: Namespace, model: "ck.FittedModel", data: Any) -> Iterator[Any]:
    options = _shared(arguments, model) | {"pooled": arguments.pooled}
    if arguments.predictive and not arguments.quantile:
        raise InputError("--predictive goes with --quantile.")
    if not (arguments.mean or arguments.variance or arguments.quantile or arguments.probability):
        if any(options.pop(name) for name in ("given", "population", "pooled")):
            raise InputError(
                "--given, --pooled and --population go with --mean, --variance, --quantile or --probability."
            )
        yield model.predict(data, scale=arguments.scale, **options)
    elif arguments.scale == "link":
        raise InputError("--scale link is for parameters, and not for means, quantiles or probabilities.")
    if arguments.mean:
        yield model.mean(data, **options).add_prefix("mean_")
    if arguments.variance:
        yield model.var(data, **options).add_prefix("variance_")
    if arguments.quantile:
        quantiles = model.quantile(arguments.quantile, data, predictive=arguments.predictive, **options)
        yield quantiles.add_prefix("quantile_")
    if event := read_conditions(arguments.probability, model.responses):
        table = model.probability(event, data, **options)
        yield table.rename(columns={name: f"probability_{name}" for name in ("lower", "upper", "error")})


def run_predict(arguments: Namespace) -> int:
    model = _model(arguments)
    if arguments.pooled and arguments.keep:
        raise InputError("--pooled gives a row for each group, so it cannot --keep columns of the rows.")
    with opened_data(arguments) as data:
        tables = list(_answers(arguments, model, data))
        first = tables[0].index.to_frame() if arguments.by else kept_columns(arguments, data)
        write_table(tables if first is None else [first, *tables], arguments.output)
    return 0


def run_contrast(arguments: Namespace) -> int:
    changes = {column: (before, after) for column, before, after in arguments.set}
    return _run_effect(arguments, ck.FittedModel.contrast, changes)


def run_slope(arguments: Namespace) -> int:
    return _run_effect(arguments, ck.FittedModel.slope, arguments.column)


def _run_effect(arguments: Namespace, method: Any, subject: Any) -> int:
    model = _model(arguments)
    event = read_conditions(arguments.probability, model.responses)
    of = event or arguments.quantile or arguments.parameter or ("variance" if arguments.variance else "mean")
    with opened_data(arguments) as data:
        table = method(model, subject, data, of=of, **_shared(arguments, model))
    write_table([table.index.to_frame(), table], arguments.output)
    return 0
