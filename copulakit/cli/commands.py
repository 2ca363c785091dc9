"""What each command does. Each returns its exit status."""

import json
import os
import sys
import textwrap
from argparse import Namespace
from importlib import resources
from typing import Any

import copulakit as ck
from copulakit.cli.files import check_outputs, opened_data
from copulakit.errors import InputError, count

CHECK_FAILED, NOT_CONVERGED = 1, 3


def run_demo(_: Namespace) -> int:
    model = json.loads((resources.files("copulakit.datasets") / "births14_model.json").read_bytes())
    print(ck.fit(data=ck.load_births(), **model).summary())
    print("\nData: OpenIntro's sample births14 of 2014 records from the US National Center for Health Statistics.")
    return 0


def _pairs(option: str, entries: list[str]) -> dict[str, str]:
    for entry in entries:
        if not all(entry.partition("=")):
            raise InputError(f"{option} takes NAME=VALUE, not {entry!r}.")
    return dict(entry.split("=", 1) for entry in entries)


def _copula(entries: list[str]) -> str | dict[str, str] | None:
    return _pairs("--copula", entries) if any("=" in entry for entry in entries) else [None, *entries][-1]


def _options(arguments: Namespace) -> dict[str, Any]:
    regions = _pairs("--regions", arguments.regions)
    check_outputs([arguments.save, arguments.report], [arguments.data, *regions.values()])
    names = ("weights", "smoothing", "gamma", "select", "unconditional", "cov_type", "cluster", "max_iter")
    shared = {name: getattr(arguments, name) for name in names}
    return shared | {"regions": regions, "links": _pairs("--link", arguments.link)}


def _keep(model: "ck.FittedModel", arguments: Namespace) -> int:
    if arguments.save:
        model.save(arguments.save)
    if arguments.report:
        model.report(arguments.report)
    return 0 if model.converged else NOT_CONVERGED


def _print_summary(model: "ck.FittedModel", as_json: bool) -> None:
    print(json.dumps(model.summary().to_dict(), indent=2) if as_json else model.summary())


def _advise(model: "ck.FittedModel", as_json: bool) -> None:
    """What `check` says beyond the summary. Beside JSON, it goes to standard error."""
    from copulakit.reporting.display import Section, Sections

    said = model.summary().to_dict()["notes"]
    if advice := [line for line in model.check().advice if line not in said]:
        print(f"\n{Sections([Section('Advice', advice)])}", file=sys.stderr if as_json else sys.stdout)


def run_fit(arguments: Namespace) -> int:
    options = _options(arguments)
    with opened_data(arguments) as data:
        model = ck.fit(arguments.formula, data, arguments.margins, _copula(arguments.copula), **options)
        status = _keep(model, arguments)
        _print_summary(model, arguments.json)
        _advise(model, arguments.json)
    return status


def run_select(arguments: Namespace) -> int:
    options = _options(arguments) | {"criterion": arguments.criterion, "all_signs": arguments.all_signs}
    margins: Any = [None if entry == "all" else entry.split(",") for entry in arguments.margins or ["all"]]
    if len(margins) > max(2, len(arguments.formula)):
        raise InputError("--margins takes one list for each response, its names joined by commas, as in GA,LN N,LO.")
    copulas = arguments.copulas and [name for entry in arguments.copulas for name in entry.split(",")]
    with opened_data(arguments) as data:
        table = ck.select(arguments.formula, data, margins, copulas, **options)
        best, figures = table["fit"].iloc[0], table.drop(columns="fit")
        status = NOT_CONVERGED if best is None else _keep(best, arguments)
    print(figures.to_json(orient="records", indent=2, double_precision=15) if arguments.json else table)
    return status


def run_summary(arguments: Namespace) -> int:
    _print_summary(ck.load(arguments.model), arguments.json)
    return 0


def run_list(arguments: Namespace) -> int:
    table = ck.list_families(arguments.kind)
    for kind, rows in table.groupby("kind", sort=False) if len(table) else ():
        print(f"{kind}s".replace("copulas", "copulas").capitalize())
        for row in rows.itertuples():
            print(f"  {row.name}{f' ({row.aliases})' if row.aliases else ''}  [{row.package}]")
            facts = [(f"y in {row.support}" if row.support else ""), row.parameters or row.description]
            print(textwrap.fill("; ".join(filter(None, facts)), 100, initial_indent=" " * 6, subsequent_indent=" " * 6))
        print()
    clashes = dict.fromkeys(filter(None, table.get("clash", ())))
    if clashes:
        raise InputError(" ".join(clashes))
    return 0


def _check_models(paths: list[str]) -> int:
    models = list(map(ck.load, paths))
    checks = [(f"{path}\n\n" if len(paths) > 1 else "") + str(model.check()) for path, model in zip(paths, models)]
    print(*checks, sep="\n\n")
    return 0 if all(model.converged for model in models) else NOT_CONVERGED


def run_check(arguments: Namespace) -> int:
    if bool(arguments.names) == arguments.all:
        raise InputError("Name a model file or the families to check, or give --all.")
    if not arguments.kind and any(os.path.isfile(name) or set(name) & {".", os.sep} for name in arguments.names):
        return _check_models(arguments.names)
    listed = ck.list_families(arguments.kind)["declaration"] if arguments.all else arguments.names
    passed = failed = 0
    for family in listed:
        for name, sentence, point in ck.testing.results(family, kind=arguments.kind, examples=arguments.examples):
            outcome = f"{'FAIL' if point else 'ok  '} {name}: {sentence}"
            print(outcome + (f"\n     {point}" if point else ""), flush=True)
            passed, failed = passed + (not point), failed + bool(point)
    print(f"check: {passed} passed, {failed} failed")
    return CHECK_FAILED if failed else 0


def run_generate(arguments: Namespace) -> int:
    from copulakit.derivation.shipping import local_plugins

    if arguments.family or arguments.margins or arguments.copula or arguments.link:
        links = _pairs("--link", arguments.link)
        model = {"margins": arguments.margins, "copula": _copula(arguments.copula), "links": links}
        print(ck.export(arguments.family, arguments.format, kind=arguments.kind, **model), end="")
        return 0
    status = 0
    for plugin in [arguments.plugin] if arguments.plugin else local_plugins():
        stale = ck.generate(plugin, check=arguments.check)
        if arguments.check and stale:
            print("".join(stale.values()))
            print(f"{plugin}: {count(len(stale), 'stale file')}. Run: copulakit generate {plugin}", file=sys.stderr)
            status = CHECK_FAILED
        else:
            print(f"{plugin}: {'rewrote ' + count(len(stale), 'file') if stale else 'up to date'}")
    return status


def run_new_plugin(arguments: Namespace) -> int:
    root = ck.new_plugin(arguments.name, arguments.directory)
    print(f'Wrote {root}. Next:\n  cd {root}\n  pip install -e ".[test]"\n  pytest')
    return 0
