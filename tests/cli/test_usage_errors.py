"""A mistake is a short message on standard error and exit status 2, and changes no file."""

import pytest

ONE = "fit cars.csv -f 'mpg ~ weight' --margins N"
TWO = "fit cars.csv -f 'mpg ~ weight' -f 'power ~ 1' --margins N N"
SELECT = "select cars.csv -f 'mpg ~ weight' -f 'power ~ 1'"
PREDICT = "predict cars.model cars.csv"

MISTAKES = {
    "": "COMMAND",
    "fot": "invalid choice",
    "fit cars.csv --margins N": "--formula",
    "fit cars.csv -f 'mpg ~ 1'": "--margins",
    "fit cars.csv -f mpg ~ weight --margins N": "~ weight",
    "fit absent.csv -f 'mpg ~ 1' --margins N": "absent.csv",
    "fit cars.model -f 'mpg ~ 1' --margins N": "cars.model",
    "fit . -f 'mpg ~ 1' --margins N": "Parquet",
    "fit '' -f 'mpg ~ 1' --margins N": "''",
    "fit cars.csv -f '' --margins N": "formula",
    "fit cars.csv -f 'mpg ~ s(weight' --margins N": "s(weight",
    "fit cars.csv -f 'mpg ~ wieght' --margins N": "Did you mean 'weight'",
    "fit cars.csv -f 'mpg ~ s(origin)' --margins N": "origin",
    "fit cars.csv -f 'mpg ~ s(weight, k=1000000)' --margins N": "limit",
    "fit cars.csv -f 'mpg ~ I(9**9**9)' --margins N": "9",
    "fit cars.csv -f 'mpg ~ exec(weight)' --margins N": "exec",
    "fit cars.csv -f 'origin ~ 1' --margins N": "origin",
    "fit cars.csv -f 'mpg ~ 1' --margins beta": "150 rows",
    "fit cars.csv -f 'mpg ~ 1' --margins gama": "'gamma'",
    "fit cars.csv -f 'mpg ~ 1' --margins gumbel": "gumbel_min",
    "fit cars.csv -f 'mpg ~ s(origin, bs=\"mrf\")' --margins N": "regions",
    "fit cars.csv -f 'mpg ~ s(origin, bs=\"mrf\")' --margins N --regions origin=absent.json": "absent.json",
    "fit cars.csv -f 'mpg ~ s(origin, bs=\"mrf\")' --margins N --regions origin=cars.csv": "JSON",
    TWO: "copula",
    f"{TWO} N --copula F": "margin",
    f"{TWO} --copula fronk": "'frank'",
    f"{TWO} --copula F -f 'rho ~ 1'": "rho",
    f"{ONE} N --copula F": "formula",
    f"{ONE} --copula F": "copula",
    f"{ONE} --regions map.json": "--regions",
    f"{ONE} --link log": "--link",
    f"{ONE} --link mu=cubic": "cubic",
    f"{ONE} --link nu=log": "nu",
    f"{ONE} --weights origin": "origin",
    f"{ONE} --weights absent": "absent",
    f"{ONE} --gamma nan": "gamma",
    f"{ONE} --gamma -1": "gamma",
    f"{ONE} --max-iter -1": "max",
    f"{ONE} --max-iter many": "--max-iter",
    f"{ONE} --smoothing gcv": "reml",
    f"{ONE} --encoding klingon": "klingon",
    f"{ONE} --header-line 999": "999",
    f"{ONE} --separator ';;'": "separator",
    f"{ONE} --save cars.csv": "cars.csv",
    f"{ONE} --save same --report same": "same",
    f"{ONE} --save .": "folder",
    f"{ONE} --save new.model --report absent/page.html": "absent/page.html",
    f"{ONE} --save {'n' * 300}": "Cannot write",
    f"{SELECT} --margins N N N": "--margins",
    f"{SELECT} --margins N,gama N": "'gamma'",
    f"{SELECT} --margins N N --copulas fronk": "'frank'",
    f"{SELECT} --margins beta N": "mpg",
    f"{SELECT} --criterion dic": "bic",
    "summary absent.model": "absent.model",
    "summary cars.csv": "not a copulakit model",
    "predict cars.csv cars.model": "not a copulakit model",
    "predict cars.model map.json": "is JSON with nested values",
    f"{PREDICT} --interval 95": "interval",
    f"{PREDICT} --by origin --interval 0.9 --seed -1": "-1",
    f"{PREDICT} --exclude 's(wieght)'": "s(weight)",
    f"{PREDICT} --keep absent -o out.csv": "absent",
    f"{PREDICT} --by absent": "absent",
    f"{PREDICT} --by origin --keep sold": "--by",
    f"{PREDICT} -o cars.model": "cars.model",
    f"{PREDICT} -o absent/out.csv": "absent/out.csv",
    "list margins": "margin",
    "check": "--all",
    "check wiebull": "weibull",
    "check log --examples 0": "examples",
    "generate": "plugin",
    "generate absent_package": "absent_package",
    "generate --family wiebull": "weibull",
    "new-plugin 'no good!'": "no good!",
    "new-plugin copulakit-lomax --directory cars.csv": "cars.csv",
}


@pytest.mark.parametrize("line", MISTAKES, ids=lambda line: line[:100])
def test_a_mistake_gets_a_short_message_that_names_it(run, folder, line):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = run(line)
    assert (status, out) == (2, "")
    message = err.partition(": error: ")[2]
    assert MISTAKES[line] in message
    assert len(message) < 600
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_unseen_level_is_named_and_leaves_the_earlier_output(run, folder):
    (folder / "new.csv").write_text("weight,origin\n2,north\n2,west\n")
    (folder / "out.csv").write_text("earlier")
    status, _, err = run("predict cars.model new.csv -o out.csv")
    assert status == 2
    assert "'west', in row 2" in err
    assert (folder / "out.csv").read_text() == "earlier"
