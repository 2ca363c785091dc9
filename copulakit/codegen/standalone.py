"""Make a generated module stand alone, by copying in the definitions that it imports."""

import ast
import functools
import importlib.util
import inspect
import re
import sys

import attrs

from copulakit.errors import PluginError

_LIBRARIES = {"numpy", "scipy", *sys.stdlib_module_names}


@attrs.frozen
class _Source:
    """A module's top level: the statement that defines each name, or the import that brings it."""

    lines: list[str]
    definitions: dict[str, list[ast.stmt]]
    imports: dict[str, tuple[str, str | None]]

    @staticmethod
    def of(text: str) -> "_Source":
        source = _Source(text.splitlines(), {}, {})
        for node in ast.parse(text).body:
            if isinstance(node, ast.Import):
                source.imports.update({a.asname or a.name.partition(".")[0]: (a.name, None) for a in node.names})
            elif isinstance(node, ast.ImportFrom):
                source.imports.update(
                    {a.asname or a.name: ("." * node.level + (node.module or ""), a.name) for a in node.names}
                )
            elif isinstance(node, ast.FunctionDef | ast.ClassDef):
                source.definitions[node.name] = [node]
            else:
                for target in ast.walk(node):
                    if (
                        isinstance(target, ast.Name)
                        and isinstance(target.ctx, ast.Store)
                        and not _in_comprehension(target, node)
                    ):
                        source.definitions.setdefault(target.id, []).append(node)
        return source

    def text(self, node: ast.stmt) -> str:
        first = min([node.lineno, *[decorator.lineno for decorator in getattr(node, "decorator_list", [])]])
        return "\n".join(self.lines[first - 1 : node.end_lineno])


def _in_comprehension(name: ast.Name, statement: ast.stmt) -> bool:
    loops = [node.target for node in ast.walk(statement) if isinstance(node, ast.comprehension)]
    return any(name in ast.walk(target) for target in loops)


@functools.cache
def _source_of(module: str) -> _Source:
    try:
        return _Source.of(inspect.getsource(importlib.import_module(module)))
    except (OSError, TypeError, ImportError) as error:
        raise PluginError(f"Cannot copy the source of {module} into a module that stands alone.") from error


class _Inliner:
    def __init__(self, generated: _Source) -> None:
        self.imports: set[str] = set()
        self.blocks: list[str] = []
        self._generated = generated
        self._names: dict[tuple[str, str | None], str] = {}
        self._copied: set[ast.stmt] = set()

    def _source(self, module: str) -> _Source:
        return _source_of(module) if module else self._generated

    def _claim(self, key: tuple[str, str | None], name: str) -> str:
        while name in self._names.values() or (key[0] and name in self._generated.definitions):
            name += "_"
        return self._names.setdefault(key, name)

    def need(self, module: str, name: str) -> str:
        """Bring in what `name` means in `module` ("" for the generated one), and return what it is called here."""
        source = self._source(module)
        if name in source.imports:
            home, original = key = source.imports[name]
            if home.startswith("."):
                home = importlib.util.resolve_name(home, sys.modules[module].__package__)
            if home.partition(".")[0] not in _LIBRARIES:
                if original is None or inspect.ismodule(getattr(importlib.import_module(home), original, None)):
                    raise PluginError(f"{module} uses the module {name}, so its functions cannot stand alone.")
                return self.need(home, original)
            if key not in self._names:
                local = (
                    self._claim(key, name) if original or "." not in home or name != home.partition(".")[0] else name
                )
                statement = f"from {home} import {original}" if original else f"import {home}"
                self.imports.add(statement + f" as {local}" * (local != (original or home.partition(".")[0])))
            return self._names.get(key, name)
        if (module, name) not in self._names:
            self._claim((module, name), name)
            for node in source.definitions[name]:
                self._copy(module, node)
        return self._names[module, name]

    def _copy(self, module: str, node: ast.stmt) -> None:
        if node in self._copied:
            return
        self._copied.add(node)
        source = self._source(module)
        text = source.text(node)
        used = [part.id for part in ast.walk(node) if isinstance(part, ast.Name)] + [getattr(node, "name", "")]
        for name in dict.fromkeys(used):
            if (name in source.imports or name in source.definitions) and (local := self.need(module, name)) != name:
                text = re.sub(rf"(?<![\w.]){name}\b", local, text)
        self.blocks.append(text)


def stand_alone(generated: str) -> str:
    """The module with nothing left to import but NumPy, SciPy and the standard library."""
    source = _Source.of(generated)
    inliner = _Inliner(source)
    for name in source.definitions:
        inliner.need("", name)
    imports = sorted(
        inliner.imports,
        key=lambda line: (line.split()[1].partition(".")[0] in ("numpy", "scipy"), line.startswith("from"), line),
    )
    docstring = f'"""{ast.get_docstring(ast.parse(generated), clean=False)}"""'
    return "\n\n\n".join([f"{docstring}\n\n" + "\n".join(imports), *inliner.blocks]) + "\n"
