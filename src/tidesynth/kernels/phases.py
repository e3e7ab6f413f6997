"""Random phases. Every device draws the same stream, so a seed means one field on any."""

import math
from functools import lru_cache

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
    if device.is_gpu:
        from tidesynth.kernels.cuda.phases import draw_one_stream

        return draw_one_stream(device, stream, bins, count, dtype)
    if device.has_loops(dtype) and np.all(np.diff(bins) > 0):
        return compiled.phasors(drawn(stream, bins, count))
    words, runs = -(-count // _PHASES_PER_WORD), []
    for run in np.split(bins, np.flatnonzero(np.diff(bins) != 1) + 1):
        generator = _generator(stream, words).advance(int(run[0]) * words)
        runs.append(generator.random_raw(run.size * words))
    raw = runs[0] if len(runs) == 1 else np.concatenate(runs)
    levels = raw.astype("<u8", copy=False).view("<u2").reshape(bins.size, -1)
    angle = levels[:, :count].astype(dtype)
    angle *= 2 * math.pi / _LEVELS
    phasors = np.empty((bins.size, 2, count), dtype=dtype)
    np.cos(angle, out=phasors[:, 0])
    np.sin(angle, out=phasors[:, 1])
    return phasors


def drawn(stream: tuple[int, int], bins: NDArray[np.intp], count: int) -> compiled.Drawn:
    """The same phasors, for the compiled loops to draw as they need them. ``bins`` must rise."""
    return compiled.Drawn(first_state(stream, -(-count // _PHASES_PER_WORD)), bins, count)


@lru_cache(maxsize=512)
def first_state(stream: tuple[int, int], words: int) -> tuple[int, int]:
    """The generator's state at the first frequency, and its increment."""
    state = _generator(stream, words).state["state"]
    return state["state"], state["inc"]


def _generator(stream: tuple[int, int], words: int) -> "np.random.PCG64DXSM":
    """Each number of words a frequency has its own stretch of the stream."""
    entropy = np.random.SeedSequence(stream[0], spawn_key=stream[1:])
    return np.random.PCG64DXSM(entropy).advance(words << 64)


def draw_shares(stream: tuple[int, int], count: int) -> NDArray[np.float64]:
    """Uniform numbers strictly between 0 and 1, on the host."""
    generator = np.random.PCG64DXSM(np.random.SeedSequence(stream[0], spawn_key=stream[1:]))
    return ((generator.random_raw(count) >> np.uint64(12)) + 0.5) / 2**52
