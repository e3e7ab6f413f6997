"""Factors across a band of frequencies, from a few: Chebyshev interpolation (Trefethen 2013)."""

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Array, Device

NODES = 7
# About the rounding of a float32 factor, whose largest entries are near one.
_CONVERGED = 4e-7
_ANGLES = np.pi * np.arange(NODES) / (NODES - 1)


class Interpolant:
    """Through values at Chebyshev's points, which include both ends of the band."""

    def __init__(self, device: Device, frequency: Floats) -> None:
        self._device, self._ends = device, frequency[[0, -1]]
        self.nodes: Floats = self._ends.mean() - np.ptp(self._ends) / 2 * np.cos(_ANGLES)

    def has_converged(self, values: Array) -> bool:
        """Whether the last of the polynomial's terms is lost in rounding."""
        xp, flat = self._device.xp, values.reshape(NODES, -1)
        last = np.linalg.inv(self._terms(self.nodes))[-1]
        size = xp.abs(self._device.put(last, values.dtype) @ flat).max()
        return bool(self._device.get(size) <= _CONVERGED)

    def at(self, frequency: Floats, values: Array) -> Array:
        weights = self._terms(frequency) @ np.linalg.inv(self._terms(self.nodes))
        found = self._device.put(weights, values.dtype) @ values.reshape(NODES, -1)
        return found.reshape(len(frequency), *values.shape[1:])

    def _terms(self, frequency: Floats) -> Floats:
        place = (frequency - self._ends.mean()) / (np.ptp(self._ends) / 2)
        return np.cos(np.arccos(place.clip(-1, 1))[:, None] * np.arange(NODES))
