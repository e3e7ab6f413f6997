"""Reading and writing fields in any format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from tidesynth.case.case import Case
from tidesynth.errors import InputError, warn_caller
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging, staged
from tidesynth.io.common.text import reading
from tidesynth.io.fields import bladed, bts, hawc2, wnd, zarr_store
from tidesynth.kernels.device import Device
from tidesynth.machine import select_device
from tidesynth.schema.base import suggest

# Headers, sheets and metadata.
_OVERHEAD_BYTES = 20_000


@dataclass(frozen=True)
class Format:
    suffix: str
    write: Callable[[Field, Path, Staging, Device], None]
    read: Callable[[Path], Field]
    value_bytes: int | None
    """Bytes stored for each value; ``None`` for the field's own precision."""
    holds_tower: bool = False


# `bladed` comes before `wnd`, whose suffix ends its own.
FORMATS = {
    "bts": Format(".bts", bts.write, bts.read, 2, holds_tower=True),
    "bladed": Format(".bladed.wnd", bladed.write, bladed.read, 2),
    "wnd": Format(".wnd", wnd.write, wnd.read, 2, holds_tower=True),
    "hawc2": Format(".hawc", hawc2.write, hawc2.read, 4),
    "zarr": Format(".zarr", zarr_store.write, zarr_store.read, None, holds_tower=True),
}
SUFFIXES = tuple(kind.suffix for kind in FORMATS.values())


def read_field(path: str | PathLike[str]) -> Field:
    """Read a field that tidesynth or TurbSim wrote.

    Parameters
    ----------
    path : str or path
        Its ending gives the format: ``.bts``, ``.wnd``, ``.bladed.wnd``, ``.hawc`` or ``.zarr``.

    Returns
    -------
    Field
        Total velocity in m/s, even from a format that stores only fluctuations. Its ``case`` is
        ``None`` unless the file carries one, which a ``.bts`` never does.

    Raises
    ------
    InputError
        If the ending is unknown, or a file is missing or damaged.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> _ = tidesynth.write_field(tidesynth.generate(case), "inflow.bts")
    >>> tidesynth.read_field("inflow.bts").u.shape
    (100, 21, 21)
    """
    path = Path(path)
    with reading(path):
        path.stat()
        return FORMATS[format_of(path)].read(path)


def write_field(
    field: Field,
    path: str | PathLike[str],
    *,
    format: str | None = None,
    device: str = "auto",
    threads: int | None = None,
) -> list[Path]:
    """Write a field for a load code, replacing any earlier one of that name.

    Parameters
    ----------
    field : Field
        What to write.
    path : str or path
        Its ending picks the format, unless ``format`` does; the ending is then added if missing.
    format : {"bts", "wnd", "bladed", "hawc2", "zarr"}, optional
        docs/files.md says which program reads each.
    device : {"auto", "cpu", "gpu"}, default "auto"
        The field is on the host, so the CPU writes it whichever is named.
    threads : int, optional
        By default, as many as the process has been allocated cores.

    Returns
    -------
    list of Path
        Every file made, since some formats have several.

    Raises
    ------
    InputError
        If the format is unknown, the field is not finite, or the files cannot be written.

    Warns
    -----
    InputWarning
        Where a load code will not see the field as it is, as when tower points are left out.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> files = tidesynth.write_field(tidesynth.generate(case), "inflow", format="wnd")
    >>> sorted(file.name for file in files)
    ['inflow.sum', 'inflow.wnd']
    """
    path = Path(path)
    name = format_of(path) if format is None else _known_format(format)
    stem, suffix = path.name, FORMATS[name].suffix
    for ending in (suffix, Path(f"x{suffix}").suffix):
        if stem.lower().endswith(ending):
            stem = stem[: -len(ending)]
            break
    if format_of(path.with_name(stem + suffix)) != name:
        raise InputError(f"{path}: this name is kept for the bladed format; choose another")
    chosen = select_device("cpu" if device == "auto" else device, threads)
    paths = write_formats(field, path.parent, stem, [name], chosen)
    warn_caller(caveats(field, [name]))
    return paths


def write_formats(
    field: Field,
    folder: Path,
    stem: str,
    formats: Iterable[str],
    device: Device,
    replace: bool = True,
) -> list[Path]:
    """Write every format or none."""
    expected = (3, field.grid.nz, field.grid.ny)
    if field.velocity.shape[:1] + field.velocity.shape[2:] != expected:
        raise InputError(
            f"{folder / stem}: not written: velocity has shape {field.velocity.shape}, and its "
            f"grid needs (3, steps, {field.grid.nz}, {field.grid.ny})"
        )
    with staged(folder / stem, replace) as staging:
        for name in formats:
            FORMATS[name].write(field, folder / (stem + FORMATS[name].suffix), staging, device)
    return staging.paths


def caveats(field: Field, formats: Sequence[str]) -> Iterator[str]:
    """How files in these formats differ from the field."""
    if "bladed" in formats:
        yield from bladed.caveats(field)
    if field.case and field.case.waves and set(formats) != {"zarr"}:
        yield (
            "This field holds waves. Bladed and OpenFAST add their own, so switch those off; and "
            "they carry the box at the current's speed, which is wrong for waves away from the "
            "rotor plane"
        )
    if "hawc2" in formats and not field.periodic:
        yield "Readers of hawc2 boxes always wrap, and this field jumps where it does"
    if field.tower is not None and (names := [n for n in formats if not FORMATS[n].holds_tower]):
        yield f"Tower points are left out of {', '.join(names)}; bts, wnd and zarr hold them"


def format_of(path: Path) -> str:
    for name, kind in FORMATS.items():
        if path.name.lower().endswith(kind.suffix):
            return name
    endings = ", ".join(SUFFIXES)
    hint = ". To validate against it, give it after --case or --site" * (path.suffix == ".toml")
    raise InputError(f"{path}: is not named like a field; use a name that ends in {endings}{hint}")


def parse_formats(lists: Iterable[str]) -> list[str]:
    """Format names from comma-separated lists, each once."""
    names = [_known_format(word) for text in lists for word in text.split(",") if word.strip()]
    if not names:
        raise InputError(f"format: none given; use one or more of: {', '.join(FORMATS)}")
    return list(dict.fromkeys(names))


def disk_needed(case: Case, formats: Iterable[str]) -> int:
    """An upper bound on the bytes that one seed's files take."""
    grid, total = case.grid, 0
    for kind in (FORMATS[name] for name in formats):
        points = grid.ny * grid.nz + grid.tower_points * case.synthesis.tower * kind.holds_tower
        size = kind.value_bytes or np.dtype(case.synthesis.precision).itemsize
        total += 3 * case.record_steps * points * size + _OVERHEAD_BYTES
    return total


def copies_needed(case: Case, formats: Iterable[str]) -> int:
    """How many copies of the field writing holds in memory: one, to turn it into Bladed's axes."""
    flow = case.flow
    return int("bladed" in formats and bool(flow.yaw or flow.upflow or flow.veer or flow.tilt))


def _known_format(word: str) -> str:
    name = word.strip().lower().lstrip(".")
    if name not in FORMATS:
        raise InputError(f"format: unknown format {word!r}; {suggest(name, FORMATS)}")
    return name
