import os
from pathlib import Path

import hypothesis
import pytest

os.environ["MPLBACKEND"] = "Agg"

hypothesis.settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("COPULAKIT_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of data sets that cannot be shipped. Tests that need it are skipped without it."""
    folder = Path(os.environ.get("COPULAKIT_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set COPULAKIT_DATA to the folder of real data sets")
    return folder


@pytest.fixture
def own_registry():
    """Forget whatever the test registers."""
    from copulakit.plugin.registry import registry

    registry.cache_clear()
    yield
    registry.cache_clear()
