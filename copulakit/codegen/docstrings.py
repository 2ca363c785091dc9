"""Passages that several docstrings share, written once."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import TypeVar

Documented = TypeVar("Documented")


def sharing(entries: str, **others: str) -> Callable[[Documented], Documented]:
    """A decorator that replaces a docstring's lines such as ``$data $by`` with the passages of those names.

    `entries` is laid out as a Parameters section, and each goes by its first name. `others` are any further passages.
    """
    passages = {name: entry for entry, name in re.findall(r"^(\**(\w+).*(?:\n .*)*)", entries, re.MULTILINE)}
    passages |= {name: inspect.cleandoc(text) for name, text in others.items()}

    def expanded(line: re.Match[str]) -> str:
        return textwrap.indent("\n".join(passages[name[1:]] for name in line[2].split()), line[1])

    def decorate(documented: Documented) -> Documented:
        # Under python -OO there is no docstring.
        if documented.__doc__:
            documented.__doc__ = re.sub(r"^( *)(\$\w+(?: \$\w+)*)$", expanded, documented.__doc__, flags=re.MULTILINE)
        return documented

    return decorate
