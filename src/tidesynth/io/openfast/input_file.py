"""One OpenFAST input file, changed by name in the user's own text.

``openfast-io`` reads by line number, so it opens only the files of its own release, and it writes
them out afresh. A name means the same in every release, and the rest of the text stays as it was.
"""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.io.common.text import LARGEST_TEXT_BYTES, check_size, fortran_number, reading

Value = str | float | bool

WORD = re.compile(r""""[^"]*"|'[^']*'|[^\s,;]+""")
COMMENT_MARKS = ("!", "#", "%")
_TITLE_LINES = 2
# OpenFAST reads bytes, so those that are not UTF-8 must come out as they went in.
_CODEC = ("utf-8", "surrogateescape")


@dataclass(frozen=True)
class InputFile:
    path: Path
    lines: tuple[str, ...]
    """A line from Windows keeps its carriage return."""

    @classmethod
    def read(cls, path: Path) -> "InputFile":
        check_size(path, LARGEST_TEXT_BYTES)
        with reading(path):
            content = path.read_bytes()
        if b"\0" in content:
            raise InputError(
                f"{path}: is not text that OpenFAST can read; save it as plain text in UTF-8, "
                "not UTF-16"
            )
        return cls(path, tuple(content.decode(*_CODEC).split("\n")))

    @property
    def content(self) -> bytes:
        return "\n".join(self.lines).encode(*_CODEC)

    def has(self, name: str) -> bool:
        return _plain(name) in self._places

    def line_of(self, name: str) -> int:
        """Counted from 0."""
        return self._place(name)[0]

    def word(self, name: str) -> str:
        line, start, end = self._place(name)
        return unquoted(self.lines[line][start:end])

    def number(self, name: str, default: float | None = None) -> float:
        """``default`` stands in where the name is absent or the file says "default"."""
        if default is not None and (not self.has(name) or self.word(name).lower() == "default"):
            return default
        value = fortran_number(self.word(name))
        line, _, end = self._place(name)
        if math.isnan(value) or re.match(r",\d", self.lines[line][end:]):
            raise InputError(
                f"{self.path}, line {line + 1}: {name} is not a number; "
                "give one, with a point for decimals"
            )
        return value

    def flag(self, name: str) -> bool:
        """False where the name is absent."""
        return self.has(name) and self.word(name).lstrip(".").lower().startswith("t")

    def row(self, name: str) -> list[float]:
        """The numbers that stand before a name; none if it is absent."""
        for line in self.lines[_TITLE_LINES:]:
            words = WORD.findall(line.lower())
            numbers = list(takewhile(math.isfinite, map(fortran_number, words)))
            if words[len(numbers) : len(numbers) + 1] == [name.lower()]:
                return numbers
        return []

    def table(self, count: str, columns: int) -> list[list[float]]:
        """The first columns of the rows that follow their count and two lines of headings."""
        first, wanted = self.line_of(count) + 1, int(self.number(count))
        lines = [line.strip() for line in self.lines[first:]]
        lines = [line for line in lines if line and not line.startswith(COMMENT_MARKS)]
        rows = [
            [fortran_number(word) for word in WORD.findall(line)[:columns]]
            for line in lines[2 : 2 + wanted]
        ]
        if len(rows) < wanted or any(len(row) < columns or math.isnan(sum(row)) for row in rows):
            raise InputError(
                f"{self.path}, line {first}: {wanted} rows of numbers do not follow {count} and "
                "its two headings; correct the count or the table"
            )
        return rows

    def changed(self, values: Mapping[str, Value]) -> "InputFile":
        """Every name must be in the file. A string is written as it is; see :func:`quoted`."""
        lines = list(self.lines)
        for name, value in values.items():
            line, start, end = self._place(name)
            text = f"{value:.12g}" if type(value) not in (str, bool) else str(value)
            lines[line] = lines[line][:start] + text + lines[line][end:]
        return replace(self, lines=tuple(lines))

    def changed_if_present(self, values: Mapping[str, Value]) -> "InputFile":
        """For names that only some releases have."""
        return self.changed({name: value for name, value in values.items() if self.has(name)})

    def with_channels(self, channels: Iterable[str]) -> "InputFile":
        """Add to the first ``OutList`` whichever channels it lacks."""
        first = self.line_of("OutList") + 1
        listed: set[str] = set()
        for end, line in enumerate(self.lines[first:], first):
            if line.strip().lstrip("\"'").upper().startswith("END"):
                ending = "\r" * self.lines[0].endswith("\r")
                new = [f'"{name}"{ending}' for name in channels if name.lower() not in listed]
                return replace(self, lines=(*self.lines[:end], *new, *self.lines[end:]))
            if not line.lstrip().startswith(COMMENT_MARKS) and (word := WORD.search(line)):
                listed.update(WORD.findall(unquoted(word[0]).lower()))
        raise InputError(f"{self.path}, line {first}: OutList has no END; add that line")

    def _place(self, name: str) -> tuple[int, int, int]:
        if not self.has(name):
            raise InputError(
                f"{self.path}: has no line for {name}; check that it is the right file, for "
                "OpenFAST 3.5 or later, and that the name still follows the value"
            )
        return self._places[_plain(name)]

    @cached_property
    def _places(self) -> dict[str, tuple[int, int, int]]:
        """The line of each name and the span of its value, which may stand on either side of it."""
        after: dict[str, tuple[int, int, int]] = {}
        before: dict[str, tuple[int, int, int]] = {}
        for number, line in enumerate(self.lines[_TITLE_LINES:], _TITLE_LINES):
            first = WORD.search(line)
            if not first or first[0].startswith((*COMMENT_MARKS, "--", "==")):
                continue
            second = WORD.search(line, first.end())
            if second and second[0].isdigit() and line[first.end()] == ",":
                second = WORD.search(line, second.end())
            if second:
                after.setdefault(_plain(second[0]), (number, *first.span()))
            before.setdefault(_plain(first[0]), (number, *(second or first).span()))
        return before | after


def quoted(name: str) -> str:
    if '"' in name or "\n" in name:
        raise InputError(f"{name!r}: OpenFAST cannot read this file name; use a plainer one")
    return f'"{name}"'


def unquoted(word: str) -> str:
    return word.strip("\"'").strip()


def _plain(name: str) -> str:
    """``BlPitch(1)`` is also written ``BlPitch1``, and ``Wake_Mod`` was once ``WakeMod``."""
    return name.lower().replace("(", "").replace(")", "").replace("_", "")
