"""Check a family against the properties that every margin, copula, rotation or link must have.

Needs Hypothesis, which the extra ``check`` brings. In a plugin's own tests::

    @pytest.mark.parametrize("family", [my_margin, my_copula])
    def test_family(family):
        copulakit.testing.check(family)
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from copulakit.distributions.listing import find_families
from copulakit.errors import CopulakitError, InputError, import_extra

__all__ = ["CheckFailure", "check", "results"]


class CheckFailure(CopulakitError, AssertionError):
    """A family lacks a property that it must have."""


def results(family: Any, *, kind: str | None = None, examples: int = 25) -> Iterator[tuple[str, str, str | None]]:
    """Test each property of a family in turn.

    Parameters
    ----------
    family, kind, examples
        As for `check`.

    Yields
    ------
    tuple
        The family, the property, and None or the simplest point at which it fails.

    Examples
    --------
    >>> next(ck.testing.results("logit", kind="link"))
    ("link 'logit'", 'it is strictly monotone', None)
    """
    import_extra("hypothesis", "check", "Checking a family")
    from copulakit.distributions.properties import copulas, links, margins
    from copulakit.testing.search import counterexample

    if examples < 1:
        raise InputError(f"examples must be at least 1, not {examples!r}.")
    suites = {"margin": margins.suite, "copula": copulas.suite, "rotation": copulas.rotation_suite, "link": links.suite}
    for each, found in find_families(family, kind):
        suite = suites[each](found)
        for sentence, test in suite.properties.items():
            yield f"{each} {suite.name!r}", sentence, counterexample(test, suite.ranges, examples)


def check(family: Any, *, kind: str | None = None, examples: int = 25) -> None:
    """Raise `CheckFailure` unless a family has every property.

    Parameters
    ----------
    family
        A name or a declaration. A name that two kinds share checks both, unless `kind` is given.
    kind
        ``"margin"``, ``"copula"``, ``"rotation"`` or ``"link"``.
    examples
        How many points Hypothesis tries for each property. They are the same on every run.

    Raises
    ------
    CheckFailure
        With each property that fails, and the simplest point at which it does.

    Examples
    --------
    >>> ck.testing.check("logit", kind="link")
    """
    __tracebackhide__ = True
    outcomes = results(family, kind=kind, examples=examples)
    failures = [f"{name} fails: {sentence}.\n  {point}" for name, sentence, point in outcomes if point]
    if failures:
        raise CheckFailure("\n".join(failures))
