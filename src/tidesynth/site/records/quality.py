"""Quality control, with a count of what is dropped and why."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tidesynth.analysis.cleaning import fill_gaps, find_spikes
from tidesynth.arrays import Floats
from tidesynth.site.records.record import Block, Record

_FASTEST = 15.0
METRES_PER_DBAR = 0.995
_SMOOTHING_SECONDS = 30.0
# A mooring goes on swinging for about this long after its pressure has settled.
_SETTLING_SECONDS = 90.0
# dbar. More than the tide changes in a block, and than waves leave after smoothing.
_DRIFT = 1.5
# dB or counts by which a boundary's echo rises above the water before it.
_ECHO_RISE = 10.0
_NOISY_CELL = 6.0
_FEWEST_TO_DESPIKE = 32
# Degrees. Beyond this a profiler's beams no longer share their heights.
_FALLEN = 35.0
# m/s over a minute or two. A boat that swings at anchor makes less way.
_UNDER_WAY, _BOAT_SECONDS = 0.15, 90.0
MOVING = "taken from a moving boat"
_REMEDIES = {
    "low correlation": (
        "the echoes are too poor, as they are in air; if it was in water, lower --min-correlation"
    ),
    "missing in the file": "the instrument marked them as bad, as it does in air",
    "in air or off station": "choose the time on station with --start and --end",
    "being raised, lowered or settling": "it never stayed at one depth; fit a record that does",
    "tilted too far": f"a profiler must stand within {_FALLEN:g} degrees of the vertical",
    MOVING: (
        "a boat under way crosses many depths and flows, so it describes no one site; choose a "
        "time at anchor with --start and --end, or fit a moored record"
    ),
    "out of the water": "check --depth, --mount-height and --orientation",
    "side lobes": "check --depth, --mount-height and --orientation",
    "impossible speed": "check the units, which must be m/s",
}


@dataclass(eq=False)
class Quality:
    """Counts are of single values: one channel of one cell at one time."""

    record: Record
    start: float = -np.inf
    end: float = np.inf
    seen: int = 0
    first: float = np.inf
    last: float = -np.inf
    """The record's first and last times, whatever the range."""
    dropped: Counter[str] = field(default_factory=Counter)
    _last_moved: float = -np.inf

    def shares(self) -> dict[str, float]:
        return {reason: count / self.seen for reason, count in self.dropped.most_common() if count}

    def spike_share(self) -> float:
        """Among the values that nothing else was wrong with."""
        spikes = self.dropped["spikes"]
        return spikes / max(self.seen - self.dropped.total() + spikes, 1)

    def diagnosis(self) -> str:
        """What was dropped, and the remedy for the most of it."""
        shares = self.shares()
        reasons = ", ".join(f"{share:.0%} {why}" for why, share in shares.items() if share > 0.005)
        remedy = _REMEDIES.get(next(iter(shares), ""), "check that this is the right file")
        return f"{reasons or 'too few in any window'}: {remedy}"

    def good_pings(self, blocks: Iterable[Block]) -> Iterator[Block]:
        """The blocks within the time range, without bad pings, and with bad values as NaN."""
        latest = -np.inf
        for whole in blocks:
            self.first = min(self.first, whole.time.min(initial=np.inf))
            self.last = max(self.last, whole.time.max(initial=-np.inf))
            block = whole[(whole.time >= self.start) & (whole.time < self.end)]
            if not len(block):
                continue
            self.seen += block.velocity.size
            keep = np.ones(len(block), dtype=bool)
            for reason, bad in self._bad_pings(block, latest):
                self.dropped[reason] += int((bad & keep).sum()) * block.velocity[..., 0].size
                keep &= ~bad
            latest = max(latest, block.time.max())
            block = block[keep]
            yield replace(
                block, velocity=self._good_values(block), correlation=None, tilt=None, drift=None
            )

    def _good_values(self, block: Block) -> Floats:
        velocity = block.velocity
        sound = velocity.min(initial=0) >= -_FASTEST and velocity.max(initial=0) <= _FASTEST
        if not sound or block.correlation is not None:
            velocity = velocity.copy()
        if not sound:
            self.dropped["missing in the file"] += int(np.count_nonzero(np.isnan(velocity)))
            self.blank(velocity, np.abs(velocity) > _FASTEST, "impossible speed")
        if block.correlation is not None:
            low = block.correlation < self.record.instrument.least_correlation
            self.blank(velocity, low, "low correlation")
        return velocity

    def blank(self, velocity: Floats, bad: Any, reason: str) -> None:
        if bad.any():
            newly = bad & ~np.isnan(velocity)
            self.dropped[reason] += int(np.count_nonzero(newly))
            np.copyto(velocity, np.nan, where=newly)

    def _bad_pings(self, block: Block, latest: float) -> Iterator[tuple[str, Any]]:
        latest_before = np.maximum.accumulate(np.append(latest, block.time[:-1]))
        yield "repeated time", block.time <= latest_before
        if self.record.instrument.cell_size and block.velocity.shape[1] > 3:
            silent = (block.velocity == 0).all(axis=1)
            yield (
                "skipped ping",
                silent.any(axis=0) if self.record.instrument.beams else silent.all(axis=0),
            )
        if block.orientation is not None:
            yield "no orientation", ~np.isfinite(block.orientation).all(axis=(0, 1))
        if block.drift is not None:
            width = _BOAT_SECONDS / self.record.instrument.step
            yield MOVING, np.hypot(*(_smoothed(part, width) for part in block.drift)) > _UNDER_WAY
        # A head at the surface reads as little in the water as out of it.
        submerged = self.record.deep_pressure > 2
        if submerged and block.pressure is not None and np.isfinite(block.pressure).any():
            yield from self._handled(block.time, fill_gaps(block.pressure))
        if block.tilt is not None and self.record.instrument.cell_size:
            yield "tilted too far", block.tilt > _FALLEN

    def _handled(self, time: Floats, pressure: Floats) -> Iterator[tuple[str, Any]]:
        deep, step = self.record.deep_pressure, self.record.instrument.step
        away = pressure < max(0.5, min(deep / 2, deep - 8))
        yield "in air or off station", away
        if not away.all():
            smooth = _smoothed(pressure, _SMOOTHING_SECONDS / step)
            hours = (time[-1] - time[0]) / 3600
            # Smoothed, so that one corrupt reading does not count as a lift.
            away = np.abs(smooth - np.median(smooth[~away])) > _DRIFT * max(1, 2 * hours)
        moved = np.sort(np.concatenate([[self._last_moved, np.inf], time[away]]))
        self._last_moved = moved[-2]
        after = np.maximum(np.searchsorted(moved, time), 1)
        nearest = np.minimum(time - moved[after - 1], moved[after] - time)
        yield "being raised, lowered or settling", nearest < max(_SETTLING_SECONDS, 1.5 * step)

    def clean_cells(self, velocity: Floats, boundary: float, steepness: float) -> None:
        """Blank cells that the surface or the bed spoils, then spikes, then cells full of noise.

        ``steepness`` is the cosine of the most slanted beam's angle from the vertical.
        """
        instrument = self.record.instrument
        ranges = instrument.ranges[:, None]
        if instrument.cell_size:
            self.blank(velocity, ranges > boundary, "out of the water")
            self.blank(velocity, ranges > boundary * steepness - instrument.cell_size, "side lobes")
        if velocity.shape[-1] < _FEWEST_TO_DESPIKE:
            return
        filled = fill_gaps(velocity) if np.isnan(velocity.min()) else velocity
        changes = np.diff(filled, axis=-1)
        roughness = np.abs(changes, out=changes).mean(axis=-1) ** 2
        self.blank(velocity, find_spikes(filled), "spikes")
        if instrument.cell_size and (live := roughness.min(axis=0) > 0).sum() > 4:
            usual = np.median(roughness[:, live], axis=1, keepdims=True)
            noisy = (roughness > _NOISY_CELL * usual).any(axis=0)
            # Far out, noise means the surface, and what lies beyond it is no better.
            far = np.arange(noisy.size) > np.flatnonzero(live).mean()
            noisy |= np.maximum.accumulate(noisy & far)
            self.blank(velocity, noisy[:, None], "cell far noisier than the rest")


