"""Three ways to lay out a grid's coherence matrix as diagonal blocks.

Each layout turns coherence into blocks, and the blocks' roots into a map from independent
noise to a coherent plane of points. docs/method.md derives them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.kernels.device import Array, Device

Floats: TypeAlias = NDArray[np.floating[Any]]

CoherenceFn: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Array]
"""Root coherence on the device, from broadcast host arrays: frequency, dy, z1 and z2."""


@dataclass(frozen=True, kw_only=True)
class Lattice:
    """Evenly spaced columns and rows."""

    ny: int
    nz: int
    dy: float
    dz: float
    bottom: float

    @property
    def z(self) -> Floats:
        return self.bottom + np.arange(self.nz) * self.dz

    @property
    def y(self) -> Floats:
        return (np.arange(self.ny) - (self.ny - 1) / 2) * self.dy

    def row_pairs(self, by_separation: bool) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The heights of each distinct pair of rows, and which of them serves rows i and j."""
        rows, z = np.arange(self.nz), self.z
        if by_separation:
            return np.full(self.nz, z[0]), z, np.abs(rows[:, None] - rows)
        upper, lower = np.tril_indices(self.nz)
        which = np.empty((self.nz, self.nz), dtype=np.intp)
        which[upper, lower] = which[lower, upper] = np.arange(upper.size)
        return z[lower], z[upper], which


@dataclass(frozen=True)
class Ring:
    """``points`` nodes in a line, continued into a ring of ``2 half``."""

    points: int
    half: int

    @cached_property
    def lags(self) -> Floats:
        """The distance, in nodes, at which to take the model for each lag round the ring.

        Lags that the grid does not have are free. Easing them to a halt removes the kink at the
        far side, which would need a ring tens of times longer when coherence outreaches the grid.
        """
        lags, spare = np.arange(self.half + 1.0), self.half - (self.points - 1)
        return lags - np.maximum(lags - (self.points - 1), 0) ** 2 / (2 * max(spare, 1))

    @cached_property
    def weights(self) -> Floats:
        """The share of the ring's modes that each wavenumber stands for."""
        return np.concatenate([[1.0], np.full(self.half - 1, 2.0), [1.0]]) / (2 * self.half)

    @cached_property
    def to_wavenumbers(self) -> Floats:
        """The cosine transform (wavenumber, lag)."""
        return np.cos(self._angles(self.half + 1)) * (2 * self.half * self.weights)

    @cached_property
    def to_lags(self) -> Floats:
        """Its inverse (lag, wavenumber), for every lag on the grid."""
        return np.cos(self._angles(self.points)).T * self.weights

    @cached_property
    def modes(self) -> Floats:
        """A cosine and a sine for each wavenumber, at each node: (2 (half + 1), node)."""
        angles = self._angles(self.points)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        waves[[0, -1], 1] = 0.0
        return (waves * np.sqrt(self.weights)[:, None, None]).reshape(-1, self.points)

    @cached_property
    def nonzero_modes(self) -> NDArray[np.intp]:
        return np.delete(np.arange(2 * self.half + 2), [1, 2 * self.half + 1])

    def _angles(self, count: int) -> Floats:
        return np.outer(np.arange(self.half + 1), np.arange(count)) * (math.pi / self.half)


ring_of = lru_cache(maxsize=512)(Ring)


class Layout(ABC):
    """Arrays have frequency first. A *table* is the model at the lags that the layout uses."""

    noise_count: int
    """Phasors that one frequency takes."""
    entries: int
    """Numbers in one frequency's blocks."""

    def __init__(self, device: Device, lattice: Lattice) -> None:
        self.device = device
        self.lattice = lattice

    @abstractmethod
    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        """The model, as (frequency, lateral lag, pair of rows)."""

    @abstractmethod
    def blocks(self, table: Array) -> Array:
        """(frequency, block, n, n)."""

    @abstractmethod
    def weights(self) -> Floats:
        """Each block's share of a point's variance."""

    @abstractmethod
    def misfit(self, roots: Array, table: Array) -> Array:
        """For each frequency, the largest error in coherence on the grid that the roots give."""

    def pack(self, roots: Array, dtype: DTypeLike) -> Array:
        """The roots as :meth:`colour` takes them."""
        return self.device.xp.swapaxes(roots, 2, 3).astype(dtype, order="C")

    @abstractmethod
    def colour(self, packed: Array, noise: Array) -> Array:
        """Noise (frequency, part, noise_count) to a coherent (frequency, part, nz, ny)."""


class _RowPairLayout(Layout):
    def __init__(self, device: Device, lattice: Lattice, by_separation: bool) -> None:
        super().__init__(device, lattice)
        self._z1, self._z2, self._which = lattice.row_pairs(by_separation)

    def _table_at(self, lags: Floats, coherence: CoherenceFn, frequency: Floats) -> Array:
        dy = lags[:, None] * self.lattice.dy
        return coherence(frequency[:, None, None], dy, self._z1, self._z2)

    def _squares(self, table: Array) -> Array:
        return table.take(self.device.put(self._which), axis=2)


