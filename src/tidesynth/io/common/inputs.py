"""The files that a command has read, none of which it may replace."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tidesynth.errors import InputError

# Not kept for the library, whose callers may well read a file and write it again.
_ledgers: list[set[tuple[int, int]]] = []


@contextmanager
def inputs_guarded() -> Iterator[None]:
    _ledgers.append(set())
    try:
        yield
    finally:
        _ledgers.pop()


def note_input(path: Path) -> None:
    if _ledgers and (identity := _identity(path)):
        _ledgers[-1].add(identity)


def is_input(path: Path) -> bool:
    return bool(_ledgers) and _identity(path) in _ledgers[-1]


def check_not_input(path: Path) -> None:
    if is_input(path):
        raise InputError(f"{path}: is an input, and would be replaced; rename one of the two")


def _identity(path: Path) -> tuple[int, int] | None:
    """The same through a link, and in another letter case."""
    with suppress(OSError, ValueError):
        facts = os.stat(path)  # noqa: PTH116
        return (facts.st_dev, facts.st_ino) if facts.st_ino else None
    return None
