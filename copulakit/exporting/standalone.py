"""Make a module stand alone, by copying in the definitions that it reaches: copulakit's own, and generated ones.

So it computes what the library does, with the same care in the tails. Only the methods that something names are
copied. Annotations are left out, since they name far more than the code needs, and attrs gives way to dataclasses.
"""

import ast
import functools
import importlib.util
import inspect
import itertools
import re
import sys
from collections.abc import Callable, Iterator, Mapping

import attrs

from copulakit.errors import PluginError

_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}
_SPECIAL_METHODS = {"__init__", "__add__", "__sub__", "__neg__", "__mul__", "__getitem__", "__call__"}
_GENERATED, _SUPPORT = (
    f"# {'-' * 20} {title}" for title in ("Generated derivatives", "Support, copied from copulakit")
)


def _edits(tree: ast.AST) -> Iterator[tuple[ast.expr, str, str]]:
    """For each piece of source to replace: its node, a pattern for what precedes it that goes too, and the new text."""
    fields = {id(node) for owner in ast.walk(tree) if isinstance(owner, ast.ClassDef) for node in owner.body}
    for node in ast.walk(tree):
        if isinstance(node, ast.arg) and node.annotation:
            yield node.annotation, r":\s*", ""
        elif isinstance(node, ast.FunctionDef) and node.returns:
            yield node.returns, r"\s*->\s*", ""
        elif isinstance(node, ast.AnnAssign):
            shared = ast.unparse(node.annotation).startswith("ClassVar")
            plain = node.value is not None and (shared or id(node) not in fields)
            yield node.annotation, r":\s*", "" if plain else " = None" if shared else ": object"
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("attrs.field", "attrs.Factory"):
            options = {"default_factory": node.args[0]} if node.args else {str(k.arg): k.value for k in node.keywords}
            options = {key.replace("factory", "default_factory", key == "factory"): x for key, x in options.items()}
            kept = [f"{key}={ast.unparse(x)}" for key, x in options.items() if key.startswith(("default", "kw_only"))]
            yield node, "", f"dataclasses.field({', '.join(kept)})"


def _plain(text: str) -> str:
    """Source without annotations, and with dataclasses in place of attrs."""
    content, lines = text.encode(), text.encode().splitlines(keepends=True)
    starts = [0, *itertools.accumulate(map(len, lines))]
    for node, lead, new in sorted(_edits(ast.parse(text)), key=lambda edit: (-edit[0].lineno, -edit[0].col_offset)):
        first = starts[node.lineno - 1] + node.col_offset
        last = starts[(node.end_lineno or 0) - 1] + (node.end_col_offset or 0)
        before = content[max(first - 20, 0) : first]
        first -= len(before) - len(re.sub(rf"{lead}\Z".encode(), b"", before))
        content = content[:first] + new.encode() + content[last:]
    dataclass = "@dataclasses.dataclass(frozen=True, eq=False"
    text = re.sub(r"@attrs\.frozen\(.*kw_only.*", f"{dataclass}, kw_only=True)", content.decode())
    text = re.sub(r"@attrs\.frozen(?:\(.*\))?", f"{dataclass})", text)
    return "import dataclasses\n" + text.replace("attrs.evolve(", "dataclasses.replace(")


@attrs.frozen
class _Source:
    """A module's top level: the statements that define each name, or the import that brings it."""

    lines: list[str]
    definitions: dict[str, list[ast.stmt]]
    imports: dict[str, tuple[str, str | None]]

    @staticmethod
    def of(text: str) -> "_Source":
        text = _plain(text)
        source = _Source(text.splitlines(), {}, {})
        for node in ast.parse(text).body:
            if isinstance(node, ast.Import):
                source.imports.update({a.asname or a.name.partition(".")[0]: (a.name, None) for a in node.names})
            elif isinstance(node, ast.ImportFrom):
                imported = {a.asname or a.name: ("." * node.level + (node.module or ""), a.name) for a in node.names}
                source.imports.update(imported)
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                source.definitions[node.name] = [node]
            else:
                loop_variables = _stored(*[x.target for x in ast.walk(node) if isinstance(x, ast.comprehension)])
                for name in _stored(node) - loop_variables:
                    source.definitions.setdefault(name, []).append(node)
        return source

    def span(self, node: ast.stmt) -> range:
        """The lines of a statement, with its decorators and any comment above it."""
        first = min([node.lineno, *[decorator.lineno for decorator in getattr(node, "decorator_list", [])]]) - 1
        while self.lines[first - 1].lstrip().startswith("#"):
            first -= 1
        return range(first, node.end_lineno or first)


def _stored(*nodes: ast.AST) -> set[str]:
    every = [part for node in nodes for part in ast.walk(node)]
    assigned = {x.id for x in every if isinstance(x, ast.Name) and isinstance(x.ctx, ast.Store)}
    return assigned | {x.arg for x in every if isinstance(x, ast.arg)}


def _global_names(node: ast.AST) -> list[ast.Name]:
    """The names in a piece of code that are not its own variables."""
    local = _stored(node) | {x.name for x in ast.walk(node) if isinstance(x, ast.FunctionDef) and x is not node}
    names = [x for x in ast.walk(node) if isinstance(x, ast.Name)]
    return [x for x in names if not (isinstance(node, ast.FunctionDef) and x.id in local)]


@functools.cache
def _source_of(module: str) -> _Source:
    try:
        return _Source.of(inspect.getsource(importlib.import_module(module)))
    except (OSError, TypeError, ImportError) as error:
        raise PluginError(f"Cannot copy the source of {module} into a module that stands alone.") from error


