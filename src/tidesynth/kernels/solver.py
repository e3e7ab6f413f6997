"""Factors of the coherence matrix at every frequency, by the cheapest layout that is accurate.

The shortest circulant embedding (ring) is tried first, and padded while it is not positive
definite. Failing that come an approximate embedding, the dense Cholesky factor, and a repair.

Which layout a frequency gets depends on the coherence, the lattice and the frequencies alone,
never on the device or its block size. That is what makes a seed one field everywhere.
"""

import math
from collections.abc import Generator, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.interpolation import NODES, Interpolant
from tidesynth.kernels.layouts import (
    UNLIMITED,
    BandedRingLayout,
    CoherenceFn,
    DenseLayout,
    Lattice,
    Layout,
    PlaneLayout,
    Reach,
    RingLayout,
)
from tidesynth.kernels.phases import draw_phasors, drawn
from tidesynth.kernels.roots import nearest_valid_roots

Method: TypeAlias = Literal["plane", "ring", "dense"]
Bins: TypeAlias = NDArray[np.intp]

TOLERANCE = 1e-3
"""No entry of the implied coherence matrix is further than this from a valid model's."""

# A short ring swaps one negligible value for another, so twice this must be within tolerance.
_NEGLIGIBLE = 4e-4
# Leaving out coherence below this moves no float32 field by more than its rounding.
_NOTHING = 1e-9
_EMBEDDING_GROWTH = (1.25, 1.5, 2, 3, 5)
_REPAIR_GROWTH = (1.5, 3, 6)
_ACCEPTED = 0.9 * TOLERANCE
# A repair larger than this is the model's doing, not a short ring's.
_LARGEST_EMBEDDING_ERROR = 0.1
LARGEST_DENSE_FALLBACK = 2500
_CORNER = 12
# Float64 copies of the blocks that are alive at once, with the model's temporaries.
_BYTES_PER_ENTRY = 40
_BAND_RATIO = 1.2
_FEWEST_BANDS = 32


@dataclass(frozen=True)
class Factor:
    """Makes noise coherent at some frequencies. With no layout, points are independent."""

    bins: Bins
    lattice: Lattice
    layout: Layout | None = None
    packed: Array = None
    misfit: Floats | None = None
    """Where the matrix had to be changed, the largest change at each frequency."""

    @property
    def noise_count(self) -> int:
        return self.layout.noise_count if self.layout else self.lattice.ny * self.lattice.nz

    @property
    def nbytes(self) -> int:
        return self.packed.nbytes if self.layout else 0

    def colour(self, noise: Array, out: Array = None) -> Array:
        """Noise (frequency, part, noise_count) to a coherent (frequency, part, nz, ny).

        The result may be ``out``, where writing there saves a copy.
        """
        if self.layout is None:
            return noise.reshape(len(noise), -1, self.lattice.nz, self.lattice.ny)
        return self.layout.colour(self.packed, noise, out)

    def fill(self, device: Device, planes: Array, stream: tuple[int, int]) -> None:
        """Draw and colour this factor's frequencies of ``planes`` (frequency, part, nz, ny)."""
        if device.has_loops(planes.dtype) and (self.layout is None or self.layout.draws):
            noise = drawn(stream, self.bins, self.noise_count)
            if self.layout is None:
                compiled.phasors(noise, planes)
            else:
                self.layout.colour(self.packed, noise, planes)
            return
        given = draw_phasors(device, stream, self.bins, self.noise_count, planes.dtype)
        self.colour_into(device, planes, given)

    def colour_into(self, device: Device, planes: Array, noise: Array) -> None:
        """Fill this factor's frequencies of ``planes`` (frequency, part, nz, ny)."""
        first, last = int(self.bins[0]), int(self.bins[-1])
        if last - first + 1 == self.bins.size:
            out = planes[first : last + 1]
            if (made := self.colour(noise, out)) is not out:
                device.store(out, ..., made)
        else:
            where = self.bins if isinstance(planes, np.ndarray) else device.put(self.bins)
            device.store(planes, where, self.colour(noise))


