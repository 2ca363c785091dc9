"""Builds the manual as a site: ``sphinx-build -W docs build/site``.

The pages are plain Markdown, to be read in the repository too. What only the site needs is added as they are read.
"""

import inspect
import pkgutil
import re
from typing import Any

import copulakit

project = "copulakit"
release = copulakit.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx-mathjax-offline"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "code"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"copulakit {release}"
html_show_copyright = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]

#: The classes that users receive and never import, with their private modules.
RESULTS = {
    "Summary": "copulakit.reporting.summary",
    "Check": "copulakit.reporting.check",
    "Comparison": "copulakit.diagnostics.comparisons",
    "MarginDistribution": "copulakit.distributions.public",
    "CopulaDistribution": "copulakit.distributions.public",
}
#: A row of a table in api.md, which starts with one name.
ROW = re.compile(r"^\| `([\w.]+)` \|", re.MULTILINE)
#: A row that starts with members of the fitted model.
MEMBERS = re.compile(r"^\| `fit\.[^|]*", re.MULTILINE)


def full_name(name: str) -> str:
    """Where the docstring of a name in api.md is found."""
    return f"{RESULTS[name]}.{name}" if name in RESULTS else re.sub(r"^ck\.", "copulakit.", name)


def entry(name: str) -> str:
    """The directive that shows one name's docstring."""
    path = full_name(name)
    value = pkgutil.resolve_name(path)
    if inspect.isfunction(value):
        return f".. autofunction:: {path}"
    if not inspect.isclass(value):
        return f".. autodata:: {path}\n   :no-value:"
    if issubclass(value, Exception):
        return f".. autoexception:: {path}"
    if name in RESULTS or value is copulakit.FittedModel:
        options = [":members:", ":inherited-members:", ":exclude-members: sections"]
        return "\n   ".join([f".. autoclass:: {path}", *options])
    members = "\n   :members: fit, predict, score" if path.startswith("copulakit.sklearn.") else ""
    return f".. autoclass:: {path}{members}"


def with_docstrings(page: str) -> str:
    """api.md with each section followed by the docstrings of the names in its tables, which link to them."""
    sections = []
    for section in re.split(r"^(?=## )", page, flags=re.MULTILINE):
        section = MEMBERS.sub(
            lambda row: re.sub(r"`fit\.(\w+)`", r"{py:obj}`fit.\1 <copulakit.FittedModel.\1>`", row[0]), section
        )
        entries = "".join(f"\n```{{eval-rst}}\n{entry(name)}\n```\n\n" for name in ROW.findall(section))
        sections.append(ROW.sub(lambda row: f"| {{py:obj}}`{row[1]} <{full_name(row[1])}>` |", section) + entries)
    return "".join(sections)


def _adapt(_: Any, name: str, source: list[str]) -> None:
    # GitHub's other spelling of inline mathematics.
    text = re.sub(r"\$`([^`\n]+)`\$", r"$\1$", source[0])
    # The rest of the repository is not part of the site.
    text = re.sub(r"\[([^\]]+)\]\(\.\./[^)]+\)", r"\1", text)
    source[0] = with_docstrings(text) if name == "api" else text


def _shorten(_: Any, _what: str, name: str, *details: Any) -> tuple[str, None] | None:
    signature = details[2]
    if signature and name.rpartition(".")[2] in (*RESULTS, "FittedModel"):
        return "", None
    # NOTHING is how attrs shows a default that a factory makes.
    return (signature.replace("=NOTHING", "=..."), None) if signature else None


def _keep_colons(_: Any, what: str, *details: Any) -> None:
    # Napoleon takes what precedes the first colon of such a docstring for a type, so give it an empty one.
    if what in ("property", "attribute", "data") and (lines := details[-1]) and lines[0]:
        lines[0] = f": {lines[0]}"


def setup(app: Any) -> None:
    app.connect("source-read", _adapt)
    app.connect("autodoc-process-signature", _shorten)
    app.connect("autodoc-process-docstring", _keep_colons, priority=400)
