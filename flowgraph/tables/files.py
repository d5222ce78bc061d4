"""Users' files: whether they are there, what kind they are, and the text in them."""

import codecs
import difflib
import io
import os
import re
import zipfile
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import TextIO, TypeGuard

from flowgraph.core.errors import InputError, listed, warn
from flowgraph.core.types import FilePath

GIS_SUFFIXES = frozenset(
    {".shp", ".dbf", ".shx", ".gpkg", ".geojson", ".json", ".zip", ".shz", ".fgb", ".gdb", ".kml", ".gml", ".gpx"}
)
PARQUET_SUFFIXES = frozenset({".parquet", ".geoparquet", ".pq"})

# The UTF-32 marks begin with the UTF-16 ones, so they are tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 949, 950)] + ["gb18030", "mac_roman"]


def is_path(source: object) -> TypeGuard[FilePath]:
    """Whether `source` names a file rather than holds data."""
    return isinstance(source, str | os.PathLike)


def zipped_datasets(path: Path, suffixes: Collection[str], wanted: str) -> list[str]:
    """The names under which GDAL opens what a zip file holds with these suffixes, in whatever folder it lies."""
    with zipfile.ZipFile(path) as archive:
        members = [PurePosixPath(member) for member in archive.namelist()]
    found = {
        str(part)
        for member in members
        for part in (member, member.parent)
        # A Mac adds a hidden twin of each file.
        if part.suffix.lower() in suffixes and not part.name.startswith("._") and "__MACOSX" not in part.parts
    }
    if not found:
        raise InputError(
            f"{path.name} holds no {wanted}, only {listed(members) or 'nothing'}. "
            "Unzip it and give the file that you mean."
        )
    return [f"/vsizip/{path.resolve().as_posix()}/{member}" for member in sorted(found)]


def existing_path(source: object) -> Path:
    """The path of a file or folder that is there and may be read."""
    if not is_path(source):
        raise InputError(f"Expected the path of a file, and got a {type(source).__name__}.")
    path = Path(os.path.expanduser(source))
    if not os.path.exists(path):
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) and os.access(path.parent, os.R_OK) else []
        near = difflib.get_close_matches(path.name, beside, n=1, cutoff=0.75)
        hint = f"Did you mean {path.parent / near[0]}?" if near else "Check its name and folder."
        raise InputError(f"There is no file {source}. {hint}")
    if not os.access(path, os.R_OK):
        raise InputError(f"{path} may not be read. Check its permissions.")
    return path


def read_bytes(path: Path, size: int = -1) -> bytes:
    """The contents of a file, or its first `size` bytes."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a file in it.")
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Close it in other programs.") from None


def open_text(path: Path, encoding: str | None) -> TextIO:
    """A file as a stream of text with plain line ends. UTF-8 is never held in memory whole."""
    if encoding is None and b"\0" not in read_bytes(path, 4096):
        with suppress(UnicodeError), path.open(encoding="utf-8", newline="") as trial:
            while trial.read(1 << 20):
                pass
            return path.open(encoding="utf-8-sig")
    return io.TextIOWrapper(io.BytesIO(decode(read_bytes(path), path.name, encoding).encode()), "utf-8")


def decode(data: bytes, name: str, encoding: str | None = None) -> str:
    """The text of the file called `name`. A code page, which no file declares, is guessed with a warning."""
    marked = next((marked for mark, marked in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    if not known and b"\0" in data[:4096]:
        raise InputError(f"{name} holds binary data (NUL bytes), not text. Save it again as UTF-8 text.")
    try:
        return data.decode(known or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. Usual ones are 'utf-8' and 'cp1252'.") from None
    except UnicodeDecodeError as error:
        if known or _is_mostly_utf8(data):
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"Line {line:,} of {name} is not valid {known or 'utf-8'} text: the file mixes encodings, or has "
                "another one. Retype that line, or name the right encoding."
            ) from None
    return _decode_code_page(data, name)


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators in UTF-16 have a zero in every other byte."""
    start = data[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 4 or min(even, odd) > len(start) / 50:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_mostly_utf8(data: bytes) -> bool:
    """Whether at least half of the bytes beyond ASCII make Latin letters in UTF-8, which no code page does."""
    return 4 * len(re.findall(rb"[\xc3-\xc5][\x80-\xbf]", data)) >= len(re.findall(rb"[\x80-\xff]", data))


def _decode_code_page(data: bytes, name: str) -> str:
    # Detectors do badly on a table of numbers with an accent or two, which is nearly always Western European.
    # Other scripts show themselves by whole words of bytes beyond ASCII.
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", data):
        from charset_normalizer import from_bytes

        words = b" ".join(re.findall(rb"[^,;\t\r\n]{0,99}[\x80-\xff][^,;\t\r\n]*", data[:1_000_000]))
        best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        raise InputError(
            f"{name} is not UTF-8, and its code page cannot be told. Save it as UTF-8, or name its encoding."
        ) from None
    sample = re.search(r"[^,;\t\r\n]{0,20}[^\x00-\x7f][^,;\t\r\n]{0,20}", text)
    warn(
        f"{name} is not UTF-8, and was read as {encoding}, which gives {sample[0] if sample else text[:20]!r}. "
        "If that is misspelt, save the file as UTF-8 or name its encoding."
    )
    return text
