"""Spikes, gaps and trends in series whose last axis is time. NaN marks a missing sample."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tidesynth.analysis.spectra import Bands
from tidesynth.arrays import Floats

# Gaussian data passes this many standard deviations about once in two million samples.
_SPIKE = 5.0
_MEDIAN_TO_SIGMA = 1.4826
_SCALE_SAMPLES = 500


def fill_gaps(series: Floats) -> Floats:
    """A copy with straight lines across gaps, and zeros for a series with no samples."""
    filled, steps = series.copy(), series.shape[-1]
    missing, flat = np.isnan(filled), filled.reshape(-1)
    empty = missing.all(axis=-1)
    filled[empty], missing[empty] = 0, False
    gone, first, last = _gaps(missing)
    # A gap at either end of a series is level.
    before = flat[np.where(first % steps > 0, first - 1, last + 1)].astype(float)
    after = flat[np.where((last + 1) % steps > 0, last + 1, first - 1)]
    lengths = last - first + 1
    start, slope = before.repeat(lengths), ((after - before) / (lengths + 1)).repeat(lengths)
    flat[gone] = start + slope * (gone + 1 - first.repeat(lengths))
    return filled


def _gaps(missing: NDArray[np.bool_]) -> tuple[NDArray[np.intp], ...]:
    """Flat indices: of the missing samples, and of the first and the last in each gap."""
    gone = np.flatnonzero(missing)
    opens = (np.diff(gone, prepend=-2) > 1) | (gone % missing.shape[-1] == 0)
    return gone, gone[opens], gone[np.roll(opens, -1)]


def gap_response(missing: NDArray[np.bool_], bands: Bands) -> Floats:
    """The band spectrum of unit white noise after :func:`fill_gaps`, which reddens it.

    Each sample that is there spreads as a tent reaching to its neighbours on either side.
    """
    steps = missing.shape[-1]
    flat = missing.reshape(-1, steps)
    _, first, last = _gaps(flat)
    # A gap at either end of a series widens no tent.
    inner = (first % steps > 0) & ((last + 1) % steps > 0)
    first, last = first[inner], last[inner]
    beside, which = np.unique([first - 1, last + 1], return_inverse=True)
    sides, which = np.ones((2, beside.size), np.intp), which.reshape(2, -1)
    sides[1, which[0]] = sides[0, which[1]] = last - first + 2
    kinds, kind_of = np.unique(sides[0] * steps + sides[1], return_inverse=True)
    counts = np.zeros((len(flat), kinds.size))
    np.add.at(counts, (beside // steps, kind_of), 1)
    tents = np.zeros((kinds.size, len(bands.slices)))
    for tent, kind in zip(tents, kinds, strict=True):
        tent[...] = _tent_spectrum(*divmod(int(kind), steps), steps, bands)
    present = steps - count_true(flat)
    response = (present[:, None] + counts @ (tents - 1)) / steps
    return response.reshape(*missing.shape[:-1], -1)


def count_true(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Along the last axis. Quicker than a sum, where few are true."""
    rows, steps = flags.shape[:-1], flags.shape[-1]
    ends = np.searchsorted(np.flatnonzero(flags), np.arange(0, flags.size + 1, steps))
    return np.diff(ends).reshape(rows)


@lru_cache(maxsize=4096)
def _tent_spectrum(before: int, after: int, steps: int, bands: Bands) -> Floats:
    tent = np.append(np.arange(1, before + 1) / before, 1 - np.arange(1, after) / after)
    return bands.mean(np.abs(np.fft.rfft(tent, steps)[1 : bands.frequency.size + 1]) ** 2)


def find_spikes(filled: Floats) -> NDArray[np.bool_]:
    """Samples far from the series' median, or from the mean of their two neighbours."""
    # As one long series, which is quicker; the joins are then blanked.
    kink = np.empty(filled.shape, filled.dtype)
    flat, kinks = filled.reshape(-1), kink.reshape(-1)
    inner = np.add(flat[:-2], flat[2:], out=kinks[1:-1])
    inner /= 2
    inner -= flat[1:-1]
    kink[..., 0] = kink[..., -1] = 0
    np.abs(kink, out=kink)
    high = np.flatnonzero(kink > _SPIKE * _robust_sigma(_thinned(kink)))
    # A spike also kinks its neighbours, by half as much.
    high = high[(kinks[high] >= kinks[high - 1]) & (kinks[high] >= kinks[high + 1])]
    thinned = _thinned(filled).copy()
    middle = _median(thinned)
    # Real turbulence has heavier tails than noise, so this limit is wider.
    limit = 1.6 * _SPIKE * _robust_sigma(np.abs(thinned - middle))
    spikes = np.abs(np.subtract(filled, middle, out=kink), out=kink) > limit
    spikes.flat[high] = True
    return spikes


def _thinned(series: Floats) -> Floats:
    return series[..., :: max(1, series.shape[-1] // _SCALE_SAMPLES)]


def _median(series: Floats) -> Floats:
    """NumPy's own selects two values at once, which is not vectorised."""
    half, odd = divmod(series.shape[-1], 2)
    parted = np.partition(series, half)
    return (parted[..., : half + odd].max(axis=-1, keepdims=True) + parted[..., half, None]) / 2


def _robust_sigma(magnitudes: Floats) -> Floats:
    sigma = _MEDIAN_TO_SIGMA * _median(magnitudes)
    # Coarsely rounded data can have a median of zero.
    return np.where(sigma > 0, sigma, np.inf)


def detrend(series: Floats) -> Floats:
    """Less the least-squares straight line."""
    ramp = np.arange(series.shape[-1]) - (series.shape[-1] - 1) / 2
    ramp = (ramp / max(float(np.linalg.norm(ramp)), 1e-30)).astype(series.dtype)
    centred = series - series.mean(axis=-1, keepdims=True)
    centred -= (centred @ ramp)[..., None] * ramp
    return centred


def detrend_response(count: int) -> Floats:
    """The share of a smooth spectrum that detrending leaves at the first ``count`` frequencies."""
    return 1 - 3 / (np.pi * np.arange(1, count + 1)) ** 2