class _Inliner:
    def __init__(self, given: Mapping[str, _Source]) -> None:
        self.imports: set[str] = set()
        self._given = given
        self._names: dict[tuple[str, str | None], str] = {}
        #: Each statement that is copied, after those that it needs, with its module.
        self.copied: dict[ast.stmt, str] = {}
        self._begun: set[ast.AST] = set()
        self._attributes = set(_SPECIAL_METHODS)
        self._renamed: dict[ast.stmt, list[tuple[ast.Name, str]]] = {}

    def _source(self, module: str) -> _Source:
        return self._given[module] if module in self._given else _source_of(module)

    def _claim(self, key: tuple[str, str | None], name: str) -> str:
        while name in self._names.values() or (key[0] and name in self._given[""].definitions):
            name += "_"
        return self._names.setdefault(key, name)

    def need(self, module: str, name: str) -> str:
        """Bring in what `name` means in `module` ("" for the main one), and return what it is called here."""
        source = self._source(module)
        if name in source.imports:
            return self._imported(module, name)
        if (module, name) not in self._names:
            self._claim((module, name), f"{module}_{name}" if module and module in self._given else name)
            for node in source.definitions[name]:
                self._copy(module, node)
        return self._names[module, name]

    def _imported(self, module: str, name: str) -> str:
        home, original = key = self._source(module).imports[name]
        if home.startswith("."):
            home = importlib.util.resolve_name(home, sys.modules[module].__package__)
        if home in self._given and original:
            return self.need(home, original)
        if home.partition(".")[0] not in _LIBRARIES:
            if original is None or inspect.ismodule(getattr(importlib.import_module(home), original, None)):
                raise PluginError(f"{module} uses the module {name}, so its functions cannot stand alone.")
            return self.need(home, original)
        if key not in self._names:
            local = self._claim(key, name) if original or "." not in home or name != home.partition(".")[0] else name
            statement = f"from {home} import {original}" if original else f"import {home}"
            self.imports.add(statement + (f" as {local}" if local != (original or home.partition(".")[0]) else ""))
        return self._names.get(key, name)

    def _copy(self, module: str, node: ast.stmt) -> None:
        if node not in self._begun:
            self._begun.add(node)
            is_class = isinstance(node, ast.ClassDef)
            parts: list[ast.AST] = [node]
            if isinstance(node, ast.ClassDef):
                attributes = [x for x in node.body if not isinstance(x, ast.FunctionDef)]
                parts = [*node.decorator_list, *node.bases, *attributes]
            for part in parts:
                self._follow(module, node, part, is_class)
            self.copied[node] = module

    def _follow(self, module: str, owner: ast.stmt, part: ast.AST, in_class: bool = False) -> None:
        source = self._source(module)
        self._attributes |= {x.attr for x in ast.walk(part) if isinstance(x, ast.Attribute)}
        for name in _global_names(part):
            is_global = name.id in source.imports or name.id in source.definitions
            if (is_global) and not (in_class and isinstance(name.ctx, ast.Store)):
                local = self.need(module, name.id)
                self._renamed.setdefault(owner, []).append((name, local))

    def add_methods(self) -> None:
        """Follow each method that copied code names, until there are no more."""
        while wanted := [
            (module, owner, method)
            for owner, module in self.copied.items()
            if isinstance(owner, ast.ClassDef)
            for method in owner.body
            if isinstance(method, ast.FunctionDef) and method.name in self._attributes and method not in self._begun
        ]:
            for module, owner, method in wanted:
                self._begun.add(method)
                self._follow(module, owner, method)

    def text(self, node: ast.stmt) -> str:
        source = self._source(module := self.copied[node])
        lines = {k: source.lines[k].encode() for k in source.span(node)}
        for name, local in sorted(self._renamed.get(node, ()), key=lambda entry: -entry[0].col_offset):
            line = lines[name.lineno - 1]
            if local != name.id:
                lines[name.lineno - 1] = line[: name.col_offset] + local.encode() + line[name.end_col_offset :]
        for method in node.body if isinstance(node, ast.ClassDef) else ():
            if isinstance(method, ast.FunctionDef) and method not in self._begun:
                lines |= dict.fromkeys(source.span(method), b"")
        text = re.sub(r"\n{3,}", "\n\n", b"\n".join(lines.values()).decode()).rstrip()
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            text = re.sub(rf"(?m)^(def|class) {node.name}\b", rf"\1 {self._names[module, node.name]}", text, count=1)
        return text + ("\n    pass" if text.endswith(":") else "")


def stand_alone(main: str, generated: Mapping[str, str]) -> str:
    """The `main` module, with nothing left to import but NumPy, SciPy and the standard library.

    It may import from the `generated` modules by their keys. Its own functions come first, and its values last.
    """
    inliner = _Inliner({"": (source := _Source.of(main))} | {key: _Source.of(text) for key, text in generated.items()})
    for name in source.definitions:
        inliner.need("", name)
    inliner.add_methods()
    imports = sorted(
        inliner.imports,
        key=lambda line: (line.split()[1].partition(".")[0] in ("numpy", "scipy"), line.startswith("from"), line),
    )

    def texts(wanted: Callable[[ast.stmt, str], bool]) -> list[str]:
        return [inliner.text(node) for node, module in inliner.copied.items() if wanted(node, module)]

    blocks = [
        f'"""{ast.get_docstring(ast.parse(main), clean=False)}"""\n\n' + "\n".join(imports),
        *texts(lambda node, module: not module and isinstance(node, ast.FunctionDef)),
        _GENERATED,
        *texts(lambda _, module: module in generated),
        _SUPPORT,
        *texts(lambda _, module: bool(module) and module not in generated),
        *texts(lambda node, module: not module and not isinstance(node, ast.FunctionDef)),
    ]
    return "\n\n\n".join(blocks) + "\n"
