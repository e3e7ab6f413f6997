"""The ``.twr`` that holds a ``.wnd``'s tower points, on the same scales."""

import math
import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging
from tidesynth.io.common.text import reading
from tidesynth.io.fields import binary, wnd_binary
from tidesynth.kernels.device import Device
from tidesynth.kernels.quantise import quantise

_HEADER = "<3f2i4f"


def write(field: Field, path: Path, per_cent: Floats, staging: Staging, device: Device) -> None:
    """v is not negated as TurbSim's is, because InflowWind does not undo that in this file."""
    assert field.tower is not None
    _, steps, count = field.tower.shape
    spacing = (field.grid.dz, field.speed * field.step, field.grid.z_bottom)
    gain, zero = wnd_binary.gains(per_cent, field.speed), np.array([[field.speed], [0], [0]])
    with staging.path_for(path).open("wb") as file:
        file.write(struct.pack(_HEADER, *spacing, steps, count, field.speed, *per_cent))
        for counts in quantise(device, field.tower, zero, gain):
            file.write(counts.data)


def read(path: Path, header: wnd_binary.Header, signs: Any) -> NDArray[np.float32]:
    """(component, time, point), from the grid's bottom row downwards."""
    with reading(path), path.open("rb") as file:
        dz, dx, _, steps, count, speed, *per_cent = binary.unpack(path, file, _HEADER)
        pairs = (dz, header.dz), (dx, header.dx), (speed, header.speed)
        if steps < header.steps or not all(math.isclose(*pair, rel_tol=1e-3) for pair in pairs):
            raise InputError(
                f"{path}: was not written with the .wnd beside it; remove it, or copy the right one"
            )
        binary.require_positive(path, points=count, intensity=min(per_cent), scale=sum(per_cent))
        binary.require_bytes(path, file.tell() + 6 * steps * count)
        gain = signs * wnd_binary.gains(per_cent, speed)
        tower = binary.read_counts(path, file, header.steps, count, np.zeros(3), gain)
    tower[0] += speed
    return tower
