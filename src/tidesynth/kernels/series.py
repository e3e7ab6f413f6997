"""From coherent unit phasors to velocity, in place, a patch of points at a time.

One array (component, row, z, y) holds first the Fourier coefficients, with rows 2k and 2k + 1
the real and imaginary parts at frequency k, and then the time series. So a field needs no more
memory than its own size.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Array, Device
from tidesynth.kernels.to_time import TimePlan, time_plan, to_time

Patch = tuple[slice, slice, slice]
"""Components, rows and columns."""

# Coefficients and series; on the GPU also the upload, cuFFT's own copy and its work area.
_CPU_COPIES, _GPU_COPIES = 2, 5
# Rows to transpose at once; three times faster than all, which thrashes the CPU's cache.
_TILE = 256
_POINTS_A_TASK = 256


def coefficient_rows(steps: int) -> int:
    return 2 * (steps // 2 + 1)


def sparse_series(coefficients: Array, bins: Array, steps: int, precision: DTypeLike) -> Array:
    """On the host: the sum of X exp(2 pi i (bin + 1) t / steps) and its conjugate, time last."""
    kind = np.result_type(precision, np.complex64)
    whole = np.zeros((*coefficients.shape[:-1], steps // 2 + 1), kind)
    whole[..., bins + 1] = coefficients * steps  # norm="forward" would work in float64
    return np.fft.irfft(whole, steps)


def continued(series: Array, steps: int, xp: Any = np) -> Array:
    """The first ``steps`` of a periodic series, time last, going round again if it is shorter."""
    if steps > series.shape[-1]:
        series = xp.concatenate([series] * -(-steps // series.shape[-1]), axis=-1)
    return series[..., :steps]


def mix_components(device: Device, planes: Array, shares: Floats) -> None:
    """Multiply (component, ..., z, y) in place by lower triangular ``shares`` (z, 3, 3)."""
    if not np.tril(shares, -1).any():
        return
    on = Device(threads=device.threads) if isinstance(planes, np.ndarray) else device
    by_row = on.put(np.moveaxis(shares, 0, 2)[..., None], planes.dtype)

    def mix(block: slice) -> None:
        for last in (2, 1):
            mixed = planes[last, block]
            mixed *= by_row[last, last]
            for source in np.flatnonzero(shares[:, last, :last].any(axis=0)).tolist():
                mixed += by_row[last, source] * planes[source, block]

    list(on.map(mix, on.blocks(planes.shape[1], 4 * planes[:, 0].nbytes)))


def _rows_last(device: Device, patch: Array) -> Array:
    """A copy of (component, row, z, y) as (component, z, y, row), on the device."""
    turned = device.put(patch).transpose(0, 2, 3, 1)
    if device.is_gpu:
        return turned.copy(order="C")
    copy = np.empty(turned.shape, dtype=turned.dtype)
    if device.has_loops(patch.dtype):
        for wide, series in _matrices(patch, copy):
            compiled.transpose(wide, series, to_series=True)
        return copy
    for start in range(0, turned.shape[3], _TILE):
        copy[..., start : start + _TILE] = turned[..., start : start + _TILE]
    return copy


def _matrices(patch: Array, series: Array) -> Iterator[tuple[Array, Array]]:
    """Matching views (time, point) and (point, time). A patch is one row, or whole rows."""
    for wide, part in zip(patch, series, strict=True):
        flat = wide.reshape(len(wide), -1)
        assert np.may_share_memory(flat, wide)
        yield flat, part.reshape(-1, len(wide))


def _mean_squares(device: Device, series: Array) -> Array:
    if device.has_loops(series.dtype):
        return compiled.mean_squares(series)
    return (series * series).mean(axis=3)


@dataclass(frozen=True, kw_only=True)
class InverseTransform:
    """What turns unit phasors into velocity. Arrays are on the device, in the field's type."""

    synthesised_steps: int
    steps: int
    """Those over which each point has its mean and sigma."""
    record_steps: int
    """Those that are delivered."""
    amplitude: Array
    """(component, z, 1, row): steps sqrt(S df / 2), zero for the mean and Nyquist's frequency."""
    exact_sigma: Array | None
    """(component, z, 1): the sigma to force on every point."""
    mean_speed: Array
    """(z, 1, 1)."""
    rotation: Array | None
    """(3, 3, z, 1, 1): from flow-aligned axes to the grid's."""
    gain: Array | None = None
    """(z, y): a steady factor on the turbulence, after any scaling."""
    modulations: Sequence[Callable[[slice, slice], Floats]] = ()
    """Factors (z, y, time) on the host for a patch's turbulence."""

    def patches(self, device: Device, store: Array) -> list[Patch]:
        """Whole rows of the grid where they fit in a block, and else parts of a row."""
        _, length, nz, ny = store.shape
        tied = self.modulations or self.rotation is not None
        together = 3 if tied else 1
        if self._compiled_plan(device, store) and not self.modulations:
            # It needs no copies, so patches only share out the work.
            run = max(1, min(_POINTS_A_TASK // ny, -(-nz * 3 // (2 * together * device.threads))))
            starts = product(range(0, 3, together), range(0, nz, run))
            return [(slice(c, c + together), slice(z, z + run), slice(0, ny)) for c, z in starts]
        copies = (_GPU_COPIES if device.is_gpu else _CPU_COPIES) + (self.rotation is not None)
        point_bytes = together * copies * length * store.dtype.itemsize
        if not device.is_gpu:
            # Fewer columns than this would waste most of each cache line read.
            point_bytes = min(point_bytes, device.block_bytes // min(ny, 16))
        columns = np.array_split(np.arange(ny), len(device.blocks(ny, point_bytes)))
        return [
            (slice(first, first + together), rows, slice(int(run[0]), int(run[-1]) + 1))
            for first in range(0, 3, together)
            for rows in device.blocks(nz, ny * point_bytes)
            for run in columns
        ]

    def fluctuations(self, device: Device, store: Array, patch: Patch) -> Array:
        """(component, z, y, time), along the mean flow. The store is left as it is."""
        components, rows, columns = patch
        phasors = _rows_last(device, store[components, : self.amplitude.shape[3], rows, columns])
        phasors *= self.amplitude[components, rows]
        coefficients = phasors.view(np.result_type(phasors.dtype, np.complex64))
        # With norm="forward", NumPy would work in float64, five times slower.
        series = device.xp.fft.irfft(coefficients, n=self.synthesised_steps)
        series = continued(series, self.record_steps, device.xp)
        for factor in self.modulations:
            series *= device.put(factor(rows, columns), series.dtype)
        if self.modulations or self.steps < self.synthesised_steps:
            series -= series[..., : self.steps].mean(axis=3, keepdims=True)
        return series

    def finish(self, device: Device, store: Array, patch: Patch) -> tuple[Floats, Floats | None]:
        """Turn one patch into velocity.

        Returns its flow-aligned variance (component, z, y), and the least u (z, y) if it holds u.
        """
        xp, (components, rows, columns) = device.xp, patch
        if plan := self._compiled_plan(device, store):
            return self._finish_compiled(plan, store, patch)
        series = self.fluctuations(device, store, patch)
        variance = _mean_squares(device, series[..., : self.steps])
        if self.exact_sigma is not None:
            gain = self.exact_sigma[components, rows] / xp.sqrt(xp.maximum(variance, 1e-36))
            series *= gain[..., None]
            variance = _mean_squares(device, series[..., : self.steps])
        if self.gain is not None:
            series *= self.gain[rows, columns, None]
            variance = variance * self.gain[rows, columns] ** 2
        if components.start == 0:
            series[0] += self.mean_speed[rows]
        if self.rotation is not None:
            turn = self.rotation[:, :, rows]
            series = turn[:, 0] * series[0] + turn[:, 1] * series[1] + turn[:, 2] * series[2]
        where = (components, slice(self.record_steps), rows, columns)
        if device.has_loops(series.dtype):
            for wide, part in _matrices(store[where], series):
                compiled.transpose(wide, part, to_series=False)
        else:
            device.store(store, where, series.transpose(0, 3, 1, 2))
        least = device.get(series[0].min(axis=2)) if components.start == 0 else None
        return device.get(variance), least

    def _compiled_plan(self, device: Device, store: Array) -> TimePlan | None:
        if not device.has_loops(store.dtype):
            return None
        return time_plan(self.synthesised_steps, self.steps, self.record_steps)

    def _finish_compiled(
        self, plan: TimePlan, store: Array, patch: Patch
    ) -> tuple[Floats, Floats | None]:
        components, rows, columns = patch
        factors, holds_u = (
            [factor(rows, columns) for factor in self.modulations],
            not components.start,
        )
        variance, least = to_time(
            plan,
            store[components, :, rows, columns],
            self.amplitude[components, rows, 0],
            centre=bool(factors) or self.steps < self.synthesised_steps,
            factor=reduce(np.multiply, factors) if factors else None,
            sigma=None if self.exact_sigma is None else self.exact_sigma[components, rows],
            gain=1.0 if self.gain is None else self.gain[rows, columns],
            mean_speed=self.mean_speed[rows, 0] if holds_u else 0.0,
            rotation=None if self.rotation is None else self.rotation[:, :, rows, 0],
        )
        return variance, least if holds_u else None
