"""The columns of a file that a case names as ``{file, column}``."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.io.common.tables import Table
from tidesynth.io.common.units import ANGLE, LENGTH, RATIO, SPEED, STRESS, dimensions
from tidesynth.io.measurements.hints import Hints
from tidesynth.io.measurements.tables.columns import FASTEST, Columns, matching, read_headings

_UNITS = {
    **dict.fromkeys(("profile", "sigma"), SPEED),
    **dict.fromkeys(("stress_uw", "stress_uv", "stress_vw", "k0"), STRESS),
    **dict.fromkeys(("intensity", "coherence", "reduced_frequency"), RATIO),
    **dict.fromkeys(("veer", "tilt"), ANGLE),
    "length_scale": LENGTH,
    "frequency": "Hz",
    "spectrum": "m2/s",
}


def read_columns(
    path: Path, axis: str, heading: str, key: str, depth: float | None, notes: list[str]
) -> list[list[float]]:
    """The axis and the values of the case's ``key``, in SI. Adds to ``notes``."""
    _, (places, values) = _read(path, axis, heading, key, depth, notes)
    return [places.tolist(), values.tolist()]


def read_plane(path: Path, heading: str, depth: float | None, notes: list[str]) -> dict[str, Any]:
    """The keys of a plane profile, from a row for each y and z in any order."""
    table, (*places, values) = _read(path, "z", heading, "profile", depth, notes, lateral=True)
    (z, rows), (y, columns) = (np.unique(each.round(6), return_inverse=True) for each in places)
    cells, counts = np.unique(rows * y.size + columns, return_counts=True)
    if counts.max() > 1:
        row, column = divmod(cells[counts.argmax()], y.size)
        raise table.problem(f"has y = {y[column]:g}, z = {z[row]:g} m twice; keep one row")
    if cells.size < y.size * z.size:
        row, column = divmod(np.setdiff1d(np.arange(cells.size + 1), cells)[0], y.size)
        raise table.problem(
            f"has no row for y = {y[column]:g}, z = {z[row]:g} m; give every y at every z"
        )
    speeds = np.empty((z.size, y.size))
    speeds[rows, columns] = values
    return {"y": y.tolist(), "z": z.tolist(), "value": speeds.tolist()}


def _read(
    path: Path,
    axis: str,
    heading: str,
    key: str,
    depth: float | None,
    notes: list[str],
    lateral: bool = False,
) -> tuple[Table, list[Floats]]:
    """The axis, then y if the table is ``lateral``, and the values."""

    def found(headings: list[str]) -> list[bool]:
        columns = read_headings(headings)
        has_axis = matching(columns, axis) or any(each.name == axis for each in columns)
        return [bool(has_axis), bool(matching(columns, heading))]

    table = Table.open(path, found)
    columns = Columns(table, Hints(depth=depth), read_headings(table.headings), can_map=False)
    along, column, chunk = (
        columns.find(axis) or columns.named(axis),
        columns.named(heading),
        table.whole(),
    )
    si = _UNITS.get(key)
    if key == "profile" and column.unit and dimensions(column.unit) == dimensions(RATIO):
        si = RATIO  # only its shape is used
    if si is None:
        # Powers such as m^(4/3) are not converted, so only metres and seconds will do.
        if set(filter(str.isalpha, column.unit)) - set("ms"):
            raise table.problem(f"column {column.label!r} is in {column.unit}; give it in m and s")
        column, si = replace(column, unit=""), "m/s2"
    values = columns.values(column, chunk, si, gaps=False)
    if key == "sigma" and values.max() > FASTEST / 5:
        remedy = columns.likely_unit(column, 10 * values.max())
        raise table.problem(f"{column.label} reaches {values.max():g} m/s; {remedy}")
    places = (
        columns.heights(along, chunk)
        if axis == "z"
        else columns.values(along, chunk, _UNITS[axis], gaps=False)
    )
    across = [columns.values(columns.named("y"), chunk, LENGTH, gaps=False)] if lateral else []
    if key == "profile" and not lateral and matching(columns.all, "y") and _repeats(places):
        raise table.problem('has several y at one z; add model = "plane" beside file')
    table.check_decimal_mark()
    notes += [f"{path.name}: {note}" for note in table.notes]
    return table, [places, *across, values]


def _repeats(places: Floats) -> bool:
    return np.unique(places).size < places.size
