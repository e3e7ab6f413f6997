"""Where a command writes a field: whether a name is a file or a folder, and what must stay."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import staged
from tidesynth.io.common.toml import read_toml
from tidesynth.io.fields.formats import FORMATS, SUFFIXES, format_of, parse_formats
from tidesynth.kernels.device import Device

if TYPE_CHECKING:
    from tidesynth.io.turbsim.deck import Deck

# Path's own raise on a name that is too long or forbidden, which the writing reports better.
_exists, _is_dir = os.path.exists, os.path.isdir


def is_folder(path: Path) -> bool:
    """A Zarr store counts as a file."""
    marks = ("zarr.json", ".zgroup") if path.suffix.lower() == ".zarr" else ()
    return _is_dir(path) and not any(_exists(path / mark) for mark in marks)


def named_file(output: str) -> Path | None:
    """The field's file that ``output`` names, or ``None`` if it names a folder."""
    path = Path(output)
    if not path.name.lower().endswith(SUFFIXES) or is_folder(path):
        return None
    # A shell's completion puts a slash after a store's name too.
    return None if output.endswith(("/", os.sep)) and not _is_dir(path) else path


def check_not_a_file_name(folder: Path) -> None:
    """For a command that writes many fields."""
    if named_file(str(folder)):
        raise InputError(
            f"{folder}: is named like one field, and a batch fills a folder; give a folder to "
            f"--output, with --format {format_of(folder)}"
        )


def formats_for(file: Path | None, format_lists: list[str] | None) -> list[str]:
    if file is None:
        return parse_formats(format_lists or ["bts"])
    name = format_of(file)
    if (asked := parse_formats(format_lists or [name])) != [name]:
        other = stem_of(file) + FORMATS[asked[0]].suffix
        remedy = f"name it {other}" if len(asked) == 1 else "give a folder, for several formats"
        raise InputError(
            f"{file}: its ending means {name}, but --format asks for {', '.join(asked)}; leave "
            f"out --format, or {remedy}"
        )
    return [name]


def stem_of(file: Path) -> str:
    if not (stem := file.name[: -len(FORMATS[format_of(file)].suffix)]):
        raise InputError(f"{file}: is only an ending; give a name such as inflow{file.name}")
    return stem


def case_inputs(path: Path, changes: Mapping[str, Any]) -> list[Path]:
    """The case or deck, and the files that it names."""
    if path.suffix.lower() in (".inp", ".in"):
        from tidesynth.io.turbsim.deck import Deck

        return deck_inputs(Deck.read(path))
    named = _files_in([read_toml(path) if path.is_file() else {}, changes])
    return [path, *(path.parent / name.replace("\\", "/") for name in named)]


def deck_inputs(deck: "Deck") -> list[Path]:
    paths = [deck.path]
    for key in {"UserFile", "ProfileFile"} & deck.lines.keys():
        with suppress(InputError):  # most decks use neither
            paths.append(deck.file(key))
    return paths


def check_not_inputs(outputs: Iterable[Path], inputs: list[Path]) -> None:
    for path in filter(_exists, outputs):
        if any(_exists(each) and path.samefile(each) for each in inputs):
            raise InputError(f"{path}: is an input, and would be replaced; rename one of the two")


def check_not_a_batchs(folder: Path, stem: str) -> None:
    if any(_is_dir(each / "cases") for each in (folder, folder.resolve().parent)):
        from tidesynth.batch.ledger import Ledger

        Ledger(folder).check_not_listed(stem)


def write_files(
    field: Field, files: dict[str, Path], device: Device, inputs: list[Path], replace: bool = True
) -> list[Path]:
    """Each format under exactly its name in ``files``; all or none."""
    with staged(next(iter(files.values())), replace) as staging:
        for name, path in files.items():
            FORMATS[name].write(field, path, staging, device)
            if name == "wnd" and path.suffix.isupper():  # its reader looks for a .SUM
                summary = staging.temporary(path.with_suffix(".sum"))
                shutil.copyfile(summary, staging.path_for(path.with_suffix(".SUM")))
        # Only now are the names of each format's companions known.
        check_not_inputs(staging.affected, inputs)
    return staging.paths


def _files_in(keys: Any) -> Iterator[str]:
    if isinstance(keys, Mapping):
        for key, value in keys.items():
            if isinstance(value, str) and key.lower().split(".")[-1] == "file":
                yield value
            yield from _files_in(value)
    elif isinstance(keys, list):
        for each in keys:
            yield from _files_in(each)