class DenseLayout(_RowPairLayout):
    """The whole matrix as one block. Always holds; costs (ny nz)^3 a frequency."""

    def __init__(self, device: Device, lattice: Lattice, by_separation: bool) -> None:
        super().__init__(device, lattice, by_separation)
        self.noise_count = lattice.ny * lattice.nz
        self.entries = self.noise_count**2

    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        return self._table_at(np.arange(float(self.lattice.ny)), coherence, frequency)

    def blocks(self, table: Array) -> Array:
        columns = np.arange(self.lattice.ny)
        lag = self.device.put(np.abs(columns[:, None] - columns))
        by_column = self._squares(table).take(lag, axis=1)
        return by_column.transpose(0, 3, 1, 4, 2).reshape(-1, 1, self.noise_count, self.noise_count)

    def weights(self) -> Floats:
        return np.ones(1)

    def misfit(self, roots: Array, table: Array) -> Array:
        xp = self.device.xp
        return xp.abs(roots @ xp.swapaxes(roots, 2, 3) - self.blocks(table)).max(axis=(1, 2, 3))

    def colour(self, packed: Array, noise: Array) -> Array:
        return (noise @ packed[:, 0]).reshape(len(noise), -1, self.lattice.nz, self.lattice.ny)


class RingLayout(_RowPairLayout):
    """Columns on a ring of M: M / 2 + 1 blocks of nz x nz. Costs M nz^3 a frequency."""

    def __init__(self, device: Device, lattice: Lattice, by_separation: bool, half: int) -> None:
        super().__init__(device, lattice, by_separation)
        self._ring = ring_of(lattice.ny, half)
        self.noise_count = 2 * (half + 1) * lattice.nz
        self.entries = (half + 1) * lattice.nz**2

    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        return self._table_at(self._ring.lags, coherence, frequency)

    def blocks(self, table: Array) -> Array:
        return self._squares(self.device.put(self._ring.to_wavenumbers) @ table)

    def weights(self) -> Floats:
        return self._ring.weights

    def misfit(self, roots: Array, table: Array) -> Array:
        xp, (count, blocks, nz, _) = self.device.xp, roots.shape
        products = (roots @ xp.swapaxes(roots, 2, 3)).reshape(count, blocks, nz * nz)
        implied = (self.device.put(self._ring.to_lags) @ products).reshape(count, -1, nz, nz)
        return xp.abs(implied - self._squares(table[:, : self.lattice.ny])).max(axis=(1, 2, 3))

    def colour(self, packed: Array, noise: Array) -> Array:
        count, parts, nz = len(noise), noise.shape[1], self.lattice.nz
        by_mode = noise.reshape(count, parts, -1, 2, nz) @ packed[:, None]
        by_row = self.device.xp.swapaxes(by_mode.reshape(count, parts, -1, nz), 2, 3)
        return by_row @ self.device.put(self._ring.modes, noise.dtype)


class PlaneLayout(Layout):
    """Rings in both directions, so the blocks are scalars and nothing is factorised.

    Holds when coherence depends on the separation alone.
    """

    def __init__(self, device: Device, lattice: Lattice, half_y: int, half_z: int) -> None:
        super().__init__(device, lattice)
        self._y, self._z = ring_of(lattice.ny, half_y), ring_of(lattice.nz, half_z)
        self.noise_count = self.entries = 4 * half_y * half_z

    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        bottom = np.array([self.lattice.bottom])
        dy, dz = self._y.lags[:, None] * self.lattice.dy, self._z.lags * self.lattice.dz
        return coherence(frequency[:, None, None], dy, bottom, bottom + dz)

    def blocks(self, table: Array) -> Array:
        put = self.device.put
        spectrum = put(self._y.to_wavenumbers) @ table @ put(self._z.to_wavenumbers.T)
        return spectrum.reshape(len(table), -1, 1, 1)

    def weights(self) -> Floats:
        return np.outer(self._y.weights, self._z.weights).ravel()

    def misfit(self, roots: Array, table: Array) -> Array:
        put = self.device.put
        spectrum = (roots * roots).reshape(table.shape)
        implied = put(self._y.to_lags) @ spectrum @ put(self._z.to_lags.T)
        on_grid = table[:, : self.lattice.ny, : self.lattice.nz]
        return self.device.xp.abs(implied - on_grid).max(axis=(1, 2))

    def pack(self, roots: Array, dtype: DTypeLike) -> Array:
        rows, columns = self._z.nonzero_modes // 2, self._y.nonzero_modes // 2
        of_mode: NDArray[Any] = (rows[:, None] + columns * (self._z.half + 1)).ravel()
        return roots.reshape(len(roots), -1).astype(dtype).take(self.device.put(of_mode), axis=1)

    def colour(self, packed: Array, noise: Array) -> Array:
        # At these sizes a product with the wanted rows of the transform beats an FFT.
        across, up = (
            self.device.put(ring.modes[ring.nonzero_modes], noise.dtype)
            for ring in (self._y, self._z)
        )
        by_column = (noise * packed[:, None]).reshape(-1, len(across)) @ across
        return up.T @ by_column.reshape(len(noise), noise.shape[1], len(up), -1)
