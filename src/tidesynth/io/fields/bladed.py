"""``.bladed.wnd`` in Bladed's own convention: fluctuations only, with a sheet of what to enter.

Bladed adds the mean flow and turns it, so the file holds neither. The sheet is also TOML, which
is how the reader puts them back.
"""

import json
import math
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.case.constraint import flow_angles
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging
from tidesynth.io.common.text import read_text
from tidesynth.io.fields import binary, wnd_binary
from tidesynth.io.fields.provenance import record_line, split_record
from tidesynth.kernels.device import Array, Device
from tidesynth.models import LogProfile, PowerProfile, UniformProfile
from tidesynth.target.points import rotation_matrix
from tidesynth.target.target import Target

_INTENSITIES = ("longitudinal_intensity", "lateral_intensity", "vertical_intensity")


@dataclass(frozen=True)
class _MeanFlow:
    """What Bladed must add. Angles are in degrees; ``veer`` is relative to ``direction``."""

    speed: Floats
    veer: Floats
    direction: float
    inclination: float

    @property
    def turn(self) -> Floats:
        """From the file's axes, which lie along the flow at the hub, to the grid's."""
        return rotation_matrix(np.array(self.direction), self.inclination)

    @property
    def in_file_axes(self) -> Floats:
        """The mean velocity as (component, z, 1)."""
        along = rotation_matrix(self.direction + self.veer, self.inclination)[:, :, 0]
        return (self.turn.T @ (along.T * self.speed))[..., None]

    def turned(self, velocity: NDArray[Any], matrix: Floats, device: Device) -> NDArray[Any]:
        if self.direction == self.inclination == 0:
            return velocity

        def turn(on: Device, held: Array) -> Array:
            if not on.is_gpu:
                return np.einsum("ij,j...->i...", matrix.astype(held.dtype), held)
            return (on.card.constant(matrix, held.dtype) @ held.reshape(3, -1)).reshape(held.shape)

        return device.where_held(turn, velocity)


