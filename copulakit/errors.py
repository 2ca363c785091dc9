"""Errors and warnings, and the wording that several of them share."""

import contextlib
import difflib
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import ModuleType


class CopulakitError(Exception):
    """Base of every error that copulakit raises on purpose."""


class InputError(CopulakitError, ValueError):
    """A formula, table, argument or model file that cannot be used."""


class InvalidRowsError(InputError):
    """Some rows of a table that a model cannot use. Its `cause` is the message without the advice."""

    def __init__(self, message: str, cause: str = "") -> None:
        super().__init__(message)
        self.cause = cause


class PluginError(CopulakitError, ValueError):
    """A family that is declared wrongly, clashes with another, or cannot be generated."""


class FileError(CopulakitError, OSError):
    """A file that cannot be read or written."""


class MissingFileError(FileError, FileNotFoundError):
    """A file that does not exist."""


class MissingExtraError(CopulakitError, ImportError):
    """An optional dependency that is not installed."""


class OutOfMemoryError(CopulakitError, MemoryError):
    """Work that needs more memory than there is."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of an optimum."""


class DataWarning(UserWarning):
    """A table was read, but part of it may not mean what was intended."""


class PluginWarning(UserWarning):
    """An installed plugin was left out."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Give a warning that points to the line from which copulakit was called."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("copulakit", "contextlib"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextlib.contextmanager
def within_memory(work: str, advice: str) -> Iterator[None]:
    """Turn a failure to allocate into an error that says what needed the memory, and what to do."""
    try:
        yield
    except OutOfMemoryError:
        raise
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        raise OutOfMemoryError(f"There is not enough memory to {work}{detail}. {advice}".strip()) from None


def nearest(name: str, known: Iterable[str]) -> list[str]:
    """The known names that `name` may be a slip for, best first."""
    wanted = name.casefold().strip()[:100]
    names = list(dict.fromkeys(known))
    folded = [candidate.casefold() for candidate in names]
    close = [text for text in folded if text == wanted or (len(wanted) > 2 and text.startswith(wanted))]
    close += difflib.get_close_matches(wanted, folded, n=3)
    ranked = [candidate for text in close for candidate in names if candidate.casefold() == text]
    return list(dict.fromkeys(ranked))[:4]


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quoted names, cut short after `limit` of them."""
    quoted = [repr(name) for name in names]
    more = f" and {len(quoted) - limit:,} more" if len(quoted) > limit else ""
    return ", ".join(quoted[:limit]) + more


def unknown(kind: str, name: object, known: Iterable[object], where: str = "") -> InputError:
    """The error for a name that is not among the `known` ones."""
    names = [str(candidate) for candidate in known]
    close = nearest(str(name), names)
    if close:
        advice = f"Did you mean {' or '.join(map(repr, close))}?"
    else:
        advice = f"Choose from {listing(names, 60)}." if names else "There are none."
    return InputError(f"Unknown {kind} {name!r}{' ' + where if where else ''}. {advice}")


def count(number: int, noun: str) -> str:
    """A number with its noun, as in "1 row" and "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def file_error(action: str, path: object, error: OSError) -> FileError:
    """The error for an `action` ("read", "write") that the system refused."""
    kind = MissingFileError if isinstance(error, FileNotFoundError) else FileError
    return kind(f"Cannot {action} {str(path)!r}: {error.strerror or error}.")


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        message = f"{purpose} needs {module.split('.')[0]}. Install it, or copulakit with its [{extra}] extra."
        raise MissingExtraError(message) from error
