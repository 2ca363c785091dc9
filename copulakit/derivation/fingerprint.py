"""Tell, without importing SymPy, whether shipped code may no longer match an edited declaration.

A fingerprint covers the syntax of a family's formulas, and of every function and value that they reach. Bytecode would
be quicker to read, but differs between versions of Python.
"""

import ast
import functools
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from copulakit.codegen.primitive import Primitive
from copulakit.plugin.declarations import Declaration, formulas_of
from copulakit.plugin.hooks import INTERFACE_VERSION

# What these define is known by name alone.
_LIBRARIES = {"copulakit", "mpmath", "numpy", "scipy", "sympy", *sys.stdlib_module_names}


def digest(*texts: str) -> str:
    return hashlib.sha256("\0".join(texts).encode()).hexdigest()


def signature_of(declaration: Declaration) -> str:
    """What decides the generated code besides the formulas."""
    ranges: list[Any] = [(parameter.name, parameter.bounds) for parameter in getattr(declaration, "parameters", ())]
    ranges += [(constant.name, constant.bounds, constant.closed) for constant in getattr(declaration, "known", ())]
    flags = [getattr(declaration, field, None) for field in ("support", "discrete", "exchangeable")]
    return repr((INTERFACE_VERSION, declaration.name, ranges, flags))


def fingerprint(declaration: Declaration) -> str | None:
    """A hash of the formulas and of what they call, or None if some of that has no source."""
    try:
        return digest(signature_of(declaration), *_describe(formulas_of(declaration), {}))[:16]
    except (OSError, TypeError, ValueError, SyntaxError, ImportError, RecursionError):
        return None


def _is_library(module: str | None) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _describe(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    """Texts that change whenever a value does."""
    if isinstance(value, types.FunctionType | type | types.ModuleType) and id(value) in seen:
        yield str(list(seen).index(id(value)))
    elif isinstance(value, types.ModuleType) and _is_library(value.__name__):
        yield value.__name__
    elif isinstance(value, types.FunctionType) and not _is_library(value.__globals__.get("__name__")):
        seen[id(value)] = value
        yield from _describe_function(value, seen)
    elif isinstance(value, types.ModuleType) or (isinstance(value, type) and not _is_library(value.__module__)):
        seen[id(value)] = value
        members = {name: x for name, x in vars(value).items() if name == "__call__" or not name.startswith("__")}
        yield from _describe([members, getattr(value, "__bases__", ())], seen)
    elif (parts := _parts(value)) is not None:
        yield f"{type(value).__name__} of {len(parts)}"
        yield from (text for part in parts for text in _describe(part, seen))
    else:
        yield _path(value)


def _parts(value: Any) -> list[Any] | None:
    """What a value is made of, or None if its name or its repr says all."""
    if isinstance(value, Primitive):
        # Generated code imports the numerical functions, so an edit within one leaves it as it is.
        return [value.name, value.bounds, value.derivatives, _path(value.function), _path(value.with_derivatives)]
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        ordered = sorted(value, key=repr) if isinstance(value, set | frozenset) else value
        return list(ordered.items() if isinstance(ordered, Mapping) else ordered)
    if isinstance(value, np.ndarray | np.generic):
        return [value.tolist()]
    is_partial = isinstance(value, functools.partial)
    wrappers = ("func", "args", "keywords") if is_partial else ("__wrapped__", "__func__", "fget")
    if wrapped := [getattr(value, name) for name in wrappers if hasattr(value, name)]:
        return [*wrapped, getattr(value, "__self__", None)]
    if attrs.has(type(value)):
        return [type(value), attrs.asdict(value, recurse=False)]
    return None if _is_library(type(value).__module__) or isinstance(value, type) else [type(value), vars(value)]


def _path(value: Any) -> str:
    """A function's name with its module, unless that is a library's and may move. Or else any value's repr."""
    module = getattr(value, "__module__", None) or "builtins"
    return f"{'' if _is_library(module) else module}.{value.__name__}" if hasattr(value, "__name__") else repr(value)


def _describe_function(function: types.FunctionType, seen: dict[int, Any]) -> Iterator[str]:
    code = function.__code__
    scope = function.__globals__ | dict(zip(code.co_freevars, [c.cell_contents for c in function.__closure__ or ()]))
    yield from _describe([function.__defaults__, function.__kwdefaults__], seen)
    # Several lambdas may start on one line.
    starts = [(line, column) for line, _, column, _ in code.co_positions() if line and column is not None]
    on_line = _definitions(Path(code.co_filename).read_bytes()).get(code.co_firstlineno, [])
    definitions = [node for node in on_line if not isinstance(node, ast.Lambda) or _holds(node.body, starts)]
    if not definitions:
        raise ValueError(f"the source of {function.__name__} has moved")
    for definition in definitions:
        yield ast.unparse(definition)
        nodes = list(ast.walk(definition))
        attributes = sorted({node.attr for node in nodes if isinstance(node, ast.Attribute)})
        owners = [node.value for node in nodes if isinstance(node, ast.Attribute)]
        for node in nodes:
            if isinstance(node, ast.Import):
                modules = [importlib.import_module(x.name) for x in node.names if not _is_library(x.name)]
                yield from _describe(modules, seen)
            elif isinstance(node, ast.ImportFrom) and (node.level or not _is_library(node.module)):
                module = __import__(node.module or "", scope, None, [alias.name for alias in node.names], node.level)
                yield from _describe([getattr(module, alias.name) for alias in node.names], seen)
            elif isinstance(node, ast.Name) and node.id in scope and node.id not in code.co_varnames:
                yield from _describe(_used_part(scope[node.id], attributes) if node in owners else scope[node.id], seen)


def _holds(node: Any, places: Sequence[tuple[int, int]]) -> bool:
    return any((node.lineno, node.col_offset) <= place < (node.end_lineno, node.end_col_offset) for place in places)


def _used_part(value: Any, attributes: Sequence[str]) -> Any:
    """Of a module, only the attributes that a function names."""
    if not isinstance(value, types.ModuleType) or _is_library(value.__name__):
        return value
    named = [name for name in attributes if name in vars(value)]
    return [_used_part(vars(value)[name], [a for a in attributes if a != name]) for name in named]


@functools.lru_cache(maxsize=64)
def _definitions(source: bytes) -> dict[int, list[ast.AST]]:
    """The functions of a file by their first line, without docstrings."""
    found: dict[int, list[ast.AST]] = {}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            node.body = node.body[ast.get_docstring(node) is not None :]
        if isinstance(node, ast.FunctionDef | ast.Lambda):
            found.setdefault(min(part.lineno for part in [node, *getattr(node, "decorator_list", ())]), []).append(node)
    return found