def write(field: Field, path: Path, staging: Staging, device: Device) -> None:
    mean = _mean_flow(field)
    # Bladed's header counts pairs of steps.
    even = field.velocity[:, : field.velocity.shape[1] // 2 * 2]
    velocity, zero = mean.turned(even, mean.turn.T, device), mean.in_file_axes
    per_cent = wnd_binary.scale_intensities(path, field, velocity, zero, device)
    staging.write_text(path.with_suffix(".txt"), _sheet(field, path, mean, per_cent))
    if scaling := _inflowwind_scaling(field, path, mean, wnd_binary.centre_sigma(velocity, device)):
        staging.write_text(path.with_suffix(".ipt"), scaling)
    else:
        staging.retire(path.with_suffix(".ipt"))
    with staging.path_for(path).open("wb") as file:
        wnd_binary.write(file, wnd_binary.GENERAL_KAIMAL, field, velocity, zero, per_cent, device)


def caveats(field: Field) -> Iterator[str]:
    if (steps := field.velocity.shape[1]) % 2:
        yield (
            f"The bladed file holds {steps - 1} of the {steps} steps, because Bladed counts them "
            "in pairs; ask for an even number to keep them all"
        )
    if field.case and _mean_flow(field).veer.any():
        yield "The bladed file holds no veer; enter the sheet's table of it, or use the wnd format"


def read(path: Path) -> Field:
    sheet_path = path.with_suffix(".txt")
    if not sheet_path.exists():
        raise InputError(
            f"{path}: holds fluctuations only, and needs {sheet_path.name} beside it for the "
            "mean flow and intensities; copy that too"
        )
    text, origin = split_record(sheet_path, read_text(sheet_path))
    with path.open("rb") as file:
        header = wnd_binary.read_header(path, file)
        try:
            sheet = tomllib.loads(text)
            _, factor, veer = np.array(sheet["shear_table"], dtype=float).reshape(header.nz, 3).T
            angles = float(sheet["flow_direction"]), float(sheet["flow_inclination"])
            mean = _MeanFlow(factor * header.speed, veer, *angles)
            per_cent = [float(sheet[key]) for key in _INTENSITIES]
            hub_height, periodic = float(sheet["reference_height"]), sheet["wrap_around"] is True
            centre = float(sheet["grid_centre_height"])
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(
                f"{sheet_path}: is damaged or belongs to another file ({error}); "
                "use the sheet as it was written"
            ) from None
        binary.require_positive(sheet_path, intensity=min(per_cent), scale=sum(per_cent))
        grid = header.grid(path, hub_height, centre)
        gain = wnd_binary.LEFT_HANDED * wnd_binary.gains(per_cent, header.speed)
        velocity = wnd_binary.read_planes(path, file, header, gain)
    velocity += mean.in_file_axes[:, None].astype(np.float32)
    return Field(
        velocity=mean.turned(velocity, mean.turn, Device()),
        grid=grid,
        step=header.step,
        speed=header.speed,
        periodic=periodic,
        **origin,
    )


def _mean_flow(field: Field) -> _MeanFlow:
    """The case's mean flow, or for a field without a case, the measured one."""
    z, hub = field.z, field.grid.hub_height
    if field.case:
        target = Target(field.case)
        inclination = float(target.upflow(np.array([hub]))[0])
        speed, direction = target.mean_speed(z), target.direction(z)
        at_hub = round(float(target.direction(np.array([hub]))[0]), 12) + 0.0
    else:
        mean = field.velocity.mean(axis=(1, 3), dtype=float)
        speed, (direction, upflow) = np.linalg.norm(mean, axis=0), flow_angles(mean)
        # Finer angles than these are quantisation noise; what is left stays in the counts.
        direction = direction.round(2) + 0.0
        inclination = round(np.interp(hub, z, upflow), 2) + 0.0
        at_hub = float(np.interp(hub, z, direction))
    veer = (direction - at_hub).round(9) + 0.0
    return _MeanFlow(speed, veer, direction=at_hub, inclination=inclination)


def _shear_law(field: Field) -> list[tuple[str, Any, str]]:
    """A subclass of a built-in profile may have another formula, so it gets a table."""
    profile = field.case and field.case.flow.profile
    if type(profile) is UniformProfile:
        return [("shear", "none", "")]
    if type(profile) is PowerProfile:
        return [("shear", "power law", ""), ("shear_exponent", profile.exponent, "")]
    if type(profile) is LogProfile:
        return [("shear", "log law", ""), ("roughness_length", profile.roughness, "m")]
    return [("shear", "user-defined", "enter the table below")]


def _what_is_in_the_file(field: Field) -> list[tuple[str, Any, str]]:
    """What Bladed could add a second time."""
    if not field.case:
        return []
    waves = bool(field.case.waves)
    advice = "switch Bladed's waves OFF, or they count twice" if waves else "enter any in Bladed"
    entries = [("waves_in_file", waves, advice)]
    for name in ("events", "wakes"):
        if getattr(field.case, name):
            entries.append((f"{name}_in_file", True, "so add none in Bladed"))
    return entries


def sheet_values(path: Path) -> dict[str, Any]:
    """What the sheet beside a file says to enter, with a key for each column of the shear table."""
    sheet_path = path.with_suffix(".txt")
    try:
        sheet = tomllib.loads(split_record(sheet_path, read_text(sheet_path, replaceable=True))[0])
        columns = zip(*sheet.pop("shear_table"), strict=True)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{sheet_path}: is damaged ({error}); make its field again") from None
    names = ("shear_heights", "shear_factors", "veer_angles")
    return sheet | {name: list(column) for name, column in zip(names, columns, strict=True)}


def _sheet(field: Field, path: Path, mean: _MeanFlow, per_cent: Floats) -> str:
    grid = field.grid
    centred = math.isclose(grid.z_centre, grid.hub_height, abs_tol=1e-3)
    placement = "centre it on the hub" if centred else "NOT the hub height: give this height"
    sense = "anticlockwise from above"
    entries = [
        ("file", path.name, ""),
        ("mean_speed", field.speed, "m/s; any other value stretches the field"),
        ("reference_height", grid.hub_height, "m above the seabed, where the mean speed holds"),
        *((key, value, "%") for key, value in zip(_INTENSITIES, per_cent, strict=True)),
        ("grid_centre_height", grid.z_centre, f"m above the seabed; {placement}"),
        ("wrap_around", field.periodic, "whether the file may repeat"),
        ("flow_direction", mean.direction, f"degrees from the grid's x axis, {sense}"),
        ("flow_inclination", mean.inclination, "degrees upwards"),
        *_shear_law(field),
        *_what_is_in_the_file(field),
    ]
    rows = zip(field.z, mean.speed / field.speed, mean.veer, strict=True)
    lines = [
        "# What to enter in Tidal Bladed for this turbulent current.",
        "#",
        "# The file holds fluctuations only. Bladed adds the mean profile, so enter the shear",
        "# below, once. Enter the intensities exactly as given: they are the file's scale factors,",
        "# and any change of sigma with height is already in the file.",
        "",
        *(_entry(*entry) for entry in entries),
        "",
        "# The same mean flow as a table. Enter it only in place of a shear law, never as well.",
        "# Height above the seabed (m), speed / mean_speed, veer from flow_direction (degrees).",
        "shear_table = [",
        *(f"  [{z:.9g}, {factor:.7g}, {veer:.6g}]," for z, factor, veer in rows),
        "]",
        "",
        f"# {record_line(field)}",
    ]
    return "\n".join(lines) + "\n"


def _entry(key: str, value: Any, comment: str) -> str:
    text = f"{value:.9g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return f"{key:<22} = {text:<12}{'  # ' if comment else ''}{comment}".rstrip()


def _inflowwind_scaling(field: Field, path: Path, mean: _MeanFlow, sigma: Floats) -> str | None:
    """The scaling file for WindType 7, where that type can give this field.

    It centres the grid on the reference height, adds only a power law, always wraps, and
    rescales to the sigma that it measures at the centre. So it needs realised intensities.
    """
    grid, profile = field.grid, field.case and field.case.flow.profile
    if not (
        type(profile) in (PowerProfile, UniformProfile)
        and math.isclose(grid.z_centre, grid.hub_height, abs_tol=1e-3)
        and field.periodic
        and not mean.veer.any()
        and sigma.min() > 1e-5 * field.speed
        and path.name.isprintable()
        and '"' not in path.name
    ):
        return None
    ti_u, ti_v, ti_w = sigma / field.speed
    return (
        f"UBAR {field.speed:.9g}\nREFHT {grid.hub_height:.9g}\n"
        f"TI {ti_u:.7g}\nTI_V {ti_v:.7g}\nTI_W {ti_w:.7g}\n"
        f"WDIR {0 - math.radians(mean.direction):.9g}\nFLINC {math.radians(mean.inclination):.9g}\n"
        f'WINDF "{path.name}"\nWSHEAR {getattr(profile, "exponent", 0):.9g}\n'
    )
