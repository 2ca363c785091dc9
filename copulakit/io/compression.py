"""Tell a file's format from its first bytes, and unpack it within the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from typing import IO, Any

from copulakit import limits
from copulakit.errors import InputError, listing

_BLOCK = 2**24
# An archive in an archive is as deep as people go. One that holds itself would go on for ever.
_DEEPEST = 3
_STREAMS: dict[str, Callable[[IO[bytes]], Any]] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
_FORMATS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(?:\x03\x04|\x05\x06)",
    "Parquet": rb"PAR1(?![\w,;|\t\r\n])",
    "Feather": rb"ARROW1\0",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0",
    "SPSS": rb"\$FL[23]",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "SAS": rb"\0{12}\xc2\xea\x81\x60",
    "R": rb"[XB]\n\0{0,3}[\x02\x03]|A\r?\n[23]\r?\n\d{6}",
}
# What cannot be read, each with what it is and what to do.
_AS_CSV = "Export its table as CSV."
_OTHERS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV.",
    rb"RD[AXB][23]\r?\n": "an R workspace. Save its table with saveRDS().",
    rb"%PDF-": f"a PDF document. {_AS_CSV}",
    rb"SQLite format 3\0": f"an SQLite database. {_AS_CSV}",
    rb"\0\x01\0\0Standard (?:Jet|ACE)": f"an Access database. {_AS_CSV}",
    rb"\x89HDF": f"an HDF5 file. {_AS_CSV}",
    rb"CDF[\x01\x02\x05]": f"a netCDF file. {_AS_CSV}",
    rb"MATLAB \d\.\d MAT": f"a MATLAB file. {_AS_CSV}",
    rb".{200,}SPSS PORT FILE": "an SPSS portable file. Save it as .sav.",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS reads. Export it with the XPORT engine.",
    rb"\x93NUMPY": "a NumPy array. Load it, and pass its columns by name.",
    rb"\x80[\x02-\x05]": "a pickle, which could run code. If you trust it, load it and pass the table.",
    rb"(?:Obj\x01|ORC[\0-\x08\n\x11]|FEA1|\xff{4})": (
        "in a binary format such as Avro, ORC or an Arrow stream. Save it as Parquet."
    ),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture, not a table.",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": "a 7z, RAR, zstd or tar archive. Unpack it first.",
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype|html|\?xml|table))": f"HTML or XML. {_AS_CSV}",
    rb"\{\\rtf": f"a rich text document. {_AS_CSV}",
    rb"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull.",
}
# Other formats that are zip archives, by a member that marks them.
_ZIPPED = {
    "xl/workbook.bin": "a binary Excel workbook. Save it as xlsx or CSV.",
    "content.xml": "an OpenDocument file. Save it as xlsx or CSV.",
    "word/document.xml": f"a Word document. {_AS_CSV}",
    "Index/Document.iwa": f"a Numbers document. {_AS_CSV}",
    "model.json": "a model file, not a table. Read it with load().",
}


def format_of(content: bytes) -> str | None:
    return next((name for name, mark in _FORMATS.items() if re.match(mark, content[:32])), None)


def is_unmarked(start: bytes) -> bool:
    """Whether a file's first bytes are those of no format that is known, so that it may be text."""
    return format_of(start) is None and _other_format(start) is None


def read_within_limit(stream: IO[bytes], source: str) -> bytes:
    content = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_size(content.tell() + len(block), source)
        content.write(block)
    return content.getvalue()


def check_size(size: int, source: str) -> None:
    if size > limits.DATA_FILE_BYTES:
        raise InputError(
            f"{source} holds more than the limit of {limits.DATA_FILE_BYTES / 2**20:,.0f} MiB, unpacked. "
            "Convert it to Parquet, or read it with pandas or Dask and pass the table."
        )


def unpack(content: bytes, source: str) -> tuple[bytes, str | None]:
    """What is inside any compression, and its format: None for text."""
    for _ in range(_DEEPEST + 1):
        name = format_of(content)
        try:
            if name in _STREAMS:
                content = read_within_limit(_STREAMS[name](io.BytesIO(content)), source)
            elif name == "zip":
                if not zipfile.is_zipfile(io.BytesIO(content)):
                    # Most zip archives that users give are workbooks, whose reader will say what is wrong.
                    return content, "xlsx"
                archive = zipfile.ZipFile(io.BytesIO(content))
                check_size(sum(member.file_size for member in archive.infolist()), source)
                if (member := _only_member(archive, source)) is None:
                    return content, "xlsx"
                content = read_within_limit(archive.open(member), source)
            else:
                if name is None and (what := _other_format(content)):
                    raise InputError(f"{source} is {what}")
                return content, name
        except InputError:
            raise
        except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            message = f"{source} is a damaged {name} file{', or an encrypted one' if name == 'zip' else ''}: {error}."
            raise InputError(message) from None
    raise InputError(f"{source} is packed more than {_DEEPEST} times over. Unpack it first.")


def _other_format(content: bytes) -> str | None:
    return next((what for mark, what in _OTHERS.items() if re.match(mark, content[:512], re.DOTALL)), None)


def _only_member(archive: zipfile.ZipFile, source: str) -> str | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    names = archive.namelist()
    for mark in _ZIPPED.keys() & set(names) if len(names) > 1 else ():
        raise InputError(f"{source} is {_ZIPPED[mark]}")
    if "[Content_Types].xml" in names:
        return None
    files = [name for name in names if not re.search(r"/$|(^|/)(__MACOSX/|\.[^./])", name)]
    if len(files) != 1:
        held = f"several files: {listing(files, 5)}. Unpack the one that you want" if files else "no file"
        raise InputError(f"{source} is a zip archive that holds {held}.")
    return files[0]
