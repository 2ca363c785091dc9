"""The command line. Each command is a thin call of the Python interface."""

import contextlib
import functools
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from copulakit.cli.arguments import build_parser
from copulakit.errors import CopulakitError, within_memory

MISTAKE, INTERRUPTED, PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    try:
        from copulakit.cli import commands, questions

        name = f"run_{arguments.command.replace('-', '_')}"
        with warnings.catch_warnings(), within_memory("finish this command", ""):
            warnings.showwarning = functools.partial(_show_warning, set())
            status = getattr(questions if hasattr(questions, name) else commands, name)(arguments)
        sys.stdout.flush()
        return int(status)
    except CopulakitError as error:
        print(f"copulakit: error: {error}", file=sys.stderr)
        return MISTAKE
    except KeyboardInterrupt:
        print("copulakit: interrupted", file=sys.stderr)
        return INTERRUPTED
    except OSError as error:
        # Python would complain again when it flushes at exit.
        with contextlib.suppress(OSError, ValueError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return PIPE_CLOSED
        print(f"copulakit: error: Cannot write the output, or read an input: {error}", file=sys.stderr)
        return MISTAKE


def _show_warning(shown: set[str], message: Warning | str, *_: Any, **__: Any) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"copulakit: warning: {message}", file=sys.stderr)