def split_into_bands(count: int) -> list[Bins]:
    """Runs of frequency indices that share a ring length: narrow where coherence changes fast."""
    bands, start, widest = [], 0, max(32, count // _FEWEST_BANDS)
    while start < count:
        width = max(8, min(math.ceil(start * (_BAND_RATIO - 1)), widest))
        bands.append(np.arange(start, min(start + width, count)))
        start += width
    return bands


def working_bytes(method: Method, ny: int, nz: int) -> int:
    """The memory that factorising one frequency can take, on the longest ring in common use."""
    points = ny * nz
    if method == "dense":
        return _BYTES_PER_ENTRY * points**2
    return _BYTES_PER_ENTRY * (2 * ny * nz**2 if method == "ring" else 36 * points)


@dataclass(frozen=True, kw_only=True)
class Solver:
    """Factorises one coherence on one lattice."""

    device: Device
    lattice: Lattice
    frequency: Floats
    coherence: CoherenceFn
    envelope: CoherenceFn | None
    """A bound on the coherence's magnitude that never rises with frequency, if one is known."""
    falls: bool
    """Whether the envelope is tight enough to size the rings."""
    by_separation: bool
    """Whether coherence depends on two heights only through their difference."""
    method: Method
    dtype: DTypeLike
    smooth: bool = False
    """Whether coherence has no kink in frequency, so that its factors can be interpolated."""

    def factorise(self, band: Bins) -> Iterator[Factor]:
        """Factors that cover each frequency index of the band once, a block at a time."""
        reach, support = self._reach(band)
        if reach == (0, 0):
            for block in self.device.blocks(band.size, 16 * self.lattice.ny * self.lattice.nz):
                yield Factor(band[block], self.lattice)
            return
        ladder = self._ladder(reach, support)
        shortest = next(ladder)
        if self.smooth and (yield from self._interpolated(shortest, band)):
            return
        for layout in chain([shortest], ladder):
            failed = []
            for bins in self._blocks_of(band, layout):
                factor, rest = self._attempt(layout, bins)
                failed.append(rest)
                if factor:
                    yield factor
            band = np.concatenate(failed)
            if not band.size:
                return
        yield from self._last_resort(band)

    def _interpolated(self, layout: Layout, band: Bins) -> Generator[Factor, None, bool]:
        """The whole band's factors from a few, if that changes them by no more than rounding."""
        if band.size < 2 * NODES or self.method == "dense" or np.dtype(self.dtype) != np.float32:
            return False
        curve = Interpolant(self.device, self.frequency[band])
        blocks = self.device.blocks(NODES, _BYTES_PER_ENTRY * layout.entries)
        found = []
        for block in blocks:
            packed, passed = layout.factorise(
                layout.table(self.coherence, curve.nodes[block]), self.dtype
            )
            if not passed.all():
                return False
            found.append(packed)
        if not curve.has_converged(values := self.device.xp.concatenate(found)):
            return False
        for bins in self._blocks_of(band, layout):
            yield Factor(bins, self.lattice, layout, curve.at(self.frequency[bins], values))
        return True

    @property
    def _sides(self) -> tuple[int, int]:
        return self.lattice.ny, self.lattice.nz

    def _reach(self, band: Bins) -> list[Reach]:
        """How far coherence matters to the tolerance, and how far it is there at all."""
        if not self.envelope:
            return self._furthest(self.coherence, band, (self.lattice.ny - 1, UNLIMITED))
        reach, support = self._furthest(self.envelope, band[:1], (self.lattice.ny - 1, UNLIMITED))
        return [reach if self.falls else self._furthest(self.coherence, band, reach)[0], support]

    def _furthest(self, coherence: CoherenceFn, bins: Bins, within: Reach) -> list[Reach]:
        """The last lags that are above negligible, and above nothing, at any of the bins."""
        lattice, xp = self.lattice, self.device.xp
        z1, z2, _ = lattice.row_pairs(self.by_separation, within[1])
        dy = np.arange(within[0] + 1)[:, None] * lattice.dy
        probes, largest = self.frequency[bins, None, None], xp.zeros((dy.size, z1.size))
        for block in self.device.blocks(len(probes), _BYTES_PER_ENTRY * largest.size):
            largest = xp.maximum(largest, xp.abs(coherence(probes[block], dy, z1, z2)).max(axis=0))
        across, up = (self.device.get(largest.max(axis=axis)) for axis in (1, 0))
        apart = np.rint((z2 - z1) / lattice.dz)
        return [
            (int(np.flatnonzero(across >= level)[-1]), int(apart[up >= level].max()))
            for level in (_NEGLIGIBLE, _NOTHING)
        ]

    def _ladder(self, reach: Reach, support: Reach) -> Iterator[Layout]:
        """Layouts to try in turn. An embedding is padded only if coherence outreaches the grid."""
        sides = list(zip(self._sides, reach, strict=True))
        shortest = [min(n - 1, math.ceil((n + lags) / 2)) for n, lags in sides]
        rungs = [shortest] + [
            [
                self._grown(n, growth) if lags == n - 1 else half
                for (n, lags), half in zip(sides, shortest, strict=True)
            ]
            for growth in _EMBEDDING_GROWTH
        ]
        used = {"dense": 0, "ring": 1, "plane": 2}[self.method]
        across, up = (
            UNLIMITED if lags == n - 1 else lags
            for n, lags in zip(self._sides, support, strict=True)
        )
        ring = BandedRingLayout if self.device.has_loops(self.dtype) else RingLayout
        for halves in {tuple(rung[:used]): rung for rung in rungs}.values():
            yield self._layout(halves, (across, up), ring)

    @staticmethod
    def _grown(points: int, growth: float) -> int:
        return math.ceil(growth * (points - 1))

    def _layout(self, halves: list[int], reach: Reach, ring: type[RingLayout]) -> Layout:
        if self.method == "plane":
            return PlaneLayout(self.device, self.lattice, halves[0], halves[1], reach)
        if self.method == "ring":
            return ring(self.device, self.lattice, self.by_separation, halves[0], reach)
        return DenseLayout(self.device, self.lattice, self.by_separation)

    def _blocks_of(self, bins: Bins, layout: Layout) -> list[Bins]:
        blocks = self.device.blocks(bins.size, _BYTES_PER_ENTRY * layout.entries)
        return [bins[block] for block in blocks]

    def _attempt(self, layout: Layout, bins: Bins) -> tuple[Factor | None, Bins]:
        """A factor for the frequencies that have one in this layout, and those that do not."""
        table = layout.table(self.coherence, self.frequency[bins])
        packed, passed = layout.factorise(table, self.dtype)
        return self._factor(layout, bins, packed, passed), bins[~passed]

    def _factor(
        self, layout: Layout, bins: Bins, packed: Array, keep: NDArray[np.bool_]
    ) -> Factor | None:
        if not keep.any():
            return None
        if not keep.all():
            packed = packed.take(self.device.put(np.flatnonzero(keep)), axis=0)
        return Factor(bins[keep], self.lattice, layout, packed)

    def _last_resort(self, band: Bins) -> Iterator[Factor]:
        """Take the nearest correlation matrix, on longer embeddings while they may be at fault."""
        earlier = np.full(self.frequency.size, np.inf)
        for growth in _REPAIR_GROWTH:
            halves = [self._grown(n, growth) for n in self._sides]
            layout = self._layout(halves, (UNLIMITED, UNLIMITED), RingLayout)
            weights, unsettled = self.device.constant(layout.weights()), [band[:0]]
            for bins in self._blocks_of(band, layout):
                table = layout.table(self.coherence, self.frequency[bins])
                roots = nearest_valid_roots(self.device, layout.blocks(table), weights)
                misfit = self.device.get(layout.misfit(roots, table))
                shrinking = misfit < np.minimum(0.7 * earlier[bins], _LARGEST_EMBEDDING_ERROR)
                retry = shrinking & (misfit > _ACCEPTED) & (growth != _REPAIR_GROWTH[-1])
                retry &= self.method != "dense"
                earlier[bins] = misfit
                unsettled.append(bins[retry])
                repaired = ~retry
                for factor in self._dense_factors(bins[repaired & (misfit > _ACCEPTED)]):
                    repaired &= ~np.isin(bins, factor.bins)
                    yield factor
                if repair := self._factor(layout, bins, layout.pack(roots, self.dtype), repaired):
                    yield replace(repair, misfit=misfit[repaired])
            band = np.concatenate(unsettled)

    def _dense_factors(self, bins: Bins) -> Iterator[Factor]:
        """Exact factors where they exist. A corner of the grid rules most out cheaply."""
        if self.method == "dense" or math.prod(self._sides) > LARGEST_DENSE_FALLBACK:
            return
        ny, nz = (min(n, _CORNER) for n in self._sides)
        corner = DenseLayout(self.device, replace(self.lattice, ny=ny, nz=nz), self.by_separation)
        whole = DenseLayout(self.device, self.lattice, self.by_separation)
        for block in self._blocks_of(bins, corner):
            hopeful = np.setdiff1d(block, self._attempt(corner, block)[1])
            for few in self._blocks_of(hopeful, whole):
                if factor := self._attempt(whole, few)[0]:
                    yield factor
