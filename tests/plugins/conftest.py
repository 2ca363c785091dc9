import importlib
import os
import subprocess
import sys
import textwrap

import pytest

from copulakit.cli import main
from copulakit.plugin.registry import registry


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
