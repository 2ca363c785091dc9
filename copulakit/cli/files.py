"""The files that commands read and write."""

import contextlib
import os
from argparse import Namespace
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import copulakit as ck
from copulakit._files import as_path
from copulakit.errors import InputError, file_error, import_extra

_READING = ("separator", "decimal", "encoding", "header_line", "missing", "dayfirst", "sheet")


def check_outputs(outputs: Sequence[str | None], inputs: Sequence[str]) -> None:
    """Refuse, before any long work, an output that cannot be written or would replace another file of the command."""
    taken = [as_path(path).resolve() for path in inputs]
    for output in filter(None, outputs):
        path = as_path(output).resolve()
        if path in taken:
            raise InputError(f"{output!r} is used twice in this command, and writing it would lose a file.")
        try:
            if path.is_dir():
                raise IsADirectoryError("it is a folder")
            if not (path.exists() or (path.parent.is_dir() and os.access(path.parent, os.W_OK))):
                raise OSError("its folder does not exist, or is not writable")
        except OSError as error:
            raise file_error("write", output, error) from None
        taken.append(path)


def _read(arguments: Namespace, text: Sequence[str] = ()) -> Any:
    return ck.read_table(arguments.data, text=text, **{name: getattr(arguments, name) for name in _READING})


def kept_columns(arguments: Namespace, data: Any) -> Any:
    """The columns to copy to the output, or None. Whole numbers keep their spelling, such as a code's zeros."""
    from copulakit.io.containers import is_distributed
    from copulakit.io.tables import select_columns

    if not arguments.keep:
        return None
    kept = select_columns(data, list(dict.fromkeys(arguments.keep)))
    if is_distributed(kept) or not os.path.isfile(arguments.data):
        return kept
    codes = [name for name, column in kept.items() if column.dtype.kind in "if" and (column.dropna() % 1 == 0).all()]
    spelled = _read(arguments, codes) if codes else data
    return kept.assign(**{name: spelled[name].where(kept[name].notna()) for name in codes})


@contextlib.contextmanager
def opened_data(arguments: Namespace) -> Iterator[Any]:
    """The table of a command: through Dask for a Parquet folder or a scheduler, and otherwise in memory."""
    if not (arguments.scheduler or os.path.isdir(arguments.data)):
        yield _read(arguments)
        return
    frames = import_extra("dask.dataframe", "dask", "A Parquet folder or a scheduler")
    with contextlib.ExitStack() as stack:
        if arguments.scheduler:
            try:
                client = import_extra("distributed", "dask", "A scheduler").Client(arguments.scheduler, timeout=10)
            except (OSError, ValueError) as error:
                raise InputError(f"Cannot reach the Dask scheduler at {arguments.scheduler!r}: {error}") from None
            stack.enter_context(client)
        try:
            table = frames.read_parquet(arguments.data if "://" in arguments.data else Path(arguments.data).resolve())
        except (OSError, ValueError, TypeError, IndexError) as error:
            raise InputError(f"{arguments.data!r} cannot be read as Parquet: {error}") from None
        if arguments.missing:
            raise InputError("--missing is for text files and workbooks. Parquet marks its missing values itself.")
        try:
            yield table
        except import_extra("pyarrow", "parquet", "Parquet").ArrowException as error:
            raise InputError(f"{arguments.data!r} cannot be read as Parquet: {error}") from None
