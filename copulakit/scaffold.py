"""Start a plugin package."""

from __future__ import annotations

import importlib.util
import keyword
import re
import shutil
import string
from importlib import resources
from pathlib import Path

from copulakit._files import PathLike
from copulakit.errors import InputError, file_error
from copulakit.plugin.hooks import INTERFACE_VERSION
from copulakit.plugin.registry import registry

_FILES = {
    "pyproject.toml": "pyproject.toml.in",
    "README.md": "README.md.in",
    "$package/__init__.py": "plugin.py.in",
    "tests/test_families.py": "test_families.py.in",
}


def new_plugin(name: str, directory: PathLike = ".") -> Path:
    """Write a plugin package that installs and passes its tests.

    Parameters
    ----------
    name
        The name of the package and of its new folder: letters, digits, hyphens and underscores, starting with a letter.
    directory
        Where to make that folder.

    Returns
    -------
    pathlib.Path
        The new folder.

    Examples
    --------
    >>> folder = ck.new_plugin("my-families")
    >>> sorted(path.name for path in folder.iterdir())
    ['README.md', 'my_families', 'pyproject.toml', 'tests']
    """
    package = name.replace("-", "_").lower()
    if not re.fullmatch(r"[A-Za-z]([\w-]*[A-Za-z0-9])?", name, re.ASCII) or keyword.iskeyword(package):
        raise InputError(f"{name!r} cannot name a package. Use letters, digits, - and _, starting with a letter.")
    root, family = Path(directory) / name, package.removeprefix("copulakit_")
    if root.exists():
        raise InputError(f"{str(root)!r} exists already. Choose another name or folder.")
    if package == "tests" or getattr(importlib.util.find_spec(package), "origin", None):
        raise InputError(f"The name {name!r} is taken by a package. Choose another, such as 'my-{package}'.")
    while registry().get("margin", family):
        family = f"my_{family}"
    values = {"name": name, "package": package, "family": family, "interface": INTERFACE_VERSION}
    try:
        for path, template in _FILES.items():
            target = root / string.Template(path).substitute(values)
            target.parent.mkdir(parents=True, exist_ok=True)
            text = (resources.files("copulakit") / "templates" / template).read_text(encoding="utf-8")
            target.write_text(string.Template(text).substitute(values), encoding="utf-8")
    except OSError as error:
        shutil.rmtree(root, ignore_errors=True)
        raise file_error("write", root, error) from error
    return root
