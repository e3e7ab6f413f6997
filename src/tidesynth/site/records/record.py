"""A measured record as a stream of blocks, and cutting it into windows."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from tidesynth.arrays import Floats

FULL_SHARE = 0.9
"""A window or a series counts as whole if it has this share of its samples."""
AVERAGED_STEP = 10.0
"""Seconds. Samples this far apart are taken for averages, which hold no turbulence."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Instrument:
    name: str
    step: float
    """Seconds between samples, from the clock and not the nominal rate."""
    ranges: Floats
    """Distance from the head to each cell; for a table, the height above the bed."""
    cell_size: float = 0.0
    """Zero for point measurements."""
    beam_angle: float = 0.0
    axes: Floats | None = None
    """(beam, 3) in the instrument's axes for four or five beams. Otherwise channels are x, y, z."""
    upward: bool = True
    least_correlation: float = 50.0
    ranges_are_heights: bool = False
    mount_height: float | None = None
    depth: float | None = None
    submergence: float | None = None
    """Of the head below the surface."""
    components: str = "uvw"
    """Those that were measured. The other channels hold zeros."""
    true_north: bool = False
    """Whether the compass's declination is already allowed for."""

    @property
    def rises(self) -> Floats:
        """Each cell's height above the head."""
        return self.ranges if self.upward else -self.ranges

    @property
    def beams(self) -> int:
        """Zero if the channels are x, y and z."""
        return 0 if self.axes is None else len(self.axes)

    @property
    def is_point(self) -> bool:
        return self.ranges.size == 1 and not self.cell_size

    @property
    def is_averaged(self) -> bool:
        return self.step >= AVERAGED_STEP

    def outline(self) -> str:
        """What must agree between the files of one record."""
        span = f"{self.ranges.size} cell(s) from {self.ranges[0]:.3g} to {self.ranges[-1]:.3g} m"
        rate = f"every {self.step:.4g} s" if self.is_averaged else f"{1 / self.step:.3g} Hz"
        return f"{self.name}, {span if self.ranges.any() else 'one point'}, {rate}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """Consecutive samples. Time is the last axis of every array."""

    time: Floats
    """Seconds."""
    velocity: Floats
    """(channel, cell, time), NaN where missing."""
    orientation: Floats | None = None
    """(3, 3, time) from the instrument's axes to the earth's; ``None`` if they are the same."""
    beam_axes: Floats | None = None
    """(beam, 3, time) in the earth's axes, where three beams were combined into components."""
    correlation: Floats | None = None
    """(channel or 1, cell, time)."""
    echo: Floats | None = None
    """(cell, time)."""
    pressure: Floats | None = None
    """dbar."""
    tilt: Floats | None = None
    """Degrees from the vertical."""
    drift: Floats | None = None
    """(east or north, time): a boat's velocity over the ground."""

    def __len__(self) -> int:
        return self.time.size

    def __getitem__(self, times: Any) -> "Block":
        """By a slice or a mask. The result may share this block's arrays."""
        if isinstance(times, slice):
            return Block(**{name: array[..., times] for name, array in self._arrays().items()})
        if times.all():
            return self
        # Indexing would put time first in memory, and slow all that follows.
        return Block(**{n: array.compress(times, axis=-1) for n, array in self._arrays().items()})

    def joined(self, later: "Block") -> "Block":
        theirs = later._arrays()
        shared = {name: array for name, array in self._arrays().items() if name in theirs}
        return Block(**{n: np.concatenate([a, theirs[n]], axis=-1) for n, a in shared.items()})

    def _arrays(self) -> dict[str, Floats]:
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: array for name, array in arrays.items() if array is not None}


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    instrument: Instrument
    blocks: Callable[[], Iterable[Block]]
    """Starts a pass through the record, in order of time."""
    start: float
    deep_pressure: float = 0.0
    """The pressure on station, dbar; zero if unknown."""
    notes: list[str] = field(default_factory=list)


def regular_step(time: Floats) -> float:
    """The mean of the ordinary intervals, so that neither gaps nor a rounded clock bias it."""
    intervals = np.diff(time)
    intervals = intervals[intervals > 0]
    if not intervals.size:
        return float("nan")
    return float(intervals[intervals < 1.6 * np.median(intervals)].mean())


def windows(blocks: Iterable[Block], step: float, length: int) -> Iterator[tuple[Block, Any]]:
    """Windows of up to ``length`` steps, each with its samples' places in it.

    A long gap ends a window early, and the next starts where the data does.
    """
    waiting: Block | None = None
    for block in blocks:
        waiting = waiting.joined(block) if waiting else block
        while len(waiting) >= length:
            places = _first_window(waiting.time[:length], step, length)
            yield waiting[: places.size], places
            waiting = waiting[places.size :]
    while waiting is not None and len(waiting):
        places = _first_window(waiting.time, step, length)
        yield waiting[: places.size], places
        waiting = waiting[places.size :]


def _first_window(time: Floats, step: float, length: int) -> Any:
    strides = np.clip(np.rint(np.diff(time) / step), 1, 2 * length).astype(np.intp)
    places = np.append(0, np.cumsum(strides))
    ended = (places >= length) | np.append(False, strides > 1 + (1 - FULL_SHARE) * length)
    return places[: ended.argmax()] if ended.any() else places
