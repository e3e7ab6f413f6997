"""The files to validate, with what a batch's manifest says of them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from os import PathLike
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.checksums import checksum
from tidesynth.io.fields.formats import SUFFIXES
from tidesynth.io.fields.manifest import Listed, Manifest

Source = Field | str | PathLike[str]

# What a load code reads with a field, by the field's own ending. A wildcard picks these up too.
_COMPANIONS = {
    ".bladed.wnd": (".bladed.txt", ".bladed.ipt"),
    ".wnd": (".sum", ".twr"),
    ".hawc": ("-u.bin", "-v.bin", "-w.bin"),
}


@dataclass(frozen=True, eq=False)
class Entry:
    """A file that has not been read yet."""

    name: str
    path: Path
    listed: Listed | None = None

    @property
    def files(self) -> list[Path]:
        """The field's own file, and then its companions."""
        name = self.path.name
        ending = next((end for end in _COMPANIONS if name.lower().endswith(end)), "")
        names = [name[: -len(ending)] + end for end in _COMPANIONS.get(ending, ())]
        names = list(dict.fromkeys([name, *names, *(self.listed.checksums if self.listed else ())]))
        return [path for path in map(self.path.with_name, names) if path.exists()]

    def checksums(self) -> dict[str, str]:
        return {path.name: checksum(path) for path in self.files}


def entries_of(sources: Iterable[Path]) -> list[Entry]:
    entries, manifest_of = list[Entry](), cache(Manifest)
    for source in sources:
        paths = field_paths(source)
        if source.is_dir():
            # A file that a batch made and someone removed is still part of the batch.
            listed = manifest_of(source).listed.values()
            paths += [e.path for e in listed if _is_field(e.path) and not e.path.exists()]
        entries += [Entry(str(p), p, manifest_of(p.parent).listed.get(p.name)) for p in paths]
    # A .bts holds no case, so the same seed in any other format is read first.
    return sorted(entries, key=lambda entry: entry.name.lower().endswith(".bts"))


def _is_field(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def field_paths(path: Path) -> list[Path]:
    if any(map(path.name.lower().endswith, _COMPANIONS.values())) and path.exists():
        return []
    if not path.is_dir() or _is_field(path):
        return [path]
    inside = sorted(p for p in path.iterdir() if _is_field(p))
    if not inside:
        endings = ", ".join(SUFFIXES)
        raise InputError(f"{path}: holds no fields; look for files that end in {endings}")
    return inside
