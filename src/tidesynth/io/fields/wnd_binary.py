"""The binary of a Bladed-style ``.wnd``, shared by the ``wnd`` and ``bladed`` formats.

Counts are thousandths of a scale speed for each component, with v negated (Bladed's left-hand
rule) and columns running from negative to positive y.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.case.grid import Grid
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.fields import binary
from tidesynth.io.fields.written import finite_extremes
from tidesynth.kernels.device import Device
from tidesynth.kernels.quantise import LARGEST_COUNT, quantise
from tidesynth.target.target import Target

IMPROVED_VON_KARMAN, GENERAL_KAIMAL = 4, 7
"""Header layouts. They say nothing of the spectrum that made the data."""

LEFT_HANDED = np.array([1.0, -1.0, 1.0])

_MARKER = -99
_CORE = "<3fi5f3i"
_LENGTH_SCALES = 24
# For each layout: bytes between the component count and the core, and after the length scales.
_PADDING = {3: (0, 0), 4: (24, 0), 5: (0, 0), 7: (0, 8), 8: (0, 64)}


@dataclass(frozen=True, kw_only=True)
class Header:
    ny: int
    nz: int
    dy: float
    dz: float
    dx: float
    speed: float
    steps: int
    per_cent: tuple[float, ...] = (0.0, 0.0, 0.0)
    """Scale intensities; zero where the layout has none."""
    seed: int | None = None

    @property
    def step(self) -> float:
        # Two float32 numbers give six good digits.
        return float(f"{self.dx / self.speed:.6g}")

    def grid(self, path: Path, hub_height: float, centre: float) -> Grid:
        sizes = (self.ny, self.nz, self.dy, self.dz)
        return binary.centred_grid(path, *sizes, hub_height=hub_height, centre=centre)


def scale_intensities(
    path: Path, field: Field, velocity: NDArray[Any], zero: NDArray[Any], device: Device
) -> NDArray[np.float64]:
    """Per cent of the hub speed that 1000 counts stand for.

    This is the hub's target intensity, so that the number typed into Bladed is the nominal one
    for every seed. It is raised only where the counts would overflow.
    """
    least, greatest = finite_extremes(path, velocity, device)
    peak = np.maximum(greatest - zero, zero - least).max(axis=(1, 2))
    if field.case:
        hub = np.array([field.grid.hub_height])
        sigma = np.concatenate([Target(field.case).sigma(name, hub) for name in COMPONENTS])
    else:
        sigma = centre_sigma(velocity, device)
    scale = np.maximum(sigma, peak * 1000 / LARGEST_COUNT)
    per_cent = np.maximum(100 * scale / field.speed, 1e-3)
    # Rounded to what the text files print, so that what is typed is what was used.
    return np.array([float(f"{value:.6g}") for value in per_cent])


def centre_sigma(velocity: NDArray[Any], device: Device) -> NDArray[np.float64]:
    """Of each component, at the node that InflowWind takes for the centre."""
    _, _, nz, ny = velocity.shape
    series = velocity[:, :, (nz - 1) // 2, (ny - 1) // 2]
    return device.where_held(lambda on, held: on.get(held.astype(float).std(axis=1)), series)


def gains(per_cent: Any, speed: float) -> NDArray[np.float64]:
    """Counts for 1 m/s."""
    return 1e5 / (np.asarray(per_cent) * speed)


def write(
    file: IO[bytes],
    layout: int,
    field: Field,
    velocity: NDArray[Any],
    zero: NDArray[Any],
    per_cent: NDArray[Any],
    device: Device,
) -> None:
    """Write ``velocity - zero`` with the grid and clock of ``field``."""
    grid = field.grid
    if layout == IMPROVED_VON_KARMAN:
        # Latitude and roughness describe air. No reader uses them; these are TurbSim's.
        file.write(struct.pack("<2hi6f", _MARKER, layout, 3, 45, 0.03, grid.z_centre, *per_cent))
    else:
        file.write(struct.pack("<2h2i", _MARKER, layout, 92, 3))
    spacing = (grid.dz, grid.dy, field.speed * field.step)
    top_frequency, seed = 0.5 / field.step, field.seed or 0
    # A deck's negative RandSeed1 counts down from 2^32.
    seed = seed - 2**32 if 2**31 <= seed < 2**32 else seed % 2**31
    numbers = (velocity.shape[1] // 2, field.speed, 0, 0, 0, top_frequency, seed, grid.nz, grid.ny)
    file.write(struct.pack(_CORE, *spacing, *numbers))
    file.write(bytes(_LENGTH_SCALES + _PADDING[layout][1]))
    for counts in quantise(device, velocity, zero, LEFT_HANDED * gains(per_cent, field.speed)):
        file.write(counts.data)


def read_header(path: Path, file: IO[bytes]) -> Header:
    """Leaves the file at its first count."""
    marker, layout = binary.unpack(path, file, "<2h")
    if marker == -3:
        return _read_oldest_header(path, file)
    if marker not in (_MARKER, -1, -2) or (marker == _MARKER and layout not in (1, 2, *_PADDING)):
        raise InputError(f"{path}: is not a Bladed-style .wnd; check that it is the right file")
    components = 3 if marker == _MARKER and layout in _PADDING else 1
    if components == 3 and layout in (4, 7, 8):
        components = binary.unpack(path, file, "<i" if layout == 4 else "<4xi")[0]
    if components != 3:
        raise InputError(f"{path}: does not hold u, v and w; write it with three components")
    before, after = _PADDING[layout]
    per_cent = binary.unpack(path, file, "<12x3f") if before else (0.0, 0.0, 0.0)
    dz, dy, dx, half, speed, *_, seed, nz, ny = binary.unpack(path, file, _CORE)
    binary.unpack(path, file, f"{_LENGTH_SCALES + after}x")
    dz, dy, dx, speed = map(binary.as_written, (dz, dy, dx, speed))
    steps = _count_steps(path, file, half, nz, ny)
    binary.require_positive(path, dx=dx, speed=speed)
    return Header(
        ny=ny,
        nz=nz,
        dy=dy,
        dz=dz,
        dx=dx,
        speed=speed,
        steps=steps,
        per_cent=per_cent,
        seed=seed % 2**32 or None,
    )


def _read_oldest_header(path: Path, file: IO[bytes]) -> Header:
    file.seek(2)
    dz, dy, dx, half, speed, *_, nz, ny = binary.unpack(path, file, "<12h12x")
    nz, ny = nz // 1000, ny // 1000
    steps = _count_steps(path, file, half, nz, ny)
    binary.require_positive(path, dx=dx, speed=speed)
    dz, dy, dx = dz / 1000, dy / 1000, dx / 1000
    return Header(ny=ny, nz=nz, dy=dy, dz=dz, dx=dx, speed=speed / 10, steps=steps)


def _count_steps(path: Path, file: IO[bytes], half: int, nz: int, ny: int) -> int:
    """The header holds half the count, rounded down; only the size shows an odd step."""
    binary.require_positive(path, nz=nz, ny=ny, steps=half)
    plane = 6 * nz * ny
    steps = 2 * half + (path.stat().st_size - file.tell() > 2 * half * plane)
    binary.require_bytes(path, file.tell() + steps * plane)
    return steps


def read_planes(path: Path, file: IO[bytes], header: Header, gain: Any) -> NDArray[np.float32]:
    """counts / gain, as (component, time, z, y)."""
    points = binary.read_counts(path, file, header.steps, header.nz * header.ny, np.zeros(3), gain)
    return points.reshape(3, header.steps, header.nz, header.ny)
