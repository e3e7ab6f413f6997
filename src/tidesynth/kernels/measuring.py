"""The passes over every sample that measuring a field takes. They run on the host."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Device
from tidesynth.kernels.recycling import recycled


def row_series(device: Device, velocity: Floats, row: int) -> Floats:
    """A copy of one row of (component, time, z, y), as (component, y, time)."""
    wide = velocity[:, :, row]
    if not (device.has_loops(wide.dtype) and wide.strides[2] == wide.itemsize):
        # Two copies are faster than one, which would stride through the whole field.
        return wide.copy().transpose(0, 2, 1).copy()
    series = recycled(wide.transpose(0, 2, 1).shape, np.float32)
    for component in zip(wide, series, strict=True):
        compiled.transpose(*component, to_series=True)
    return series


def centre(device: Device, series: Floats) -> Floats:
    """Take out each series' mean, in place. Gives it and moments 2, 3 and 4 on a first axis."""
    if device.has_loops(series.dtype):
        return np.moveaxis(compiled.centre(series), -1, 0)
    mean = series.mean(axis=-1, dtype=float)
    series -= mean[..., None].astype(series.dtype)
    squares = series * series
    sums = np.vecdot(series, series), np.vecdot(squares, series), np.vecdot(squares, squares)
    return np.array([mean, *(each / series.shape[-1] for each in sums)])


def shapes(device: Device, series: Floats, still: int) -> Floats:
    """On a first axis: the least and greatest value, the mean and the largest square of the
    second differences, and whether the series stands still through any block of ``still`` steps.
    """
    if device.has_loops(series.dtype):
        return np.moveaxis(compiled.shapes(series, still), -1, 0)
    slope = np.diff(series)
    squares, blocks = np.square(np.diff(slope)), slope.shape[-1] // still
    moves = (slope[..., : blocks * still] != 0).reshape(*slope.shape[:-1], blocks, still)
    stands = ~moves.any(axis=-1).all(axis=-1)
    return np.array(
        [series.min(axis=-1), series.max(axis=-1), squares.mean(-1), squares.max(-1), stands], float
    )


def lagged_products(
    device: Device, transform: NDArray[Any], lags: list[int], edges: NDArray[np.intp]
) -> NDArray[Any]:
    """The sum over each band of conj(series) times the series that is ``lag`` further on.

    From (group, series, bin) to (group, lag, series, band); zero where there is no such series.
    """
    if device.has_loops(transform.real.dtype):
        return compiled.lagged_products(transform, lags, edges)
    groups, points, _ = transform.shape
    sums = np.zeros((groups, len(lags), points, edges.size - 1), complex)
    for band, part in enumerate(np.split(transform, edges, axis=-1)[1:-1]):
        for n, lag in enumerate(lags):
            sums[:, n, : points - lag, band] = np.vecdot(part[:, : points - lag], part[:, lag:])
    return sums
