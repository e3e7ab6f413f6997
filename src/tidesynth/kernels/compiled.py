"""Calls into loops.c. Each gives what its array twin does, to rounding, and releases the GIL."""

import ctypes
from functools import cache
from importlib import util
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Singles: TypeAlias = NDArray[np.float32]


_REVISION = 2


@cache
def library() -> ctypes.CDLL | None:
    """``None`` where the package was installed without GCC or Clang, or the build is stale."""
    if not (built := util.find_spec("tidesynth.kernels._loops")):
        return None
    try:
        loops = ctypes.CDLL(built.origin)
        return loops if ctypes.c_int.in_dll(loops, "revision").value == _REVISION else None
    except (OSError, ValueError):
        return None


def _call(name: str, *arguments: Any) -> None:
    getattr(library(), name)(*map(_for_c, arguments))


def _for_c(argument: NDArray[Any] | int | float) -> Any:
    if isinstance(argument, np.ndarray):
        return ctypes.c_void_p(argument.ctypes.data)
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_ssize_t(argument)


def _whole(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    return np.ascontiguousarray(array, dtype)


def _row_stride(matrix: Singles) -> int:
    assert matrix.dtype == np.float32 and (matrix.strides[1] == 4 or matrix.shape[1] == 1)
    return matrix.strides[0] // 4


def _padded(count: int) -> int:
    return -(-count // 16) * 16


def _scratch(arrays: int, size: int) -> Singles:
    """Zeros whose rows start on cache lines."""
    size = _padded(size)
    room = np.zeros(arrays * size + 16, np.float32)
    return room[-room.ctypes.data % 64 // 4 :][: arrays * size].reshape(arrays, size)


def _planes(out: Singles | None, shape: tuple[int, ...]) -> Singles:
    out = np.empty(shape, np.float32) if out is None else out
    assert out.shape == shape and out.dtype == np.float32 and out.flags.c_contiguous
    return out


class Modes:
    """A ring's modes (mode, node), in the order in which the loops read them."""

    def __init__(self, modes: NDArray[Any]) -> None:
        self.count, self.nodes = modes.shape
        fours = np.pad(modes, [(0, 0), (0, 3)])[
            :, : (min(self.nodes - 1, self.count // 4) + 4) // 4 * 4
        ]
        tiles = _whole(fours.reshape(self.count, -1, 4).swapaxes(0, 1))
        self.arguments = (tiles, self.count // 2, self.nodes)


def phasors(levels: NDArray[np.uint16], count: int) -> Singles:
    """Cosines and sines (bin, 2, count) of each bin's first ``count`` levels of 65536."""
    assert count <= levels.shape[1]
    out = np.empty((len(levels), 2, count), np.float32)
    _call("phasors", _whole(levels, np.uint16), levels.shape[1], len(levels), count, out)
    return out


def transpose(wide: Singles, series: Singles, *, to_series: bool) -> None:
    """Copy between (time, point) and (point, time)."""
    assert wide.shape == series.shape[::-1]
    _call("transpose", wide, _row_stride(wide), series, _row_stride(series), *wide.shape, to_series)


def colour_plane(
    roots: Singles, noise: Singles, across: Modes, up: Modes, out: Singles | None
) -> Singles:
    """``roots`` is (bin, z wavenumber, y wavenumber)."""
    bins, parts, count = noise.shape
    assert roots.shape == (bins, up.count // 2 + 1, across.count // 2 + 1)
    assert count == across.count * up.count
    out = _planes(out, (bins, parts, up.nodes, across.nodes))
    rings = (*across.arguments, *up.arguments)
    scratch = _scratch(2, _padded(across.count) * _padded(up.count))
    _call("colour_plane", _whole(roots), _whole(noise), bins, parts, *rings, *scratch, out)
    return out


def banded_cholesky(
    values: NDArray[Any], which: NDArray[np.intp], nugget: float
) -> tuple[Singles, Any]:
    """Factors (bin, block, diagonal, padded row), and which bins have one for every block.

    ``values`` is (bin, block, pair); ``which`` is the pair at each (diagonal, column).
    """
    (bins, blocks, pairs), (diagonals, size) = values.shape, which.shape
    assert which.max() < pairs and diagonals <= size
    out = np.zeros((bins, blocks, diagonals, _padded(size)), np.float32)
    passed, work = np.ones((bins, blocks), bool), _scratch(1, 8 * which.size)
    matrices = (_whole(values, float), bins * blocks, pairs, _whole(which, np.intp), *which.shape)
    _call("banded_cholesky", *matrices, nugget, work, out, passed)
    return out, passed.all(axis=1)


def colour_ring(factors: Singles, noise: Singles, across: Modes, out: Singles | None) -> Singles:
    """``factors`` come from :func:`banded_cholesky`."""
    (bins, parts, count), diagonals = noise.shape, factors.shape[2]
    nz = count // (across.count + 2)
    assert factors.shape == (bins, across.count // 2 + 1, diagonals, _padded(nz))
    out = _planes(out, (bins, parts, nz, across.nodes))
    sizes, scratch = (
        (bins, parts, *across.arguments, nz),
        _scratch(3, (across.count + 4) * _padded(nz)),
    )
    _call("colour_ring", _whole(factors), diagonals, _whole(noise), *sizes, *scratch, out)
    return out


def mean_squares(series: Singles) -> Singles:
    """Along the last axis."""
    rows, out = series.reshape(-1, series.shape[-1]), np.empty(series.shape[:-1], np.float32)
    _call("mean_squares", rows, _row_stride(rows), *rows.shape, out)
    return out


def quantise(velocity: Singles, zero: Singles, gain: Singles) -> NDArray[np.int16]:
    """round(gain (velocity - zero)) as (time, ..., 3), from (3, time, ...) and (3, ...)."""
    assert len(velocity) == len(gain) == 3 and zero.shape == velocity[:, 0].shape
    out = np.empty((*velocity.shape[1:], 3), np.int16)
    sizes = (len(out), zero[0].size)
    _call("quantise", *map(_whole, velocity), *sizes, _whole(zero), _whole(gain), out)
    return out


def dequantise(counts: NDArray[np.int16], zero: Singles, step: Singles, out: Singles) -> None:
    """zero + step counts, from interleaved components into ``out`` (3, ...)."""
    assert counts.size == out.size and out.dtype == np.float32 and out[0].flags.c_contiguous
    _call("dequantise", _whole(counts, np.int16), out[0].size, _whole(zero), _whole(step), *out)


def centre(series: Singles) -> NDArray[np.float64]:
    out, times = np.empty((*_planes(series, series.shape).shape[:-1], 4)), series.shape[-1]
    _call("centre", series, series.size // times, times, out)
    return out


def shapes(series: Singles, still: int) -> NDArray[np.float64]:
    out, times = np.empty((*series.shape[:-1], 5)), series.shape[-1]
    assert times > 2 and still > 0
    _call("shapes", _whole(series), series.size // times, times, still, out)
    return out


def lagged_products(transform: Any, lags: list[int], edges: NDArray[np.intp]) -> NDArray[Any]:
    (groups, points, bins), strides = transform.shape, transform.strides
    assert transform.dtype == np.complex64 and strides[2] == 8
    assert edges[-1] <= bins and min(lags) >= 0
    out = np.zeros((groups, len(lags), points, edges.size - 1), complex)
    layout = groups, strides[0] // 4, points, strides[1] // 4
    lists = np.array(lags, np.intp), len(lags), _whole(edges, np.intp), edges.size - 1
    _call("lagged_products", transform, *layout, *lists, out)
    return out
