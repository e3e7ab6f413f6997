"""From coherent unit phasors to velocity, in place, a patch of points at a time.

One array (component, row, z, y) holds first the Fourier coefficients, with rows 2k and 2k + 1
the real and imaginary parts at frequency k, and then the time series. So a field needs no more
memory than its own size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.fourier import to_time

Patch = tuple[slice, slice]

# Three components, as coefficients and as series, with temporaries.
_COPIES = 8
# Rows to transpose at once; three times faster than all, which thrashes the CPU's cache.
_TILE = 256


def coefficient_rows(steps: int) -> int:
    return 2 * (steps // 2 + 1)


def split_into_patches(device: Device, store: Array) -> list[Patch]:
    """Whole rows of the grid where they fit in a block, and else parts of a row."""
    _, length, nz, ny = store.shape
    point_bytes = _COPIES * length * store.dtype.itemsize
    if not device.is_gpu:
        # Fewer columns than this would waste most of each cache line read.
        point_bytes = min(point_bytes, device.block_bytes // min(ny, 16))
    columns = np.array_split(np.arange(ny), len(device.blocks(ny, point_bytes)))
    return [
        (rows, slice(int(run[0]), int(run[-1]) + 1))
        for rows in device.blocks(nz, ny * point_bytes)
        for run in columns
    ]


def _rows_last(device: Device, patch: Array) -> Array:
    """A copy of (component, row, z, y) as (component, z, y, row), on the device."""
    turned = device.put(patch).transpose(0, 2, 3, 1)
    if device.is_gpu:
        return turned.copy(order="C")
    copy = np.empty(turned.shape, dtype=turned.dtype)
    for start in range(0, turned.shape[3], _TILE):
        copy[..., start : start + _TILE] = turned[..., start : start + _TILE]
    return copy


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What turns unit phasors into velocity. Arrays are on the device, in the field's type."""

    synthesised_steps: int
    steps: int
    amplitude: Array
    """(component, z, 1, row): sqrt(S df / 2), zero for the mean and Nyquist's frequency."""
    shares: Array | None
    """(component, source, z, 1, 1): each component's shares of the phasors up to its own."""
    exact_sigma: Array | None
    """(component, z, 1): the sigma to force on every point."""
    mean_speed: Array
    """(z, 1, 1)."""
    rotation: Array | None
    """(3, 3, z, 1, 1): from flow-aligned axes to the grid's."""
    bursts: Callable[[slice, slice], NDArray[Any]] | None = None
    """A factor (z, y, time) on the host for a patch's turbulence."""

    def fluctuations(self, device: Device, store: Array, patch: Patch) -> Array:
        """(component, z, y, time), along the mean flow. The store is left as it is."""
        rows, columns = patch
        phasors = _rows_last(device, store[:, :, rows, columns])
        if self.shares is not None:
            for last in (2, 1):
                phasors[last] *= self.shares[last, last, rows]
                for source in range(last):
                    phasors[last] += self.shares[last, source, rows] * phasors[source]
        phasors *= self.amplitude[:, rows]
        coefficients = phasors.view(np.result_type(phasors.dtype, np.complex64))
        series = to_time(device, coefficients, self.synthesised_steps)[..., : self.steps]
        if self.bursts:
            series *= device.put(self.bursts(rows, columns), series.dtype)
        if self.bursts or self.steps < self.synthesised_steps:
            series -= series.mean(axis=3, keepdims=True)
        return series

    def finish(self, device: Device, store: Array, patch: Patch) -> NDArray[Any]:
        """Turn one patch into velocity; return its flow-aligned variance (component, z, y)."""
        xp, (rows, columns) = device.xp, patch
        series = self.fluctuations(device, store, patch)
        variance = (series * series).mean(axis=3)
        if self.exact_sigma is not None:
            gain = self.exact_sigma[:, rows] / xp.sqrt(xp.maximum(variance, 1e-36))
            series *= gain[..., None]
            variance = (series * series).mean(axis=3)
        series[0] += self.mean_speed[rows]
        if self.rotation is not None:
            turn = self.rotation[:, :, rows]
            series = turn[:, 0] * series[0] + turn[:, 1] * series[1] + turn[:, 2] * series[2]
        where = (slice(None), slice(self.steps), rows, columns)
        device.store(store, where, series.transpose(0, 3, 1, 2))
        return device.get(variance)