def _smoothed(values: Floats, samples: float) -> Floats:
    width = min(values.size, max(1, round(samples)))
    padded = np.pad(values, (width // 2, (width - 1) // 2), mode="reflect")
    running = np.cumsum(np.append(0, padded), dtype=float)
    return (running[width:] - running[:-width]) / width


def sensed_boundary(record: Record, block: Block) -> float:
    """Distance from the head to the surface or bed that it faces, by echo or else by pressure.

    The echo comes first because pressure may include the atmosphere. Infinite if neither tells.
    """
    instrument, by_pressure = record.instrument, np.inf
    if instrument.upward and block.pressure is not None and record.deep_pressure > 2:
        known = block.pressure[np.isfinite(block.pressure)]
        by_pressure = METRES_PER_DBAR * float(known.mean()) if known.size else np.inf
    if block.echo is not None and instrument.ranges.size > 4:
        echo = block.echo.mean(axis=-1)
        rise = np.nan_to_num(echo - np.minimum.accumulate(echo))
        peak = float(instrument.ranges[rise.argmax()])
        # Far short of the pressure's depth, an echo is a mooring or a shoal.
        if rise.max() > _ECHO_RISE and (np.isinf(by_pressure) or by_pressure - 14 < peak):
            if rise.argmax() == rise.size - 1:
                peak /= np.cos(np.radians(instrument.beam_angle))
            return min(by_pressure, peak)
    return by_pressure
