"""Where a command writes a field: whether a name is a file or a folder, and what must stay."""

import os
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import staged
from tidesynth.io.fields.formats import FORMATS, SUFFIXES, format_of, parse_formats
from tidesynth.kernels.device import Device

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


def check_not_a_batchs(folder: Path, stem: str) -> None:
    if any(_is_dir(each / "cases") for each in (folder, folder.resolve().parent)):
        from tidesynth.batch.ledger import Ledger

        Ledger(folder).check_not_listed(stem)


def write_files(
    field: Field, files: dict[str, Path], device: Device, replace: bool = True
) -> list[Path]:
    """Each format under exactly its name in ``files``; all or none."""
    with staged(next(iter(files.values())), replace) as staging:
        for name, path in files.items():
            FORMATS[name].write(field, path, staging, device)
    return staging.paths
