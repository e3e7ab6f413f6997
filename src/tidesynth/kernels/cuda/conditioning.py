"""Making a store's phasors pass through given values, on the GPU."""

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.conditioning import Conditioner
from tidesynth.kernels.cuda.phases import Phases
from tidesynth.kernels.device import Array, Device


class Kriging:
    """For a run of frequencies from ``first_bin``. Nothing in it depends on the seed."""

    def __init__(
        self,
        device: Device,
        conditioner: Conditioner,
        first_bin: int,
        frequency: Floats,
        wanted: Floats,
        to_nodes: Array,
    ) -> None:
        """``to_nodes`` is the coherence (frequency, point, node), on the device."""
        self._device, self._first_bin = device, first_bin
        self._near = device.card.constant(conditioner.neighbours, np.int64)
        weights = np.ascontiguousarray(conditioner.miss_weights(frequency, wanted), complex)
        self._weights = device.put(weights.view(float))
        self._to_nodes = device.xp.ascontiguousarray(to_nodes)
        self._phases = Phases(device, first_bin + np.arange(frequency.size), wanted.shape[1])
        self.nbytes: int = weights.nbytes + to_nodes.nbytes + self._phases.nbytes

    def apply(self, store: Array, first_component: int, streams: Array, stream: int) -> None:
        card, (seeds, _, rows, nz, ny) = self._device.card, store.shape
        (bins, givens, nodes), chosen = self._to_nodes.shape, card.constant([stream], np.int64)
        noise = self._phases.draw(streams, chosen, slice(None), store.dtype)
        misses = self._device.xp.empty((seeds, bins, givens, 2), float)
        where = store, first_component, self._first_bin, bins, rows, nz * ny
        card.launch(
            "conditioning.weigh_misses",
            store.dtype,
            seeds * bins * givens,
            *(*where, self._near, len(self._near), noise, givens, self._weights, misses),
        )
        card.launch(
            "conditioning.spread_misses",
            store.dtype,
            seeds * bins * nodes,
            *(*where, nodes, misses, givens),
            *(self._to_nodes.view(float), self._to_nodes.dtype.itemsize // 8),
        )
