"""The checker passes what is right, and finds each kind of mistake at a simple point."""

import re
from math import inf

import attrs
import pytest
from sympy import exp, log, sin, sqrt

import copulakit as ck
from plugin import textbook

THETA = ck.Parameter("theta", (-1, 1), "atanh", typical=(-0.5, 0.9))
WRONG_RULE = ck.Primitive(lambda x: x * x, lambda x: [3 * x], name="square")


def fgm(**changes):
    fields = {"cdf": lambda u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v))}
    return ck.Copula("slip", parameters=[THETA], **(fields | changes))


def first_failure(family, about):
    """The point at which the property whose sentence holds `about` fails. Later properties are not tried."""
    return next(point for _, sentence, point in ck.testing.results(family, examples=8) if about in sentence)


# A failure that holds everywhere shrinks to the middle of the typical range: 1.75 for mu, and 0.2 for theta.
MISTAKES = {
    "density against cdf": (
        textbook.rayleigh(cdf=lambda y, mu: 1 - exp(-(y**2) / mu**2)),
        "integrates to the cdf",
        r"With mu=1\.75: from y=.* the density's total is .*, but the cdf's rise is",
    ),
    "cdf short of one": (
        textbook.rayleigh(cdf=lambda y, mu: 0.9 * (1 - exp(-(y**2) / (2 * mu**2)))),
        "runs from 0 to 1",
        r"With mu=1\.75: the cdf never takes",
    ),
    "quantile": (
        textbook.rayleigh(quantile=lambda p, mu: mu * sqrt(-log(1 - p))),
        "quantile inverts",
        r"With mu=1\.75: the quantile at",
    ),
    "mean": (textbook.rayleigh(mean=lambda mu: mu), "mean and variance", r"With mu=1\.75: the mean is 1\.75, but"),
    "rule of a primitive": (
        textbook.rayleigh(pdf=lambda y, mu: y / mu**2 * exp(-WRONG_RULE(y / mu) / 2)),
        "gradients and Hessians",
        r"With mu=1\.75: for the log-density at y=.*the derivative in log\(mu\)",
    ),
    "count that starts at one": (
        attrs.evolve(textbook.geometric, pdf=lambda y, mu: mu * (1 - mu) ** (y - 1)),
        "sums to the cdf",
        r"With mu=0\.5: from y=",
    ),
    "link that cannot cover": (
        textbook.rayleigh(parameters=[ck.Parameter("mu", (0, inf), "logit", (0.2, 0.8))]),
        "link covers",
        r".*the logit link gives mu only from 0 to 1",
    ),
    "no support": (textbook.rayleigh(support=(-inf, inf)), "is defined", r".*declare support="),
    "unused parameter": (
        textbook.rayleigh(parameters=[textbook.positive("mu"), textbook.positive("sigma")]),
        "every parameter",
        r".*does not depend on sigma",
    ),
    "masses beyond one": (textbook.rayleigh(masses={0: lambda mu: mu}), "is defined", r"With mu=1\.75: the masses"),
    "margins not uniform": (
        fgm(cdf=lambda u, v, theta: u * v * (1 + theta * (1 - u) * (1 - v / 2))),
        "margins are uniform",
        r"With theta=0\.2: at [uv]=",
    ),
    "negative density": (
        fgm(cdf=lambda u, v, theta: u * v * (1 + 9 * theta * (1 - u) * (1 - v))),
        "density is positive",
        r"With theta=0\.2: at [uv]=",
    ),
    "tau": (fgm(tau=lambda theta: theta / 3), "tau matches", r"With theta=0\.2: tau is 0\.0666.*is 0\.0444"),
    "link that turns back": (
        ck.Link("slip", inverse=lambda eta: eta + 2 * sin(eta)),
        "monotone",
        r"With eta=0: the inverse goes from .* but from .* at -2\.2 to .* at -2\.1",
    ),
    "forward of a link": (
        ck.Link("slip", inverse=lambda eta: exp(eta), forward=lambda x: log(1 + x)),
        "forward inverts",
        r"With eta=0: forward\(1\) is 0\.693",
    ),
}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_mistake_is_reported_at_a_shrunken_point(mistake):
    family, about, report = MISTAKES[mistake]
    assert re.match(report, str(first_failure(family, about)))


def test_a_mistake_in_part_of_the_range_shrinks_to_its_edge():
    family = fgm(tau=lambda theta: ck.sym.where(theta > 0.5, 1, 2 * theta / 9))
    point = next(point for _, _, point in ck.testing.results(family) if point)
    assert point.startswith("With theta=0.501: tau is 1,")


@pytest.mark.parametrize(
    "family",
    [
        textbook.rayleigh(quantile=lambda p, mu: mu * sqrt(-2 * log(1 - p))),
        textbook.geometric,
        fgm(tau=lambda theta: 2 * theta / 9),
        ck.Link("cube", inverse=lambda eta: -eta - eta**3),
    ],
    ids=["margin", "count", "copula", "falling link"],
)
def test_the_same_families_pass_without_the_mistakes(family):
    ck.testing.check(family, examples=4)


def test_check_raises_an_assertion_that_names_the_family_and_the_property():
    with pytest.raises(AssertionError, match=r"link 'slip' fails: it is strictly monotone\.\n  With eta=0"):
        ck.testing.check(MISTAKES["link that turns back"][0])


def test_the_command_fails_for_a_wrong_family_only(command, temporary_registry):
    ck.register(MISTAKES["quantile"][0])
    status, printed = command("check", "rayleigh", "--examples", 2)
    assert status == 1
    assert "FAIL margin 'rayleigh': the quantile inverts the cdf\n     With mu=1.75" in printed
    assert printed.endswith("7 passed, 1 failed\n")
    assert command("check", "logit", "--kind", "link")[0] == 0
