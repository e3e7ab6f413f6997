"""The passes over every sample that measuring a field takes. They run on the host."""

import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.kernels import compiled
from tidesynth.kernels.device import Device

# Above this, an array is not worth holding on to.
_LARGEST_KEPT = 1 << 28
_kept = threading.local()


def scratch(shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    """This thread's one work array. Faulting in fresh pages takes as long as filling them."""
    array = getattr(_kept, "array", None)
    if array is None or (array.shape, array.dtype) != (shape, dtype):
        array = np.empty(shape, dtype)
        _kept.array = array if array.nbytes <= _LARGEST_KEPT else None
    return array


def row_series(device: Device, velocity: Floats, row: int) -> Floats:
    """A copy of one row of (component, time, z, y), as (component, y, time)."""
    wide = velocity[:, :, row]
    if not (device.has_loops(wide.dtype) and wide.strides[2] == wide.itemsize):
        # Two copies are faster than one, which would stride through the whole field.
        return wide.copy().transpose(0, 2, 1).copy()
    series = np.empty(wide.transpose(0, 2, 1).shape, np.float32)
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
) -> dict[int, NDArray[Any]]:
    """By lag, the mean in each band of conj(series) times the series that far after it.

    ``transform`` is (group, series, bin), and each result is (group, series less lag, band).
    """
    points, counts = transform.shape[1], np.diff(edges)
    if device.has_loops(transform.real.dtype):
        sums = compiled.lagged_products(transform, lags, edges)
        return {lag: sums[:, n, : points - lag] / counts for n, lag in enumerate(lags)}
    bands = np.split(transform[..., edges[0] : edges[-1]], edges[1:-1] - edges[0], axis=-1)
    return {
        lag: np.stack([np.vecdot(b[:, : points - lag], b[:, lag:]) for b in bands], -1) / counts
        for lag in lags
    }
