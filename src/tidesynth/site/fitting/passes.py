"""One pass through a record: its windows, and a log of their mean flow."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import IO, Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.machine import allotted_threads, select_device
from tidesynth.reporting.plain import clock_time
from tidesynth.site.fitting.placement import Placement
from tidesynth.site.records.quality import MOVING, Quality
from tidesynth.site.records.record import Block, windows
from tidesynth.site.records.window import Reducer, Window

_MOST_WINDOW_VALUES = 50_000_000
# One thread reads, and cannot feed more than these. Each holds several windows.
_MOST_THREADS = 4
_FEWEST_THREADED_VALUES, _MOST_THREADED_VALUES = 10_000, 500_000
_MOST_SPIKES = 0.15
# m/s. The fastest tidal races reach about eight.
_FASTEST_TIDE = 10.0
# Seconds. Bursts this far apart still follow the tide between them.
_LONGEST_PAUSE = 3 * 3600.0


@dataclass(frozen=True, eq=False)
class WindowLog:
    """An entry for each window."""

    start: Floats
    end: Floats
    samples: Floats
    whole: Floats
    speed: Floats
    """Averaged over the measured heights."""
    direction: Floats
    boundary: Floats

    @property
    def hours(self) -> Floats:
        """What each window stands for, the pauses between bursts included."""
        apart = np.diff(self.start)
        covered = apart[apart <= _LONGEST_PAUSE].sum()
        covered += (self.end - self.start)[np.append(apart > _LONGEST_PAUSE, True)].sum()
        return covered / 3600 * self.samples / self.samples.sum()


@dataclass(frozen=True, eq=False)
class Pass:
    """The windows wait on disk, since tides are known only at the end."""

    reducer: Reducer
    quality: Quality
    log: WindowLog
    spool: IO[bytes]
    offsets: list[int]
    """Of each window in the spool."""

    def windows(self, numbers: Iterable[int]) -> Iterator[Window]:
        for number in numbers:
            self.spool.seek(self.offsets[number])
            yield pickle.load(self.spool)

    def __iter__(self) -> Iterator[Window]:
        return self.windows(range(len(self.offsets)))


def read_windows(
    placement: Placement,
    spool: IO[bytes],
    progress: Callable[[float], None],
    means_only: bool = False,
) -> Pass:
    """``progress`` is told the time. ``placement`` is settled by what the windows show."""
    instrument, window = placement.record.instrument, placement.options.window
    length = max(1, round(window / instrument.step))
    if length * instrument.ranges.size > _MOST_WINDOW_VALUES:
        raise InputError(
            f"window: {window:g} s holds {length} samples of {instrument.step:.3g} s, "
            "which is too many; shorten --window, or check that time is in seconds"
        )
    options = placement.options
    limits = placement.boundary, placement.mount, options.waves, means_only, options.tensor
    done = _read(placement, Reducer(instrument, length, *limits), spool, progress)
    samples = done.log.samples
    if samples @ done.log.whole < samples.sum() / 4:
        # Bursts, or a short record: use the length that most of the data comes in.
        ordered = np.sort(samples)
        length = int(ordered[np.searchsorted(np.cumsum(ordered), ordered.sum() / 2)])
        placement.notes.append(
            f"The data comes in runs shorter than {window:g} s, so windows are "
            f"{length * instrument.step:.4g} s"
        )
        done = _read(placement, Reducer(instrument, length, *limits), spool, progress)
    placement.settle(done.log.boundary)
    return done


def _read(
    placement: Placement, reducer: Reducer, spool: IO[bytes], progress: Callable[[float], None]
) -> Pass:
    record, options, step = placement.record, placement.options, reducer.instrument.step
    start = -np.inf if options.start is None else options.start
    quality = Quality(record, start, np.inf if options.end is None else options.end)
    declination = 0.0 if record.instrument.true_north else options.declination or 0.0

    def reduce(cut: tuple[Block, Any]) -> tuple[Window | None, Floats, Counter[str]]:
        own = Quality(record)
        return reducer.reduce(*cut, own), cut[0].time[[0, -1]], own.dropped

    # Long windows would fill the memory, and short ones are all Python, which threads cannot share.
    values = reducer.length * reducer.instrument.ranges.size
    shared = _FEWEST_THREADED_VALUES <= values <= _MOST_THREADED_VALUES
    device = select_device("cpu", min(allotted_threads(), _MOST_THREADS) if shared else 1)
    entries, offsets, dropped = [], [], Counter[str]()
    spool.seek(0)
    cuts = windows(quality.good_pings(record.blocks()), step, reducer.length)
    for window, (first, last), of_window in device.map(reduce, cuts):
        dropped.update(of_window)
        if window:
            window = replace(window, direction=(window.direction + declination) % 360)
            offsets.append(spool.tell())
            pickle.dump(window, spool)
            times, flow = (first, last + step), (window.column_speed, window.direction)
            entries.append((*times, window.samples, window.whole, *flow, window.boundary))
        progress(float(last))
    quality.dropped.update(dropped)
    if not quality.seen:
        raise InputError(
            "start, end: no samples lie in this range; the record runs from "
            f"{clock_time(quality.first)} to {clock_time(quality.last)}"
        )
    if quality.shares().get(MOVING, 0) > 0.5:
        raise InputError(f"this is a survey, not a site. Dropped: {quality.diagnosis()}")
    if not entries:
        raise InputError(f"no usable samples are left. Dropped: {quality.diagnosis()}")
    if (spiky := quality.spike_share()) > _MOST_SPIKES:
        raise InputError(
            f"{spiky:.0%} of its usable values are spikes, so not even a mean can be trusted. A "
            "pulse-coherent profiler does this when its phase wraps; unwrap the record first"
        )
    log = WindowLog(*np.array(entries).T)
    if (fastest := log.speed.max()) > _FASTEST_TIDE:
        raise InputError(
            f"its mean speed reaches {fastest:.3g} m/s, which no tide does; check the units, and "
            "leave out any time in air with --start and --end"
        )
    return Pass(reducer, quality, log, spool, offsets)
