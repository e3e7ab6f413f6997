"""HAWC2 boxes with a ``.hawc`` sheet. OpenFAST's WindType 5.

As in TurbSim's boxes, only the hub speed is taken out of u, so any profile stays in the data.
"""

import re
from contextlib import suppress
from pathlib import Path, PureWindowsPath

import numpy as np

from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging
from tidesynth.io.common.text import read_text
from tidesynth.io.fields import binary
from tidesynth.io.fields.provenance import record_line, split_record
from tidesynth.io.fields.wnd import read_sum
from tidesynth.io.fields.written import finite_extremes
from tidesynth.kernels.device import Device


def write(field: Field, path: Path, staging: Staging, device: Device) -> None:
    if ";" in path.name or not path.name.isprintable():
        raise InputError(f"{path}: HAWC2 cannot name a file with ';' or a line break; rename it")
    field = field._on_host(device)
    finite_extremes(path, field.velocity, device)
    grid, steps = field.grid, field.velocity.shape[1]
    boxes = {name: path.with_name(f"{path.stem}-{name}.bin") for name in COMPONENTS}
    means = field.speed, 0, 0
    for box, component, mean in zip(boxes.values(), field.velocity, means, strict=True):
        with staging.path_for(box).open("wb") as file:
            for times in Device().blocks(steps, 2 * component[0].nbytes):
                planes = component[times, :, ::-1].transpose(0, 2, 1) - mean
                file.write(planes.astype("<f4", order="C").data)
    sizes = ((steps, field.speed * field.step), (grid.ny, grid.dy), (grid.nz, grid.dz))
    # InflowWind starts the other formats half a width in, and events are timed for that.
    offset = 0 if field.periodic else grid.width / 2
    lines = [
        "; Velocity in m/s less the hub speed. The mean profile is in the boxes: add no shear.",
        "; InflowWind: nx, ny, nz and dx, dy, dz from box_dim; ScaleMethod 0; WindProfile 0; and",
        f"; URef            {field.speed:.9g}",
        f"; RefHt_HAWC      {grid.z_centre:.9g}",
        *([f"; XOffset         {offset:.9g}"] if offset else []),
        ";",
        f"; hub_height      {grid.hub_height:.9g}",
        f"; periodic        {int(field.periodic)}",
        "; factor_scaling  1 1 1",
        "begin mann;",
        *(f"  filename_{name}  {box.name} ;" for name, box in boxes.items()),
        *(f"  box_dim_{c}  {n} {d:.9g} ;" for c, (n, d) in zip(COMPONENTS, sizes, strict=True)),
        "  dont_scale  1 ;",
        "end mann;",
        f"; {record_line(field)}",
    ]
    staging.write_text(path, "\n".join(lines) + "\n")


def read(path: Path) -> Field:
    text, origin = split_record(path, read_text(path))

    def words(key: str) -> str:
        if found := re.search(rf"^[ \t;]*{key}[ \t]+([^;\n]*)", text, re.MULTILINE | re.IGNORECASE):
            return found[1].strip()
        raise InputError(f"{path}: has no {key} line; use the .hawc file as it was written")

    def numbers(key: str, count: int) -> list[float]:
        given = words(key).split()
        with suppress(ValueError):
            if np.isfinite(values := np.array(given, dtype=float).reshape(count)).all():
                return values.tolist()
        raise InputError(f"{path}: {key} must be followed by {count} number(s); correct it")

    if re.search(r"^;\s*URef\b", text, re.MULTILINE | re.IGNORECASE):
        keys = ("URef", "RefHt_HAWC", "hub_height", "periodic")
        speed, centre, hub_height, periodic = (numbers(key, 1)[0] for key in keys)
    else:
        # TurbSim keeps these in its summary.
        summary = read_sum(path)
        speed, centre, hub_height = summary.speed, summary.centre_height, summary.hub_height
        periodic = True
    (nx, dx), (ny, dy), (nz, dz) = (numbers(f"box_dim_{name}", 2) for name in COMPONENTS)
    steps, columns, rows = int(nx), int(ny), int(nz)
    binary.require_positive(path, steps=steps, dx=dx, speed=speed)
    grid = binary.centred_grid(path, columns, rows, dy, dz, hub_height=hub_height, centre=centre)

    boxes = [path.parent / PureWindowsPath(words(f"filename_{c}")).name for c in COMPONENTS]
    for box in boxes:
        if not box.is_file():
            raise InputError(f"{path}: needs {box.name} beside it; copy that too")
        binary.require_bytes(box, 4 * steps * columns * rows)
    velocity = binary.new_velocity(path, (steps, rows, columns))
    for component, box, factor in zip(velocity, boxes, numbers("factor_scaling", 3), strict=True):
        planes = np.fromfile(box, "<f4").reshape(steps, columns, rows)
        if not np.isfinite(planes).all():
            raise InputError(f"{box}: holds NaN or infinite values; write it again")
        np.multiply(planes[:, ::-1].transpose(0, 2, 1), factor, out=component)
    velocity[0] += speed
    step = float(f"{dx / speed:.8g}")
    return Field(
        velocity=velocity, grid=grid, step=step, speed=speed, periodic=bool(periodic), **origin
    )
