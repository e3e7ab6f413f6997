"""The tensor's Cholesky factors on a plane of wavenumbers, for a band of frequencies."""

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.kernels.cuda.colouring import sum_waves
from tidesynth.kernels.cuda.phases import Phases
from tidesynth.kernels.cuda.tensor import Eddies, tensor_factors
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.solver import Bins
from tidesynth.models.tensors import (
    ENTRIES,
    LargeEddies,
    entry_of,
    inverse_speeds,
    large_eddy_levels,
    large_eddy_share,
    whole_tensor,
)
from tidesynth.synth.mann.wavenumbers import graded_wavenumbers, with_aliases
from tidesynth.target.target import Target

# Below the tensor's peak, shear makes the factors change faster with k1.
_KNOTS, _KNOTS_BELOW_PEAK = 4, 8
# A sharp cut at Nyquist's wavenumber makes coherence ring far beyond the grid.
_CUT_PADDING = 4
# On a GPU: two parts of three components, and of one summed across.
_NUMBERS_A_MODE = 8


class Stencil:
    """Turns three planes of noise into coherent u, v and w on the lattice.

    The factors are worked out at a few values of k1, and are cubic in log k1 between them.
    """

    def __init__(self, target: Target, lattice: Lattice, device: Device, bins: Bins) -> None:
        assert target.tensor is not None
        case, tensor = target.case, target.tensor
        self.bins, self._device = bins, device
        self._put = partial(device.put, dtype=case.synthesis.precision)
        k1 = tensor.wavenumber(case.time.frequency[bins])
        knots, self._between = _knots(k1)

        y, z = lattice.y / tensor.length, lattice.z / tensor.length
        subgrid = tensor.keys.subgrid
        spacings = (
            (lattice if subgrid else case.grid).dy / tensor.length,
            lattice.dz / tensor.length,
        )
        extents = np.array([np.ptp(y), np.ptp(z)])
        if not subgrid:
            extents = _CUT_PADDING * (extents + 3 * np.array(spacings))
        gamma, large = tensor.keys.gamma, tensor.keys.large_eddies
        widest = max(large.stretch, 1) if large else 1
        k2, widths = graded_wavenumbers(extents[0], spacings[0], k1[0], widest)
        k3, heights = graded_wavenumbers(extents[1], spacings[1], k1[0])
        k3, heights = np.append(-k3, k3), np.tile(heights, 2)
        across, up = (k2, np.diag(widths)), (k3, np.diag(heights))
        if subgrid:
            broadest = max(1, k1[-1], 2 * np.pi / min(spacings))
            across = with_aliases(k2, widths, spacings[0], broadest)
            up = with_aliases(k3, heights, spacings[1], broadest, shift=gamma)

        # Each k2 stands for -k2 too, as a cosine and a sine with the same factor.
        if device.is_gpu:
            tables, precision = (
                (inverse_speeds(), _populations(large, knots)),
                case.synthesis.precision,
            )
            self._factors = tensor_factors(device, knots, across, up, gamma, *tables, precision)
        else:
            energy = [
                up[1] @ whole_tensor(k, across[0], up[0][:, None], gamma, large) @ across[1].T
                for k in knots
            ]
            self._factors = self._put(np.tile([_unit_factor(each) for each in energy], 2))
        self.noise_count = 2 * k2.size * k3.size
        self._waves = [
            tuple(map(self._put, _planar_waves(np.outer(k2, y), np.outer(z, k3), lateral)))
            for lateral in (False, True)
        ]

    @property
    def nbytes(self) -> int:
        return self._factors.nbytes

    def colour(self, block: slice, noise: list[Array]) -> Iterator[Array]:
        """Each component (bin, part, z, y), from three (bin, part, noise_count)."""
        count = len(noise[0])
        factors = self._put(self._between[block]) @ self._factors.reshape(len(self._factors), -1)
        factors = factors.reshape(count, len(ENTRIES), 1, self.noise_count)
        for index, name in enumerate(COMPONENTS):
            mixed = factors[:, entry_of(name, "u")] * noise[0]
            for source in range(1, index + 1):
                mixed += factors[:, entry_of(name, COMPONENTS[source])] * noise[source]
            across, up = self._waves[name == "v"]
            by_column = mixed.reshape(-1, len(across)) @ across
            planes = up @ by_column.reshape(count, up.shape[1], -1)
            yield planes.reshape(count, 2, -1, planes.shape[2])

    def fill(self, store: Array, streams: Array) -> None:
        """This band of a store (seed, component, row, z, y) on the GPU."""
        device, (phases, between) = self._device, self._on_card
        each = _NUMBERS_A_MODE * len(store) * self.noise_count * store.dtype.itemsize
        for block in device.blocks(self.bins.size, each):
            noise = phases.draw_coloured(streams, block, self._factors, between)
            for index, name in enumerate(COMPONENTS):
                waves = self._waves[name == "v"]
                sum_waves(device, store, index, phases.bins[block], noise[index], *waves)

    @cached_property
    def _on_card(self) -> tuple[Phases, Array]:
        between = self._put(np.ascontiguousarray(self._between))
        return Phases(self._device, self.bins, self.noise_count), between


def _populations(large: LargeEddies | None, k1: Floats) -> list[Eddies]:
    found = [Eddies(1.0, 1.0, np.ones(len(ENTRIES)), np.ones(k1.size))]
    if large:
        sizes = float(large.scale), float(large.stretch)
        found.append(Eddies(*sizes, large_eddy_levels(large), large_eddy_share(k1)))
    return found


def _knots(k1: Floats) -> tuple[Floats, Floats]:
    """Chebyshev's points in log k1, and weights (k1, knot) that interpolate between them."""
    count = _KNOTS if k1[0] > 1 else _KNOTS_BELOW_PEAK
    if k1.size <= count:
        return k1, np.eye(k1.size)
    middle, half = np.log(k1[0] * k1[-1]) / 2, np.log(k1[-1] / k1[0]) / 2
    points = np.polynomial.chebyshev.chebpts1(count)
    weights = np.vander((np.log(k1) - middle) / half, count) @ np.linalg.inv(np.vander(points))
    return np.exp(middle + half * points), weights


def _unit_factor(energy: Floats) -> Floats:
    """Lower Cholesky factors (entry, k3, k2), scaled to give each component unit variance."""
    uu, uv, vv, uw, vw, ww = energy
    # Continuity leaves a wavenumber's matrix all but singular.
    least = 1e-12 * (uu + vv + ww)
    a = np.sqrt(np.maximum(uu, least))
    b, d = uv / a, uw / a
    c = np.sqrt(np.maximum(vv - b * b, least))
    e = (vw - b * d) / c
    f = np.sqrt(np.maximum(ww - d * d - e * e, 0))
    u, v, w = (math.sqrt(part.sum()) for part in (uu, vv, ww))
    return np.array([a / u, b / v, c / v, d / w, e / w, f / w])


def _planar_waves(across: Floats, up: Floats, lateral: bool) -> tuple[Floats, Floats]:
    """Real matrices for the sums over k2 and k3, from the phases (k2, y) and (z, k3).

    The ``lateral`` component is odd in k2, so it is a quarter of a wave out of step.
    """
    across, up = across - lateral * np.pi / 2, up + lateral * np.pi / 2
    cos, sin = np.cos(up), np.sin(up)
    return np.vstack([np.cos(across), np.sin(across)]), np.block([[cos, sin], [-sin, cos]])
