"""Mann's method: with frozen flow, each frequency is a plane of wavenumbers."""

import math
import threading
from itertools import pairwise

import numpy as np

from tidesynth.case.case import Case
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.phases import draw_phasors
from tidesynth.kernels.solver import Bins
from tidesynth.summary import Repair
from tidesynth.synth.generator import Generator, ProgressFn
from tidesynth.synth.mann.stencil import Stencil
from tidesynth.target.target import Target

_BAND_RATIO = 1.5
# Noise, factors and their temporaries; counted large, so that a block stays in the cache.
_NUMBERS_A_MODE = 64
# The tensor's temporaries at a wavenumber and its aliases.
_STENCIL_BYTES_A_MODE = 9 * 8 * 30
# Beyond the grid's own count, for a long record.
_MOST_EXTRA_WAVENUMBERS = 50


def stencil_bands(count: int) -> list[Bins]:
    """Runs of frequency indices that share a stencil."""
    edges = [0]
    while edges[-1] < count:
        edges.append(min(count, math.ceil((edges[-1] + 1) * _BAND_RATIO)))
    return [np.arange(*band) for band in pairwise(edges)]


class Mann(Generator):
    """Later seeds reuse every stencil that fits in memory."""

    def __init__(self, target: Target, lattice: Lattice, device: Device, memory: int) -> None:
        super().__init__(target, lattice, device, memory)
        self._bands = stencil_bands(target.case.time.frequency.size)
        self._kept: dict[int, Stencil] = {}
        self._memory_lock = threading.Lock()

    @classmethod
    def method(cls, case: Case, component: str) -> str:
        return "mann"

    @classmethod
    def working_bytes(cls, case: Case, lattice: Lattice) -> int:
        # Without aliases there are ninefold fewer samples, but sixteenfold more wavenumbers.
        ny, nz = (2 * n + _MOST_EXTRA_WAVENUMBERS for n in (lattice.ny, lattice.nz))
        return _STENCIL_BYTES_A_MODE * ny * nz

    def fill(self, planes: Array, seed: int, progress: ProgressFn) -> list[Repair]:
        device = self.device

        def fill_block(task: tuple[Stencil, slice]) -> int:
            stencil, block = task
            bins = stencil.bins[block]
            noise = [
                draw_phasors(device, (seed, index), bins, stencil.noise_count, planes.dtype)
                for index in range(3)
            ]
            for index, made in enumerate(stencil.colour(block, noise)):
                device.store(planes, (index, slice(int(bins[0]), int(bins[-1]) + 1)), made)
            return int(bins[-1])

        stencils = list(device.map(self._stencil, range(len(self._bands))))
        size = _NUMBERS_A_MODE * planes.dtype.itemsize
        tasks = [(s, b) for s in stencils for b in device.blocks(s.bins.size, size * s.noise_count)]
        for last in device.map(fill_block, tasks):
            progress((last + 1) / planes.shape[1])
        return []

    def forget(self) -> None:
        self._kept, self.memory = {}, 0

    def _stencil(self, band: int) -> Stencil:
        if (stencil := self._kept.get(band)) is None:
            stencil = Stencil(self.target, self.lattice, self.device, self._bands[band])
            with self._memory_lock:
                if stencil.nbytes <= self.memory:
                    self._kept[band], self.memory = stencil, self.memory - stencil.nbytes
        return stencil
