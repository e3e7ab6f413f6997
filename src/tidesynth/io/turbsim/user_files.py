"""TurbSim's profile, spectra and time-series files."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.constraint import MOST_CONSTRAINTS
from tidesynth.errors import InputError
from tidesynth.io.common.text import fortran_number, read_lines
from tidesynth.io.turbsim.deck import Deck


class _Lines:
    def __init__(self, path: Path, text: str | None = None) -> None:
        text = "\n".join(read_lines(path)) if text is None else text
        self.path, self.lines = path, text.rstrip().split("\n")

    def problem(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def row(self, number: int, count: int, what: str) -> list[float]:
        line = self.lines[number - 1] if number <= len(self.lines) else ""
        values = [fortran_number(word) for word in re.split(r"[\s,]+", line.strip())[:count]]
        if len(values) < count or np.isnan(values).any():
            raise self.problem(f"line {number} should hold {what}; check the lines before it too")
        if re.match(r"\s*-?\d+,\d+\s", line):
            raise self.problem(f"line {number}: write decimals with a point")
        return values

    def count(self, number: int, what: str, least: int = 1) -> int:
        (value,) = self.row(number, 1, what)
        if not value.is_integer() or not least <= value <= len(self.lines):
            raise self.problem(f"line {number}: {what} cannot be {value:g}; correct it")
        return int(value)

    def rows(self, first: int, count: int, columns: int, what: str) -> Floats:
        return np.array([self.row(number, columns, what) for number in range(first, first + count)])

    def scales(self, name: str, after: int = 4) -> Floats:
        scales = np.array([self.row(after + n, 1, f"{name}{n}")[0] for n in (1, 2, 3)])
        if scales.min() < 0:
            raise self.problem(f"lines {after + 1} to {after + 3}: {name} must not be negative")
        return scales


def read_profiles(deck: Deck, with_turbulence: bool) -> tuple[Floats, Floats]:
    """Columns z, U and angle (then sigma and L) by rising z, and the three factors on sigma."""
    if "ProfileFile" in deck.lines:
        file, first = _Lines(deck.file("ProfileFile")), 4
    else:
        # They are in the deck itself, under a heading.
        file, last = _Lines(deck.path, deck.source), max(n for n, _ in deck.lines.values())
        headings = (n for n, line in enumerate(file.lines, 1) if "user-defined" in line.lower())
        if not (first := next((n + 1 for n in headings if n > last), 0)):
            why = "USR needs a block headed 'User-Defined Profiles' at the end of the deck"
            raise deck.problem("WindProfileType", why)
    what = "z, U and angle" + ", sigma and L" * with_turbulence
    rows = file.rows(first + 8, file.count(first, "NumUSRz"), 5 if with_turbulence else 3, what)
    return rows[rows[:, 0].argsort()].T, file.scales("StdScale", first)


def read_spectra(path: Path) -> tuple[Floats, Floats]:
    """Frequencies in the file's order, and the scaled spectra (component, frequency)."""
    file = _Lines(path)
    rows = file.rows(12, file.count(4, "NumUSRf", 2), 4, "f, Su, Sv and Sw")
    return rows[:, 0], rows[:, 1:].T * file.scales("SpecScale")[:, None]


@dataclass(frozen=True, kw_only=True, eq=False)
class TimeSeries:
    points: Floats
    """(point, y or z)."""
    reference: int
    step: float
    velocity: Floats
    """(point, component, time)."""

    @property
    def padded(self) -> Floats:
        """The velocity, with zeros for the components that the file lacks."""
        return np.pad(self.velocity, [(0, 0), (0, 3 - self.velocity.shape[1]), (0, 0)])


def read_time_series(path: Path) -> TimeSeries:
    file = _Lines(path)
    components, count = file.count(4, "nComp"), file.count(5, "nPoints")
    reference = file.count(6, "RefPtID")
    if components > 3 or reference > count:
        raise file.problem("lines 4 to 6: nComp must be 1 to 3, and RefPtID one of the points")
    if count > MOST_CONSTRAINTS:
        raise file.problem(
            f"line 5: {count} points are over the limit of {MOST_CONSTRAINTS}; keep those that "
            "are nearest the rotor"
        )
    first, columns = 12 + count, 1 + components * count
    length = max(len(file.lines) - first + 1, 4)
    rows = file.rows(first, length, columns, f"the time and {columns - 1} velocities")
    steps = np.diff(rows[:, 0])
    if (uneven := ~(np.abs(steps - np.median(steps)) < 0.25 * np.median(steps))).any():
        line = first + 1 + uneven.argmax()
        raise file.problem(f"line {line}: the time step changes; fill the gap or resample")
    return TimeSeries(
        points=file.rows(9, count, 2, "a point's y and z"),
        reference=reference - 1,
        step=float(f"{steps.mean():.7g}"),
        velocity=rows[:, 1:].reshape(len(rows), count, components).transpose(1, 2, 0),
    )
