"""Text files as people save them."""

import codecs
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.io.common import windows
from tidesynth.io.common.inputs import note_input
from tidesynth.machine import format_bytes

# Room for a case that carries measured series.
LARGEST_TEXT_BYTES = 64_000_000
_LONGEST_LINE = 100_000

FORTRAN_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?"
_NUMBER = re.compile(FORTRAN_NUMBER)

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def reading(path: Path, replaceable: bool = False) -> Iterator[None]:
    """Turn the system's refusal to read a file into an ``InputError``.

    The command that is running will not write over the file, unless it is ``replaceable``.
    """
    if not replaceable:
        note_input(path)
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file; check the name and the folder") from None
    except OSError as error:
        locked = windows.IS_WINDOWS and isinstance(error, PermissionError) and path.is_file()
        remedy = "; close it in any other program, and check its permissions" * locked
        raise InputError(f"{path}: cannot be read: {error.strerror}{remedy}") from None


def read_text(path: Path, replaceable: bool = False) -> str:
    """A small file's text, with ``\\n`` line ends."""
    check_size(path, LARGEST_TEXT_BYTES)
    return "\n".join(read_lines(path, LARGEST_TEXT_BYTES, replaceable)) + "\n"


def check_size(path: Path, limit: int) -> None:
    if path.is_file() and path.stat().st_size > limit:
        raise InputError(
            f"{path}: is over the limit of {format_bytes(limit)} for this kind of file; "
            "check that it is the right one"
        )


def read_lines(
    path: Path, longest: int = _LONGEST_LINE, replaceable: bool = False
) -> Iterator[str]:
    """Lines without their ends, from UTF-8, UTF-16, UTF-32 or Windows-1252."""
    with reading(path, replaceable):
        with path.open("rb") as raw:
            encoding = _encoding(raw.read(1 << 20))
        # A wrong guess at the code page can spoil only names and comments, never a number.
        with path.open(encoding=encoding, errors="replace") as file:
            while line := file.readline(longest + 1):
                if "\0" in line or len(line) > longest:
                    raise InputError(f"{path}: is not a text file; save it as plain text in UTF-8")
                yield line.lstrip("\ufeff").rstrip("\n\x1a")


def fortran_number(text: str, limit: float = 1e39) -> float:
    """NaN unless it is a number smaller than ``limit``, by default about single precision's."""
    if not _NUMBER.fullmatch(text):
        return math.nan
    value = float(text.lower().replace("d", "e"))
    return value if abs(value) < limit else math.nan


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero in every other byte.
    for zeros, encoding in ((head[1:200:2], "utf-16-le"), (head[0:200:2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        return "cp1252"
    return "utf-8"
