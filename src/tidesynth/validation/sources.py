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
from tidesynth.io.fields.manifest import Listed, manifest_for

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
    entries, manifest_of = list[Entry](), cache(manifest_for)
    for source in sources:
        for path in field_paths(source):
            listed = manifest_of(source if source.is_dir() else path.parent).listed.get(path.name)
            listed = listed or manifest_of(path.parent).listed.get(path.name)
            entries.append(
                Entry(str(path), path, listed if listed and listed.path == path else None)
            )
    # A .bts holds no case, so the same seed in any other format is read first.
    return sorted(entries, key=lambda entry: entry.name.lower().endswith(".bts"))


def _is_field(path: Path) -> bool:
    return path.name.lower().endswith(SUFFIXES)


def field_paths(path: Path) -> list[Path]:
    if any(map(path.name.lower().endswith, _COMPANIONS.values())) and path.exists():
        return []
    if not path.is_dir() or _is_field(path):
        return [path]
    manifest = manifest_for(path)
    # A file that a batch made and someone removed is still part of the batch.
    listed = {each.path for each in manifest.listed.values()}
    folders = {path} | {each.parent for each in listed if each.parent.is_dir()}
    present = {p for folder in folders for p in folder.iterdir() if p.name not in manifest.unlisted}
    inside = sorted(filter(_is_field, present | listed))
    if not inside:
        endings = ", ".join(SUFFIXES)
        raise InputError(f"{path}: holds no fields; look for files that end in {endings}")
    return inside
