import importlib
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import hypothesis
import numpy as np
import pandas as pd
import pytest

import copulakit as ck
from copulakit.cli import main
from copulakit.plugin.registry import registry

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
def temporary_registry():
    """Forget whatever the test registers."""
    registry.cache_clear()
    yield
    registry.cache_clear()


@pytest.fixture(scope="session")
def normal_data():
    """A bivariate normal whose means and correlation depend on x."""
    rng, n = np.random.default_rng(0), 500
    x, (first, second) = rng.uniform(-1, 1, n), rng.normal(size=(2, n))
    rho = np.tanh(0.7 + 0.5 * x)
    columns = {"a": 1 + 2 * x + 1.5 * first, "b": -x + 0.5 * (rho * first + np.sqrt(1 - rho**2) * second)}

    return pd.DataFrame(columns | {"x": x, "g": rng.choice(list("pqr"), n)}, index=np.arange(n) + 100)


@pytest.fixture(scope="session")
def normal_fit(normal_data):
    return ck.fit(["a ~ x", "b ~ x", "theta ~ x"], normal_data, ("normal", "normal"), "gaussian")


@pytest.fixture(scope="session")
def mixed_data():
    """A count and a skewed amount, with dependence in the lower tail."""
    x = np.linspace(-1, 1, 500)
    values = {"mu1": np.exp(1 + 0.5 * x), "sigma1": 0.3, "mu2": 2, "sigma2": 1.5, "theta": 2}
    return ck.simulate(values, ("NBI", "weibull"), "clayton", rng=0).set_axis(["n", "t"], axis=1).assign(x=x)


@pytest.fixture(scope="session")
def mixed_fit(mixed_data):
    return ck.fit(["n ~ x", "t ~ 1"], mixed_data, ("NBI", "weibull"), "clayton")


@pytest.fixture
def command(capsys):
    """Run the command line in this process, for its exit status and all that it printed."""

    def run(*arguments):
        status = main(list(map(str, arguments)))
        return status, "".join(capsys.readouterr())

    return run


class Site:
    """A folder on the import path, in which packages look installed."""

    def __init__(self, folder):
        self.folder, self._packages = folder, set()

    def announce(self, package, version="1.0"):
        """Write the metadata that pip would."""
        name = package.replace("_", "-")
        self.write(
            f"{package}-{version}.dist-info/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"
        )
        self.write(f"{package}-{version}.dist-info/entry_points.txt", f"[copulakit]\n{package} = {package}\n")
        self._packages.add(package)
        self.restart()

    def install(self, package, source, **modules):
        for name, text in {"__init__": source, **modules}.items():
            self.write(f"{package}/{name}.py", text)
        self.announce(package)

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")

    def restart(self):
        """Forget the plugins, as a new process would."""
        for name in [name for name in sys.modules if name.partition(".")[0] in self._packages]:
            del sys.modules[name]
        importlib.invalidate_caches()
        importlib.metadata.MetadataPathFinder().invalidate_caches()
        registry.cache_clear()

    def python(self, *arguments, path=()):
        """What a new interpreter prints, with these packages and `path` importable. It must succeed."""
        entries = [self.folder, *path, *filter(None, [os.environ.get("PYTHONPATH")])]
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.folder,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, entries))},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout


@pytest.fixture
def site(tmp_path, monkeypatch):
    site = Site(tmp_path / "site")
    site.folder.mkdir()
    monkeypatch.syspath_prepend(site.folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield site
    site.restart()
