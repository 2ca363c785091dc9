"""The decorator of the private value classes. A first fit builds over a hundred of them, so it is a frugal one."""

import functools
from typing import TYPE_CHECKING, Any

import attrs


def _described(self: Any) -> str:
    fields = (f"{field.name}={getattr(self, field.name)!r}" for field in attrs.fields(type(self)) if field.repr)
    return f"{type(self).__name__}({', '.join(fields)})"


def _fields(self: Any) -> dict[str, Any]:
    """What a pickle holds. Cached values are left out, since they can be large or hold functions."""
    return {field.name: getattr(self, field.name) for field in attrs.fields(type(self))}


def _immutable(cls: Any = None, /, **options: Any) -> Any:
    """`attrs.frozen`, but compared by identity unless ``eq=True``, since most hold arrays."""
    if cls is None:
        return functools.partial(_immutable, **options)
    # Slots, and methods written for each class, double the cost of building it.
    for name, shared in {"__repr__": _described, "__getstate__": _fields}.items():
        if getattr(cls, name) is getattr(object, name):
            setattr(cls, name, shared)
    frugal: dict[str, Any] = {"eq": False, "repr": False, "slots": False}
    return attrs.frozen(cls, **frugal | options)


# mypy understands a class only if it is made by attrs' own decorator.
if TYPE_CHECKING:
    from attrs import frozen as immutable
else:
    immutable = _immutable

__all__ = ["immutable"]
