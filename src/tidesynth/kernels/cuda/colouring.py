"""Filling a store (seed, component, row, z, y) with coherent phasors, for several seeds at once."""

from collections.abc import Sequence

import numpy as np

from tidesynth.kernels.cuda.phases import Phases
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import PlaneLayout, RingLayout
from tidesynth.kernels.solver import Factor

# Two parts, of the noise and of what is made from it.
_NUMBERS_A_MODE = 4


class Colouring:
    """A factor made ready for the kernels, for the components that share it."""

    def __init__(self, device: Device, factor: Factor, components: Sequence[int]) -> None:
        self._device, self._layout = device, factor.layout
        self._phases = Phases(device, factor.bins, factor.noise_count)
        self._chosen = device.card.constant(components, np.int64)
        self.nbytes = factor.nbytes + self._phases.nbytes
        if factor.layout is None:
            return
        self._roots = device.xp.ascontiguousarray(factor.packed)
        modes = []
        if isinstance(factor.layout, PlaneLayout):
            modes = [axis.modes[axis.nonzero_modes] for axis in factor.layout.embeddings]
        elif isinstance(factor.layout, RingLayout):
            modes = [axis.modes for axis in factor.layout.embeddings]
        self._modes = [device.card.constant(each, self._roots.dtype) for each in modes]

    def fill(self, store: Array, streams: Array) -> None:
        phases, (seeds, _, rows, nz, ny), dtype = self._phases, store.shape, store.dtype
        each = _NUMBERS_A_MODE * seeds * len(self._chosen) * phases.count * dtype.itemsize
        for block in self._device.blocks(len(phases.bins), each):
            bins, on_torus = phases.bins[block], isinstance(self._layout, PlaneLayout)
            roots = self._roots[block] if self._layout else None
            noise = phases.draw(streams, self._chosen, block, dtype, roots if on_torus else None)
            if on_torus:
                across, up = self._modes
                by_column = noise.reshape(-1, len(across)) @ across
                left, right = (up, 0, 1, nz), (by_column, len(up) * ny)
                _sum_modes(self._device, store, self._chosen, bins, 2, left, right, len(up))
                continue
            if self._layout:
                noise = self._times_roots(noise, roots)
            if isinstance(self._layout, RingLayout):
                (modes,) = self._modes
                left, right = (noise, phases.count, 1, nz), (modes, 0)
                _sum_modes(self._device, store, self._chosen, bins, 2, left, right, len(modes))
            else:
                where = self._chosen, len(self._chosen), bins, len(bins), rows, store
                launch = self._device.card.launch
                launch("colouring.place_planes", dtype, noise.size, noise, nz * ny, *where)

    def _times_roots(self, noise: Array, roots: Array) -> Array:
        (bins, blocks, size, _), out = roots.shape, self._device.xp.empty(noise.shape, noise.dtype)
        sizes = bins, blocks, self._phases.count // (blocks * size), size
        launch = self._device.card.launch
        launch("colouring.colour_blocks", out.dtype, out.size, noise, roots, *sizes, out)
        return out


def sum_waves(
    device: Device,
    store: Array,
    component: int,
    bins: Array,
    noise: Array,
    across: Array,
    up: Array,
) -> None:
    """One component from noise (seed, bin, part, k3, k2), by ``up`` (part and z, part and k3)."""
    by_column, terms = noise.reshape(-1, len(across)) @ across, up.shape[1]
    left, right = (up, 0, terms, 1), (by_column, terms * store.shape[4])
    chosen = device.card.constant([component], np.int64)
    _sum_modes(device, store, chosen, bins, 1, left, right, terms)


def _sum_modes(
    device: Device,
    store: Array,
    chosen: Array,
    bins: Array,
    parts: int,
    left: tuple[Array, int, int, int],
    right: tuple[Array, int],
    terms: int,
) -> None:
    """``left`` and ``right`` come with their strides."""
    seeds, _, rows, nz, ny = store.shape
    device.card.launch(
        "colouring.sum_modes",
        store.dtype,
        seeds * len(chosen) * len(bins) * 2 * nz * ny,
        *(*left, *right, terms, parts, nz, ny),
        *(chosen, len(chosen), bins, len(bins), rows, store),
    )
