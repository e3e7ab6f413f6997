"""Every file that a model uses, and its place in a copy that can be moved."""

import math
import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

from tidesynth.errors import InputError
from tidesynth.io.common.text import fortran_number, reading
from tidesynth.io.openfast.input_file import COMMENT_MARKS, WORD, InputFile, quoted, unquoted

# Larger files are tables of numbers, which name no others.
_LARGEST_SEARCHED = 2_000_000
_MOST_FILES = 5000
# Names whose value is the start of several files' names.
_ROOT_NAMES = {"potfile"}
_ROOT_ENDINGS = re.compile(r"\.(\d+[ds]?|hst|ss|ssexctn|gdf)", re.IGNORECASE)
_INCLUDE = re.compile(r"""\s*@\s*("[^"]*"|'[^']*'|\S+)""")


@dataclass(frozen=True)
class Reference:
    """A place in a file's text that names another file, or the root of several."""

    line: int
    start: int
    end: int
    target: Path
    files: tuple[Path, ...]


@dataclass(frozen=True)
class Source:
    place: str
    """In the copy, with forward slashes."""
    text: InputFile | None
    """Kept only if it names other files."""
    references: tuple[Reference, ...]


def locate(owner: Path, name: str) -> Path:
    """The file that ``owner`` calls ``name``, whichever way its slashes lean."""
    path = owner.parent / name.replace("\\", "/")
    return Path(os.path.realpath(path.parent)) / path.name


def is_file(path: Path) -> bool:
    """False too for words that are too long, or too odd, to be a name."""
    return os.path.isfile(path)  # noqa: PTH113


def is_absolute(name: str) -> bool:
    return name.startswith(("/", "\\")) or PureWindowsPath(name).is_absolute()


def require(file: InputFile, key: str, offset: int = 0) -> Path:
    """The file named at ``key``, or at the start of a line so far below it."""
    line = file.line_of(key) + offset
    words = WORD.findall("".join(file.lines[line : line + 1]))
    name = unquoted("".join(words[:1])) if offset else file.word(key)
    path = locate(file.path, name)
    if not is_file(path):
        raise missing(file, line, key, name)
    return path


def missing(file: InputFile, line: int, key: str, name: str) -> InputError:
    path = locate(file.path, name)
    remedy = "correct the name, which is taken from this file's folder"
    if PureWindowsPath(name).drive and os.name != "nt":
        remedy = "that is a Windows drive, so give the path from this file's folder"
    elif twin := _in_another_case(path):
        remedy = f"letter case matters here, and there is a {twin}"
    elif key.lower() == "dll_filename":
        remedy = "build or install the controller's library for this system, and name it there"
    return InputError(
        f"{file.path}, line {line + 1}: {key} names {name!r}, which is missing; {remedy}"
    )


def gather(main: InputFile, unused: Mapping[Path, set[int]]) -> dict[Path, Source]:
    """Follow every name from ``main``, except on the ``unused`` lines of each file."""
    sources: dict[Path, Source] = {}
    outside: list[Path] = []
    waiting = [main.path]
    while waiting:
        path = waiting.pop(0)
        if path in sources:
            continue
        if len(sources) == _MOST_FILES:
            raise InputError(f"{main.path}: leads to over {_MOST_FILES} files; check its names")
        if path.is_relative_to(main.path.parent):
            place = path.relative_to(main.path.parent).as_posix()
        else:
            outside += [path.parent] * (path.parent not in outside)
            place = f"_outside{outside.index(path.parent) + 1}/{path.name}"
        text = InputFile.read(path) if _is_small_text(path) else None
        found = tuple(_references(text, unused.get(path, set()))) if text else ()
        sources[path] = Source(place, text if found else None, found)
        waiting += [file for reference in found for file in reference.files]
    return sources


def relocated(file: InputFile, sources: Mapping[Path, Source], to_copy: str, own: str) -> InputFile:
    """``file`` as it must read in the folder ``own`` of the copy, or ``to_copy`` away from it."""
    lines = list(file.lines)
    for each in reversed(sources[file.path].references):
        folder = posixpath.dirname(sources[each.files[0]].place)
        name = posixpath.join(to_copy, _between(own, folder), each.target.name)
        name, line = posixpath.normpath(name), lines[each.line]
        if name != unquoted(line[each.start : each.end]):
            lines[each.line] = line[: each.start] + quoted(name) + line[each.end :]
    return replace(file, lines=tuple(lines))


def _between(start: str, end: str) -> str:
    return "." if start == end else posixpath.relpath(f"/{end}", f"/{start}")


def _references(file: InputFile, unused: set[int]) -> Iterator[Reference]:
    """Any value that is a file's name counts, so that a controller's own files are found too."""
    for number, line in enumerate(file.lines):
        if number in unused or line.lstrip().startswith(COMMENT_MARKS):
            continue
        if include := _INCLUDE.match(line):
            target = locate(file.path, unquoted(include[1]))
            if not is_file(target):
                raise missing(file, number, "@", unquoted(include[1]))
            yield Reference(number, *include.span(1), target, (target,))
            continue
        words = list(WORD.finditer(line))
        roots = [n for n, word in enumerate(words[:12]) if word[0].lower() in _ROOT_NAMES]
        for position, word in enumerate(words):
            name = unquoted(word[0])
            if name == "-" or name.startswith(COMMENT_MARKS):
                break
            is_root = bool(roots) and position < roots[0]
            if not is_root and not _may_name_a_file(word[0]):
                continue
            target = locate(file.path, name)
            files = with_root(target) if is_root else (target,) * is_file(target)
            if files and target != file.path:
                yield Reference(number, *word.span(), target, files)


def with_root(root: Path) -> tuple[Path, ...]:
    return tuple(
        root.parent / name
        for name in _names_in(root.parent)
        if name.startswith(root.name) and _ROOT_ENDINGS.fullmatch(name, len(root.name))
    )


def _may_name_a_file(word: str) -> bool:
    if word[0] in "\"'":
        return bool(unquoted(word))
    return "." in word and math.isnan(fortran_number(word))


def _is_small_text(path: Path) -> bool:
    with reading(path):
        return path.stat().st_size <= _LARGEST_SEARCHED and b"\0" not in path.read_bytes()


def _names_in(folder: Path) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir())
    except OSError:
        return []


def _in_another_case(path: Path) -> Path | None:
    found = Path(path.anchor)
    for part in path.parts[1:]:
        names = [name for name in _names_in(found) if name.lower() == part.lower()]
        if not names:
            return None
        found /= part if part in names else names[0]
    return found if found.is_file() else None
