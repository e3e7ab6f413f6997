"""Random phases. They are drawn on the host, so a seed means one field on any device."""

import math

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.kernels import compiled
from tidesynth.kernels.device import Array, Device

_PHASES_PER_WORD = 4
_LEVELS = 1 << 16


def draw_phasors(
    device: Device, stream: tuple[int, int], bins: NDArray[np.intp], count: int, dtype: DTypeLike
) -> Array:
    """``count`` unit phasors at each frequency index, as (bin, real or imaginary, count).

    ``stream`` is the seed and the component. A frequency's place in the stream depends on its
    index and on ``count`` alone, never on which other frequencies are drawn with it.
    """
    words = -(-count // _PHASES_PER_WORD)
    seed, component = stream
    entropy = np.random.SeedSequence(seed, spawn_key=(component,))
    runs = []
    for run in np.split(bins, np.flatnonzero(np.diff(bins) != 1) + 1):
        generator = np.random.PCG64DXSM(entropy)
        generator.advance((words << 64) + int(run[0]) * words)
        runs.append(generator.random_raw(run.size * words))
    raw = runs[0] if len(runs) == 1 else np.concatenate(runs)
    levels = raw.astype("<u8", copy=False).view("<u2").reshape(bins.size, -1)

    if device.has_loops(dtype):
        return compiled.phasors(levels, count)
    xp = device.xp
    angle = device.put(levels)[:, :count].astype(dtype)
    angle *= 2 * math.pi / _LEVELS
    phasors = xp.empty((bins.size, 2, count), dtype=dtype)
    xp.cos(angle, out=phasors[:, 0])
    xp.sin(angle, out=phasors[:, 1])
    return phasors


def draw_shares(stream: tuple[int, int], count: int) -> NDArray[np.float64]:
    """Uniform numbers strictly between 0 and 1, on the host."""
    generator = np.random.PCG64DXSM(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))
    return ((generator.random_raw(count) >> np.uint64(12)) + 0.5) / 2**52
