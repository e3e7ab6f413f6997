"""Random phases drawn on the GPU. Only the state that a seed gives each stream goes up."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.kernels.cuda.card import NULL
from tidesynth.kernels.device import Array, Device

# As in common.h.
_STREAMS = 8


def seed_streams(device: Device, seeds: Sequence[int], used: Iterable[int]) -> Array:
    """(seed, stream, 4): the state and the increment, low word first, of the streams in use."""
    words = np.zeros((len(seeds), _STREAMS, 4), np.uint64)
    for number in used:
        for row, seed in zip(words, seeds, strict=True):
            entropy = np.random.SeedSequence(seed, spawn_key=(number,))
            state = np.random.PCG64DXSM(entropy).state["state"]
            row[number % _STREAMS] = [
                state[key] >> by & 2**64 - 1 for key in ("state", "inc") for by in (0, 64)
            ]
    return device.put(words)


def draw_one_stream(
    device: Device, stream: tuple[int, int], bins: NDArray[np.intp], count: int, dtype: DTypeLike
) -> Array:
    """As ``draw_phasors``."""
    streams = seed_streams(device, stream[:1], stream[1:])
    chosen = device.card.constant([stream[1] % _STREAMS], np.int64)
    return Phases(device, bins, count).draw(streams, chosen, slice(None), dtype)[0, 0]


class Phases:
    """Where ``count`` phases at each of some frequencies lie in any seed's streams."""

    def __init__(self, device: Device, bins: NDArray[np.intp], count: int) -> None:
        self._device, self.count, self._words = device, count, -(-count // 4)
        self.bins = device.card.constant(bins, np.int64)
        leaps = device.xp.empty((bins.size + self._words, 4), np.uint64)
        device.card.launch(
            "phases.leaps", np.float32, len(leaps), self.bins, bins.size, self._words, leaps
        )
        self._to_bins, self._to_words = leaps[: bins.size], leaps[bins.size :]
        self.nbytes: int = leaps.nbytes

    def draw(
        self, streams: Array, chosen: Array, block: slice, dtype: DTypeLike, roots: Array = None
    ) -> Array:
        """Phasors (seed, chosen stream, bin, part, count), times any ``roots`` of a torus."""
        to_bins = self._to_bins[block]
        shape = len(streams), len(chosen), len(to_bins)
        out = self._device.xp.empty((*shape, 2, self.count), dtype)
        self._device.card.launch(
            "phases.phasors",
            dtype,
            shape[0] * shape[1] * shape[2] * self._words,
            *(streams, chosen, shape[1], to_bins, shape[2], self._to_words, self.count),
            *((NULL, 0) if roots is None else (roots, 2 * (roots.shape[2] - 1))),
            out,
        )
        return out

    def draw_coloured(self, streams: Array, block: slice, factors: Array, between: Array) -> Array:
        """(component, seed, bin, part, count), through a tensor's interpolated factors."""
        to_bins, seeds = self._to_bins[block], len(streams)
        out = self._device.xp.empty((3, seeds, len(to_bins), 2, self.count), factors.dtype)
        self._device.card.launch(
            "phases.tensor_phasors",
            factors.dtype,
            seeds * len(to_bins) * self._words,
            *(streams, seeds, to_bins, len(to_bins), self._to_words, self.count),
            *(factors, between[block], len(factors), out),
        )
        return out
