"""Reading a file as lines of text, whatever its encoding and line endings."""

import functools
import gzip
import hashlib
import io
import itertools
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, TypeAlias

import chardet

from retrieval.errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]

LARGEST_FILE = 100_000_000  # bytes
LONGEST_LINE = 200_000  # characters

_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
_BLOCK = 1 << 16  # bytes
# DOS's Ctrl-Z, or the escapes of a terminal's colours, would make a short file pass for binary.
_HARMLESS = bytes.maketrans(b"\x1a\x1b", b"  ")
_NOT_TEXT = "not a text file. Unpack it, or save it as CSV"
_PACKED = b"\x1f\x8b"


def open_bytes(path: Path) -> IO[bytes]:
    """Open a file for reading as bytes, decompressing it if it is a gzip file."""
    with path.open("rb") as file:
        packed = file.read(2) == _PACKED
    return io.BufferedReader(gzip.GzipFile(path)) if packed else path.open("rb")


def _refuse_large_contents(path: Path, largest: float) -> None:
    """Raise if a gzip file unpacks to over `largest` bytes.

    The bytes are counted, because the size that the file records can be wrong.
    """
    with open_bytes(path) as file:
        size = 0
        try:
            while isinstance(getattr(file, "raw", None), gzip.GzipFile) and (
                block := file.read(1 << 22)
            ):
                if (size := size + len(block)) > largest:
                    raise InputError(
                        f"{path}: unpacked, it is over the limit of {largest / 1e6:,.0f} MB"
                    )
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{path}: the gzip file is damaged or cut short") from error


def existing_file(path: PathLike, largest: float = LARGEST_FILE) -> Path:
    """Return the path, or raise unless it is an ordinary file of at most `largest` bytes.

    For a gzip file, the limit also applies to the unpacked size.
    """
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: {'not an ordinary file' if path.exists() else 'no such file'}")
    size = path.stat().st_size
    if size > largest:
        raise InputError(
            f"{path}: {size / 1e6:,.0f} MB is over the limit of {largest / 1e6:,.0f} MB"
        )
    _refuse_large_contents(path, largest)
    return path


def checksum(path: PathLike) -> str:
    """Return the SHA-256 of a file, in hexadecimal."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _sample(path: Path) -> bytes:
    """Return the part of a file where it first leaves ASCII, or else its start.

    A table may be larger than the memory, and have its only µ or é in the last row.
    """
    with open_bytes(path) as file:
        start = block = file.read(_BLOCK)
        while block and block.isascii():
            block = file.read(_BLOCK)
        return (block or start) + file.read(_BLOCK)


def _encoding(path: Path) -> str:
    sample = _sample(path).translate(_HARMLESS)
    encoding = chardet.detect(sample, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None:
        raise InputError(f"{path}: {_NOT_TEXT}")
    return encoding


def trimmed(line: str) -> str:
    """Return a line without its ending, or any byte-order mark left by joining two files."""
    return line.rstrip("\n\x1a").lstrip("\ufeff")


def line_blocks(path: Path, start: int, size: int) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines from number `start` on, `size` at a time, with each block's first number."""
    encoding, number = _encoding(path), start
    with io.TextIOWrapper(open_bytes(path), encoding) as file:
        try:
            lines = itertools.islice(
                iter(functools.partial(file.readline, LONGEST_LINE), ""), start - 1, None
            )
            while block := list(itertools.islice(lines, size)):
                if max(map(len, block)) == LONGEST_LINE:
                    number += [*map(len, block)].index(LONGEST_LINE)
                    raise InputError(
                        f"{path}, line {number}: over {LONGEST_LINE:,} characters long"
                    )
                if "\0" in "".join(block):
                    raise InputError(f"{path}: {_NOT_TEXT}")
                yield number, block
                number += len(block)
        except UnicodeError as error:
            raise InputError(f"{path}: not readable as {encoding}. Save it as UTF-8") from error


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line of a text file with its number, without holding the file in memory."""
    for first, lines in line_blocks(path, 1, 100):
        yield from enumerate(map(trimmed, lines), first)
