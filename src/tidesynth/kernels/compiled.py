"""Calls into the loops. Each gives what its array twin does, to rounding, and releases the GIL."""

import ctypes
import math
from dataclasses import dataclass
from functools import cache
from importlib import util
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

from tidesynth.kernels.recycling import recycled

Singles: TypeAlias = NDArray[np.float32]


_REVISION = 3


@cache
def library() -> ctypes.CDLL | None:
    """``None`` where the package was installed without a compiler, or the build is stale."""
    plain = _load("_loops")
    if plain and hasattr(plain, "has_avx2") and plain.has_avx2():
        return _load("_loops_avx2") or plain
    return plain


def _load(name: str) -> ctypes.CDLL | None:
    if not (built := util.find_spec(f"tidesynth.kernels.{name}")):
        return None
    try:
        loops = ctypes.CDLL(built.origin)
        return loops if ctypes.c_int.in_dll(loops, "revision").value == _REVISION else None
    except (OSError, ValueError):
        return None


def call(name: str, *arguments: Any) -> None:
    getattr(library(), name)(*map(_for_c, arguments))


def address(array: NDArray[Any] | None) -> int:
    return 0 if array is None else array.__array_interface__["data"][0]


def _for_c(argument: NDArray[Any] | int | float | None) -> Any:
    if argument is None or isinstance(argument, np.ndarray):
        return ctypes.c_void_p(address(argument))
    return ctypes.c_double(argument) if isinstance(argument, float) else ctypes.c_ssize_t(argument)


