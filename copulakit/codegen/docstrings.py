"""Passages that several docstrings share, written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented")
_REFERENCES = re.compile(r"^( *)(\$\w+(?: \$\w+)*)$", re.MULTILINE)


def sharing(entries: str, **others: str) -> Callable[[Documented], Documented]:
    """A decorator that replaces a docstring's lines such as ``$data $by`` with the passages of those names.

    `entries` is laid out as a Parameters section, and each goes by its first name. `others` may refer to those.
    """
    passages = {name: entry for entry, name in re.findall(r"^(\**(\w+).*(?:\n .*)*)", entries, re.MULTILINE)}
    passages |= {name: inspect.cleandoc(text) for name, text in others.items()}

    def expanded(line: re.Match[str]) -> str:
        text = "\n".join(passages[name[1:]] for name in line[2].split())
        return textwrap.indent(_REFERENCES.sub(expanded, text), line[1])

    def decorate(documented: Documented) -> Documented:
        # Under python -OO there is no docstring.
        if documented.__doc__:
            documented.__doc__ = _REFERENCES.sub(expanded, documented.__doc__)
        return documented

    return decorate
