"""Whatever is registered has the properties of its kind, as `copulakit check` tests them."""

import pytest

import copulakit as ck
from copulakit.testing import check

FAMILIES = ck.list_families()


@pytest.mark.parametrize("family", FAMILIES["declaration"], ids=list(FAMILIES["kind"] + " " + FAMILIES["name"]))
def test_a_registered_family_passes_the_checker(family):
    check(family, examples=8)