def contiguous(array: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
    return np.ascontiguousarray(array, dtype)


def _row_stride(matrix: Singles) -> int:
    assert matrix.dtype == np.float32 and (matrix.strides[1] == 4 or matrix.shape[1] == 1)
    return matrix.strides[0] // 4


def _padded(count: int) -> int:
    return -(-count // 16) * 16


def scratch_rows(arrays: int, size: int) -> Singles:
    """Zeros whose rows start on cache lines."""
    size = _padded(size)
    room = np.zeros(arrays * size + 16, np.float32)
    return room[-address(room) % 64 // 4 :][: arrays * size].reshape(arrays, size)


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
        tiles = contiguous(fours.reshape(self.count, -1, 4).swapaxes(0, 1))
        self.arguments = (tiles, self.count // 2, self.nodes)


@dataclass(frozen=True)
class Drawn:
    """Noise that the loops draw as they go: unit phasors at these rising frequency indices."""

    stream: tuple[int, int]
    """The generator's state at index zero, and its increment."""
    bins: NDArray[np.intp]
    count: int

    @property
    def arguments(self) -> tuple[NDArray[np.uint64], NDArray[np.intp]]:
        halves = [part >> shift & (1 << 64) - 1 for part in self.stream for shift in (0, 64)]
        return np.array(halves, np.uint64), contiguous(self.bins, np.intp)


def _noise_and_planes(
    noise: Singles | Drawn, out: Singles | None, plane: tuple[int, ...]
) -> tuple[tuple[Any, ...], tuple[int, int, int], Singles]:
    """Drawn noise goes to its own frequencies of ``out``, and given noise fills it."""
    if isinstance(noise, Drawn) and out is not None:
        shape, places = (noise.bins.size, 2, noise.count), contiguous(noise.bins, np.intp)
        assert places[-1] < len(out)
        out = _planes(out, (len(out), 2, *plane))
    else:
        shape = (noise.bins.size, 2, noise.count) if isinstance(noise, Drawn) else noise.shape
        places, out = np.arange(shape[0], dtype=np.intp), _planes(out, (*shape[:2], *plane))
    source = (
        (None, *noise.arguments) if isinstance(noise, Drawn) else (contiguous(noise), None, None)
    )
    return (*source, places, *shape[:2]), shape, out


def phasors(noise: Drawn, out: Singles | None = None) -> Singles:
    """Cosines and sines (bin, 2, count)."""
    plane = (noise.count,) if out is None else out.shape[2:]
    assert math.prod(plane) == noise.count
    source, _, out = _noise_and_planes(noise, out, plane)
    call("phasors", *source[1:5], noise.count, out)
    return out


def transpose(wide: Singles, series: Singles, *, to_series: bool) -> None:
    """Copy between (time, point) and (point, time)."""
    assert wide.shape == series.shape[::-1]
    call("transpose", wide, _row_stride(wide), series, _row_stride(series), *wide.shape, to_series)


def colour_plane(
    roots: Singles, noise: Singles | Drawn, across: Modes, up: Modes, out: Singles | None
) -> Singles:
    """``roots`` is (bin, z wavenumber, y wavenumber)."""
    source, (bins, _, count), out = _noise_and_planes(noise, out, (up.nodes, across.nodes))
    assert roots.shape == (bins, up.count // 2 + 1, across.count // 2 + 1)
    assert count == across.count * up.count
    scratch = scratch_rows(4, _padded(across.count) * _padded(up.count))
    rings = (*across.arguments, *up.arguments)
    call("colour_plane", contiguous(roots), *source, *rings, *scratch[:3], out)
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
    passed, work = np.ones((bins, blocks), bool), scratch_rows(1, 8 * which.size)
    matrices = (
        contiguous(values, float),
        bins * blocks,
        pairs,
        contiguous(which, np.intp),
        *which.shape,
    )
    call("banded_cholesky", *matrices, nugget, work, out, passed)
    return out, passed.all(axis=1)


def colour_ring(
    factors: Singles, noise: Singles | Drawn, across: Modes, out: Singles | None
) -> Singles:
    """``factors`` come from :func:`banded_cholesky`."""
    count = noise.count if isinstance(noise, Drawn) else noise.shape[2]
    nz, diagonals = count // (across.count + 2), factors.shape[2]
    source, (bins, _, _), out = _noise_and_planes(noise, out, (nz, across.nodes))
    assert factors.shape == (bins, across.count // 2 + 1, diagonals, _padded(nz))
    scratch = scratch_rows(4, (across.count + 4) * _padded(nz))
    sizes = (*across.arguments, nz)
    call("colour_ring", contiguous(factors), diagonals, *source, *sizes, *scratch[:3], out)
    return out


def interpolate(values: Singles, corner: NDArray[np.intp], up: Singles, across: Singles) -> Singles:
    """Bilinear in the last two axes, from each cell's first node as a flat index."""
    out, row = np.empty(corner.shape, np.float32), values.shape[-1]
    assert corner.shape == up.shape == across.shape and corner.max() + row + 1 < values.size
    shares = contiguous(up), contiguous(across)
    call(
        "interpolate", contiguous(values), row, contiguous(corner, np.intp), *shares, out.size, out
    )
    return out


def mean_squares(series: Singles) -> Singles:
    """Along the last axis."""
    rows, out = series.reshape(-1, series.shape[-1]), np.empty(series.shape[:-1], np.float32)
    call("mean_squares", rows, _row_stride(rows), *rows.shape, out)
    return out


def quantise(velocity: Singles, zero: Singles, gain: Singles) -> NDArray[np.int16]:
    """round(gain (velocity - zero)) as (time, ..., 3), from (3, time, ...) and (3, ...)."""
    assert len(velocity) == len(gain) == 3 and zero.shape == velocity[:, 0].shape
    out = recycled((*velocity.shape[1:], 3), np.int16)
    sizes = (len(out), zero[0].size)
    call("quantise", *map(contiguous, velocity), *sizes, contiguous(zero), contiguous(gain), out)
    return out


def dequantise(counts: NDArray[np.int16], zero: Singles, step: Singles, out: Singles) -> None:
    """zero + step counts, from interleaved components into ``out`` (3, ...)."""
    assert counts.size == out.size and out.dtype == np.float32 and out[0].flags.c_contiguous
    call(
        "dequantise",
        contiguous(counts, np.int16),
        out[0].size,
        contiguous(zero),
        contiguous(step),
        *out,
    )


def centre(series: Singles) -> NDArray[np.float64]:
    out, times = np.empty((*_planes(series, series.shape).shape[:-1], 4)), series.shape[-1]
    call("centre", series, series.size // times, times, out)
    return out


def shapes(series: Singles, still: int) -> NDArray[np.float64]:
    out, times = np.empty((*series.shape[:-1], 5)), series.shape[-1]
    assert times > 2 and still > 0
    call("shapes", contiguous(series), series.size // times, times, still, out)
    return out


def lagged_products(transform: Any, lags: list[int], edges: NDArray[np.intp]) -> NDArray[Any]:
    (groups, points, bins), strides = transform.shape, transform.strides
    assert transform.dtype == np.complex64 and strides[2] == 8
    assert edges[-1] <= bins and min(lags) >= 0
    out = np.zeros((groups, len(lags), points, edges.size - 1), complex)
    layout = groups, strides[0] // 4, points, strides[1] // 4
    lists = np.array(lags, np.intp), len(lags), contiguous(edges, np.intp), edges.size - 1
    call("lagged_products", transform, *layout, *lists, out)
    return out
