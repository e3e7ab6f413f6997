"""What the readers of binary fields share: nothing is allocated on a header's word alone."""

import math
import struct
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.case.grid import Grid
from tidesynth.errors import InputError
from tidesynth.kernels.device import Device
from tidesynth.kernels.quantise import dequantise
from tidesynth.kernels.recycling import recycled
from tidesynth.machine import require_memory
from tidesynth.schema.keys import checked


def unpack(path: Path, file: IO[bytes], layout: str) -> tuple[Any, ...]:
    raw = file.read(struct.calcsize(layout))
    if len(raw) < struct.calcsize(layout):
        raise InputError(f"{path}: is truncated within its header; copy or write it again")
    return struct.unpack(layout, raw)


def as_written(value: float) -> float:
    """The short decimal that a float32 stands for, so that a step of 0.1 reads as 0.1."""
    return float(str(np.float32(value)))


def require_positive(path: Path, **values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and value > 0):
            raise InputError(
                f"{path}: its header is corrupt or of another format ({name} is {value:g}); "
                "check that it is the right file"
            )


def require_bytes(path: Path, expected: int) -> None:
    if (size := path.stat().st_size) != expected:
        cause = "is truncated" if size < expected else "is too long"
        raise InputError(
            f"{path}: {cause}, or its header is corrupt: it has {size} bytes where the header "
            f"needs {expected}; copy or write it again"
        )


def new_velocity(path: Path, shape: tuple[int, ...], dtype: Any = np.float32) -> NDArray[Any]:
    """An empty (3, *shape), if it fits in memory."""
    needed = 3 * math.prod(shape) * np.dtype(dtype).itemsize
    require_memory(needed, f"{path}: needs", "use a machine with more")
    return recycled((3, *shape), dtype)


def stored_grid(path: Path, ny: int, nz: int, dy: float, dz: float, **heights: float) -> Grid:
    """The grid in a header; ``heights`` are ``hub_height`` and ``bottom``."""
    sizes = {"ny": ny, "nz": nz, "width": (ny - 1) * dy, "height": (nz - 1) * dz}
    try:
        return checked(Grid, sizes | heights)
    except InputError as error:
        raise InputError(f"{path}: its header holds no usable grid: {error}") from None


def centred_grid(
    path: Path, ny: int, nz: int, dy: float, dz: float, *, hub_height: float, centre: float
) -> Grid:
    """As :func:`stored_grid`, for formats that give the height of the grid's centre."""
    bottom = centre - (nz - 1) * dz / 2
    return stored_grid(path, ny, nz, dy, dz, hub_height=hub_height, bottom=bottom)


def read_counts(
    path: Path, file: IO[bytes], steps: int, points: int, zero: Any, gain: Any
) -> NDArray[np.float32]:
    """(component, time, point) from interleaved 16-bit counts: zero + counts / gain."""
    velocity = new_velocity(path, (steps, points))
    for times in Device().blocks(steps, 24 * points):
        counts = np.frombuffer(file.read((times.stop - times.start) * points * 6), "<i2")
        dequantise(counts, zero, gain, velocity[:, times])
    return velocity
