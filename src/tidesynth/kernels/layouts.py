"""Three ways to lay out a grid's coherence matrix as diagonal blocks.

Along evenly spaced columns coherence depends only on the lag, so the matrix is block-Toeplitz.
Circulant embedding (Wood and Chan 1994; Dietrich and Newsam 1997) continues the columns into a
ring. The larger matrix is block-circulant, and a Fourier transform makes it block-diagonal.

Each layout turns coherence into blocks, and the blocks' roots into a map from independent
noise to a coherent plane of points. docs/method.md compares them.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.roots import NUGGET, cholesky

CoherenceFn: TypeAlias = Callable[[Floats, Floats, Floats, Floats], Array]
"""Root coherence on the device, from broadcast host arrays: frequency, dy, z1 and z2."""

Reach: TypeAlias = tuple[int, int]
"""The furthest lateral and vertical lags, in nodes, at which coherence counts."""

UNLIMITED = 1 << 30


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

    def row_pairs(self, by_separation: bool, reach: int) -> tuple[Floats, Floats, NDArray[np.intp]]:
        """The heights of each distinct pair of rows up to ``reach`` apart, and which of them
        serves rows j + d and j, as (d, j).
        """
        z = self.z
        apart, lower = np.indices((min(reach + 1, self.nz), self.nz))
        if by_separation:
            return np.full(len(apart), z[0]), z[: len(apart)], apart
        exists = lower + apart < self.nz
        which = np.cumsum(exists).reshape(exists.shape) - 1
        return z[lower[exists]], z[(lower + apart)[exists]], which


@dataclass(frozen=True)
class CirculantEmbedding:
    """The circulant embedding of one axis: ``points`` nodes continued into a ring of ``2 half``.

    A symmetric circulant matrix has cosines and sines for eigenvectors, and the cosine transform
    of its first row for eigenvalues. If none is negative, noise made on the ring has exactly the
    wanted coherence at every lag on the grid up to ``half``. Longer lags wrap round, so ``half``
    may be under ``points - 1`` only where coherence has died out.
    """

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
        """The cosine transform (wavenumber, lag), from the first row to the eigenvalues."""
        return np.cos(self._angles(self.half + 1)) * (2 * self.half * self.weights)

    @cached_property
    def to_lags(self) -> Floats:
        """Its inverse (lag, wavenumber), for every lag on the grid."""
        return np.cos(self._angles(self.points)).T * self.weights

    @cached_property
    def modes(self) -> Floats:
        """The eigenvectors (2 (half + 1), node): a cosine and a sine for each wavenumber."""
        angles = self._angles(self.points)
        waves = np.stack([np.cos(angles), np.sin(angles)], axis=1)
        waves[[0, -1], 1] = 0.0
        return (waves * np.sqrt(self.weights)[:, None, None]).reshape(-1, self.points)

    @cached_property
    def nonzero_modes(self) -> NDArray[np.intp]:
        return np.delete(np.arange(2 * self.half + 2), [1, 2 * self.half + 1])

    @cached_property
    def compiled_modes(self) -> compiled.Modes:
        return compiled.Modes(self.modes[self.nonzero_modes])

    def _angles(self, count: int) -> Floats:
        return np.outer(np.arange(self.half + 1), np.arange(count)) * (math.pi / self.half)


embedding_of = lru_cache(maxsize=512)(CirculantEmbedding)


class Layout(ABC):
    """Arrays have frequency first. A *table* is the model at the lags that the layout uses."""

    noise_count: int
    """Phasors that one frequency takes."""
    draws = False
    """Whether its compiled loop takes noise that is still to be drawn."""
    entries: int
    """The size, for one frequency, of the arrays that factorising and colouring work on."""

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
        """For each frequency, the largest error in coherence on the grid that the roots give.

        The layout must have been made with ``UNLIMITED`` reach.
        """

    def factorise(self, table: Array, dtype: DTypeLike) -> tuple[Array, NDArray[np.bool_]]:
        """Packed Cholesky factors, and on the host which frequencies have one."""
        roots, passed = cholesky(self.device, self.blocks(table))
        return self.pack(roots, dtype), passed

    def pack(self, roots: Array, dtype: DTypeLike) -> Array:
        """The roots as :meth:`colour` takes them."""
        return self.device.xp.swapaxes(roots, 2, 3).astype(dtype, order="C")

    @abstractmethod
    def colour(self, packed: Array, noise: Array, out: Array) -> Array:
        """Noise (frequency, part, noise_count) to a coherent (frequency, part, nz, ny).

        Compiled loops return it in ``out``, unless that is ``None``.
        """


class _RowPairLayout(Layout):
    def __init__(self, device: Device, lattice: Lattice, by_separation: bool, reach: int) -> None:
        super().__init__(device, lattice)
        self._z1, self._z2, self._which = lattice.row_pairs(by_separation, reach)

    def _table_at(self, lags: Floats, coherence: CoherenceFn, frequency: Floats) -> Array:
        dy = lags[:, None] * self.lattice.dy
        return coherence(frequency[:, None, None], dy, self._z1, self._z2)

    @cached_property
    def _square(self) -> Array:
        """Which pair serves rows i and j; one past the last if they are out of reach."""
        i, j = np.indices((self.lattice.nz, self.lattice.nz))
        apart, last = np.abs(i - j), len(self._which) - 1
        within = self._which[np.minimum(apart, last), np.minimum(i, j)]
        return self.device.constant(np.where(apart <= last, within, self._z1.size))

    def _squares(self, table: Array) -> Array:
        xp = self.device.xp
        return xp.concatenate([table, xp.zeros((*table.shape[:2], 1))], axis=2).take(
            self._square, axis=2
        )


class DenseLayout(_RowPairLayout):
    """The whole matrix as one block. Always holds; costs (ny nz)^3 a frequency."""

    def __init__(self, device: Device, lattice: Lattice, by_separation: bool) -> None:
        super().__init__(device, lattice, by_separation, lattice.nz)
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

    def colour(self, packed: Array, noise: Array, out: Array) -> Array:
        return (noise @ packed[:, 0]).reshape(len(noise), -1, self.lattice.nz, self.lattice.ny)


class RingLayout(_RowPairLayout):
    """Circulant embedding of the columns alone, so coherence may vary with height.

    On a ring of M the matrix is block-circulant, and splits into M / 2 + 1 blocks of nz x nz.
    Costs M nz^3 a frequency.
    """

    def __init__(
        self, device: Device, lattice: Lattice, by_separation: bool, half: int, reach: Reach
    ) -> None:
        super().__init__(device, lattice, by_separation, reach[1])
        self._embedding, self._lags = embedding_of(lattice.ny, half), slice(reach[0] + 1)
        self.noise_count = 2 * (half + 1) * lattice.nz
        self.entries, self.embeddings = (half + 1) * lattice.nz**2, (self._embedding,)

    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        return self._table_at(self._embedding.lags[self._lags], coherence, frequency)

    def _by_wavenumber(self, table: Array) -> Array:
        return self.device.constant(self._embedding.to_wavenumbers[:, self._lags]) @ table

    def blocks(self, table: Array) -> Array:
        return self._squares(self._by_wavenumber(table))

    def weights(self) -> Floats:
        return self._embedding.weights

    def misfit(self, roots: Array, table: Array) -> Array:
        xp, (count, blocks, nz, _) = self.device.xp, roots.shape
        products = (roots @ xp.swapaxes(roots, 2, 3)).reshape(count, blocks, nz * nz)
        implied = (self.device.constant(self._embedding.to_lags) @ products).reshape(
            count, -1, nz, nz
        )
        return xp.abs(implied - self._squares(table[:, : self.lattice.ny])).max(axis=(1, 2, 3))

    def colour(self, packed: Array, noise: Array, out: Array) -> Array:
        count, parts, nz = len(noise), noise.shape[1], self.lattice.nz
        by_mode = noise.reshape(count, parts, -1, 2, nz) @ packed[:, None]
        by_row = self.device.xp.swapaxes(by_mode.reshape(count, parts, -1, nz), 2, 3)
        return by_row @ self.device.put(self._embedding.modes, noise.dtype)


class BandedRingLayout(RingLayout):
    """The same embedding with a compiled banded Cholesky: M nz reach^2 a frequency.

    It colours only with its own Cholesky factors; a repair's roots need the plain ring.
    """

    def __init__(
        self, device: Device, lattice: Lattice, by_separation: bool, half: int, reach: Reach
    ) -> None:
        super().__init__(device, lattice, by_separation, half, reach)
        self.entries, self.draws = (half + 1) * self._which.size // 2, True

    def factorise(self, table: Array, dtype: DTypeLike) -> tuple[Array, NDArray[np.bool_]]:
        return compiled.banded_cholesky(self._by_wavenumber(table), self._which, NUGGET)

    def colour(self, packed: Array, noise: Array, out: Array) -> Array:
        return compiled.colour_ring(packed, noise, self._embedding.compiled_modes, out)


class PlaneLayout(Layout):
    """Circulant embedding of columns and rows, on a torus.

    The matrix is block-circulant with circulant blocks, so the transform gives its eigenvalues and
    nothing is factorised. Holds when coherence depends on the separation alone (is stationary).
    """

    def __init__(
        self, device: Device, lattice: Lattice, half_y: int, half_z: int, reach: Reach
    ) -> None:
        super().__init__(device, lattice)
        self._y, self._z = embedding_of(lattice.ny, half_y), embedding_of(lattice.nz, half_z)
        self.embeddings = self._y, self._z
        self._across, self._up = (slice(lags + 1) for lags in reach)
        self.noise_count, self.draws = 4 * half_y * half_z, True
        self.entries = self.noise_count // (3 if device.has_loops(np.float32) else 1)

    def table(self, coherence: CoherenceFn, frequency: Floats) -> Array:
        bottom = np.array([self.lattice.bottom])
        dy = self._y.lags[self._across, None] * self.lattice.dy
        dz = self._z.lags[self._up] * self.lattice.dz
        return coherence(frequency[:, None, None], dy, bottom, bottom + dz)

    def blocks(self, table: Array) -> Array:
        """In order of z wavenumber, and then of y."""
        across = self.device.constant(self._y.to_wavenumbers[:, self._across].T)
        up = self.device.constant(self._z.to_wavenumbers[:, self._up])
        return (up @ (self.device.xp.swapaxes(table, 1, 2) @ across)).reshape(len(table), -1, 1, 1)

    def factorise(self, table: Array, dtype: DTypeLike) -> tuple[Array, NDArray[np.bool_]]:
        xp, spectrum = self.device.xp, self.blocks(table)
        spectrum += NUGGET
        passed = self.device.get(spectrum.reshape(len(table), -1).min(axis=1) > 0)
        return xp.sqrt(xp.abs(self.pack(spectrum, dtype))), passed

    def weights(self) -> Floats:
        return np.outer(self._z.weights, self._y.weights).ravel()

    def misfit(self, roots: Array, table: Array) -> Array:
        put = self.device.constant
        spectrum = self.device.xp.swapaxes(self.pack(roots * roots, float), 1, 2)
        implied = put(self._y.to_lags) @ spectrum @ put(self._z.to_lags.T)
        on_grid = table[:, : self.lattice.ny, : self.lattice.nz]
        return self.device.xp.abs(implied - on_grid).max(axis=(1, 2))

    def pack(self, roots: Array, dtype: DTypeLike) -> Array:
        """(frequency, z wavenumber, y wavenumber)."""
        return roots.reshape(len(roots), self._z.half + 1, self._y.half + 1).astype(dtype)

    def colour(self, packed: Array, noise: Array, out: Array) -> Array:
        # At these sizes a product with the wanted rows of the transform beats an FFT.
        if self.device.has_loops(packed.dtype):
            return compiled.colour_plane(
                packed, noise, self._y.compiled_modes, self._z.compiled_modes, out
            )
        across, up = (
            self.device.put(axis.modes[axis.nonzero_modes], noise.dtype)
            for axis in (self._y, self._z)
        )
        of_mode = (
            self._z.nonzero_modes[:, None] // 2 * (self._y.half + 1) + self._y.nonzero_modes // 2
        )
        roots = packed.reshape(len(packed), 1, -1).take(self.device.put(of_mode.ravel()), axis=2)
        by_column = (noise * roots).reshape(-1, len(across)) @ across
        return up.T @ by_column.reshape(len(noise), noise.shape[1], len(up), -1)
