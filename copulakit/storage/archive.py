"""A model file: a zip archive of one JSON description and plain NumPy arrays. Nothing in it can run code."""

import io
import json
import math
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np

from copulakit import limits
from copulakit._files import PathLike, as_path, atomic_write
from copulakit._version import __version__
from copulakit.errors import CopulakitError, InputError, PluginError, file_error
from copulakit.inference.estimate import Estimate
from copulakit.reporting.summary import TrainingStatistics
from copulakit.storage.description import describe, restore
from copulakit.storage.migrations import VERSION, migrated

FORMAT = "copulakit model"
_DESCRIPTION = "model.json"


def write_model(estimate: Estimate, statistics: TrainingStatistics, lack_of_fit: Sequence[str], path: PathLike) -> None:
    """Write a model file, whole or not at all."""
    members: dict[str, bytes] = {}

    def store(array: Any) -> str:
        name, buffer, array = f"arrays/{len(members)}.npy", io.BytesIO(), np.asarray(array)
        plain = array.astype("<i8" if array.dtype.kind in "iu" else "<f8", order="K")
        np.lib.format.write_array(buffer, plain, version=(1, 0), allow_pickle=False)
        members[name] = buffer.getvalue()
        return name

    header = {"format": FORMAT, "version": VERSION, "written_by": __version__}
    text = json.dumps(header | describe(estimate, statistics, lack_of_fit, store), indent=1, allow_nan=False).encode()
    _check_size(len(text), len(text) + sum(map(len, members.values())), "This model")
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        for name, content in {_DESCRIPTION: text, **members}.items():
            # A fixed date makes the same model the same file.
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, compresslevel=1)


def _check_size(description: int, total: int, subject: str) -> None:
    sizes = [(description, limits.MODEL_DESCRIPTION_BYTES, " of description"), (total, limits.MODEL_FILE_BYTES, "")]
    for size, limit, part in sizes:
        if size > limit:
            message = f"{subject} unpacks to {size / 2**20:,.0f} MiB{part}, and the limit is {limit // 2**20:,} MiB."
            raise InputError(message)


def read_model(path: PathLike) -> tuple[Estimate, TrainingStatistics, tuple[str, ...]]:
    """Read a model file of this or any earlier version."""
    source = repr(str(path))
    try:
        stream = as_path(path).open("rb")
    except OSError as error:
        raise file_error("read", path, error) from error
    with stream:
        if stream.read(2) != b"PK":
            raise InputError(f"{source} is not a copulakit model file.")
        try:
            with zipfile.ZipFile(stream) as archive, np.errstate(all="ignore"):
                return _read_archive(archive, source)
        except PluginError:
            raise
        except _Refusal as refusal:
            raise InputError(str(refusal)) from None
        except Exception as error:  # a damaged file can fail in any way, from its zip structure to its values
            cause = str(error) if isinstance(error, CopulakitError) else f"{type(error).__name__}: {error}"
            raise InputError(f"{source} is a truncated or damaged model file ({cause[:200]}).") from error


class _Refusal(Exception):
    """A file that is sound, but not for this reader."""


def _read_archive(archive: zipfile.ZipFile, source: str) -> tuple[Estimate, TrainingStatistics, tuple[str, ...]]:
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if _DESCRIPTION not in sizes:
        raise _Refusal(f"{source} is a zip archive, but not a copulakit model file.")
    try:
        _check_size(sizes[_DESCRIPTION], sum(sizes.values()), source)
    except InputError as error:
        raise _Refusal(error) from None

    def content(name: str) -> bytes:
        if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed in an unknown way")
        # Each member is read once, and no further than its stated size, so the limit holds.
        with archive.open(name) as member:
            return member.read(sizes.pop(name))

    description = json.loads(content(_DESCRIPTION), parse_constant=int)
    if not isinstance(description, dict) or description.get("format") != FORMAT:
        raise _Refusal(f"{source} is not a copulakit model file.")
    if description["version"] > VERSION:
        raise _Refusal(
            f"{source} has format version {description['version']}, from a newer copulakit "
            f"({str(description.get('written_by'))[:20]}). This one reads up to version {VERSION}: upgrade it."
        )
    return restore(migrated(description), lambda name: _array(content(name)))


def _array(content: bytes) -> Any:
    """An array from its bytes, without trusting its header to size an allocation."""
    stream = io.BytesIO(content)
    np.lib.format.read_magic(stream)
    shape, by_column, dtype = np.lib.format.read_array_header_1_0(stream)
    if dtype.str not in ("<f8", "<i8") or len(content) - stream.tell() != 8 * math.prod(shape):
        raise ValueError("an array does not match its header")
    flat = np.frombuffer(content, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if by_column else "C").astype(dtype.newbyteorder("="), order="K")
