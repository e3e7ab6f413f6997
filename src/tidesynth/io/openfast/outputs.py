"""The loads that a run of OpenFAST wrote."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.io.common.text import reading
from tidesynth.io.openfast.input_file import InputFile

# Flap or out-of-plane moment, edge or in-plane moment, and thrust: the first of each that is there.
_USUAL = (
    ("RootMyb1", "RootMFlp1", "RootMyc1", "RootMOoP1", "B1RootMyr", "B1FldMy"),
    ("RootMxb1", "RootMEdg1", "RootMxc1", "RootMIP1", "B1RootMxr", "B1FldMx"),
    ("RotThrust", "LSShftFxa", "LSShftFxs", "RtFldFxh", "RtAeroFxh"),
)
_WITH_NAME_LENGTH, _UNCOMPRESSED = 4, 3
# Text files give the time to four decimals.
_TIME_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class Loads:
    time: Floats
    channels: dict[str, Floats]
    """By OpenFAST's own spelling of each name."""
    units: dict[str, str]


def has_output(run: Path) -> bool:
    """Whether OpenFAST has written anything for this ``.fst``, finished or not."""
    return bool(_outputs(run))


def read_loads(run: Path, channels: Sequence[str] | None = None) -> Loads:
    """The channels of a finished run; by default, blade 1's root moments and the thrust."""
    main = InputFile.read(run)
    outputs = _outputs(run)
    if not outputs:
        raise InputError(f"{run}: has no .outb or .out beside it; run OpenFAST on it")
    path = outputs[0]
    table, names, units = _table(path)
    _check_finished(path, table[:, 0], main.number("TMax"))
    columns = _columns(path, names, channels)
    for column in columns:
        if units[column].upper() == "INVALID":
            raise InputError(f"{path}: {names[column]} is not valid for this model; choose another")
        if (bad := np.flatnonzero(~np.isfinite(table[:, column]))).size:
            raise InputError(
                f"{path}: {names[column]} is not a number at {table[bad[0], 0]:g} s, so the run "
                "was unstable; shorten the model's DT and run it again"
            )
    return Loads(
        time=table[:, 0].copy(),
        channels={names[column]: table[:, column].copy() for column in columns},
        units={names[column]: units[column] for column in columns},
    )


def _outputs(run: Path) -> list[Path]:
    return [path for ending in (".outb", ".out") if (path := run.with_suffix(ending)).is_file()]


def _table(path: Path) -> tuple[Floats, list[str], list[str]]:
    try:
        from openfast_io.FAST_output_reader import load_ascii_output, load_binary_output
    except ImportError:
        raise InputError(
            f"{path}: reading it needs openfast-io; pip install 'tidesynth[openfast]'"
        ) from None
    with reading(path):
        try:
            if path.suffix == ".outb":
                _check_size(path)
                table, info, *_ = load_binary_output(str(path))
            else:
                table, info, *_ = load_ascii_output(str(path))
            names, units = info["attribute_names"], info["attribute_units"]
            if table.ndim != 2 or not table.shape[1] == len(names) == len(units):
                raise ValueError
        except (ValueError, struct.error):
            raise InputError(
                f"{path}: is cut short, or is not OpenFAST's output; see why the run stopped, and "
                "run it again"
            ) from None
    return table, names, units


def _check_size(path: Path) -> None:
    """Before the reader allocates whatever the header asks for."""
    with path.open("rb") as file:
        head = file.read(12)
    (kind,) = struct.unpack_from("<h", head)
    channels, steps = struct.unpack_from("<2i", head, 4 if kind == _WITH_NAME_LENGTH else 2)
    needed = channels * steps * (8 if kind == _UNCOMPRESSED else 2)
    if not 1 <= kind <= 4 or min(channels, steps) < 1 or needed > path.stat().st_size:
        raise ValueError


def _check_finished(path: Path, time: Floats, end: float) -> None:
    step = (time[-1] - time[0]) / (time.size - 1) if time.size > 1 else 0.0
    # The last row is less than an output step from the end.
    if not time[-1] + max(step - _TIME_ROUNDING, _TIME_ROUNDING) >= end:
        raise InputError(
            f"{path}: ends at {time[-1]:g} s of {end:g} s, so the run stopped early or is still "
            "going; see what OpenFAST printed"
        )


def _columns(path: Path, names: list[str], wanted: Sequence[str] | None) -> list[int]:
    known = {name.lower(): names.index(name) for name in names[1:]}
    if wanted is None:
        present = [[name for name in kind if name.lower() in known] for kind in _USUAL]
        wanted = [kind[0] for kind in present if kind]
        if not wanted:
            raise InputError(
                f"{path}: has no blade-root moment or thrust; name the channels to use"
            )
    for name in wanted:
        if name.lower() not in known:
            near = get_close_matches(name.lower(), known, n=1)
            hint = f"did you mean '{names[known[near[0]]]}'? If not, " if near else ""
            raise InputError(
                f"{path}: has no channel '{name}'; {hint}add it to the model's OutList"
            )
    return [known[name.lower()] for name in wanted]
