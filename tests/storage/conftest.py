import json
import zipfile
from pathlib import Path

import pytest

import copulakit as ck


@pytest.fixture(scope="session")
def version_1():
    return Path(__file__).parent / "version_1"


@pytest.fixture(scope="session")
def rows():
    """New rows for the models of any version. Each version's table only adds columns."""
    return ck.read_table(max(Path(__file__).parent.glob("version_*/rows.csv")))


@pytest.fixture(scope="session")
def unpack():
    """A model file's description, and its other members by name."""

    def unpack(path):
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        return json.loads(members.pop("model.json")), members

    return unpack


@pytest.fixture(scope="session")
def pack(tmp_path_factory):
    """The path of a model file with this description and these members."""
    path = tmp_path_factory.mktemp("packed") / "edited.model"

    def pack(description, members):
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in {"model.json": json.dumps(description), **members}.items():
                archive.writestr(name, content)
        return path

    return pack
