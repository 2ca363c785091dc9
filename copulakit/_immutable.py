"""The decorator of the private value classes. A first fit builds over a hundred of them, so it is a frugal one."""

import functools
from typing import TYPE_CHECKING, Any

import attrs


def _described(self: Any) -> str:
    fields = (f"{field.name}={getattr(self, field.name)!r}" for field in attrs.fields(type(self)) if field.repr)
    return f"{type(self).__name__}({', '.join(fields)})"


def _immutable(cls: type | None = None, /, **options: Any) -> Any:
    """`attrs.frozen`, but compared by identity unless ``eq=True``, since most hold arrays."""
    if cls is None:
        return functools.partial(_immutable, **options)
    # Slots double the cost of building a class. They are worth it where they keep cached values out of a pickle.
    caches = any(isinstance(member, functools.cached_property) for member in vars(cls).values())
    if cls.__repr__ is object.__repr__:
        cls.__repr__ = _described  # type: ignore[method-assign]
    return attrs.frozen(cls, **{"eq": False, "repr": False, "slots": caches} | options)


# mypy understands a class only if it is made by attrs' own decorator.
if TYPE_CHECKING:
    from attrs import frozen as immutable
else:
    immutable = _immutable

__all__ = ["immutable"]
