"""``.wnd`` with ``.sum``, mean flow included, as TurbSim writes them. OpenFAST's WindType 4."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.common.staging import Staging
from tidesynth.io.common.text import FORTRAN_NUMBER, fortran_number, read_text
from tidesynth.io.fields import binary, twr, wnd_binary
from tidesynth.io.fields.provenance import record_line, split_record
from tidesynth.kernels.device import Device


@dataclass(frozen=True, kw_only=True)
class SumFile:
    """What InflowWind takes from a ``.sum``."""

    clockwise: bool
    hub_height: float
    speed: float
    per_cent: tuple[float, ...]
    centre_height: float
    periodic: bool
    left_handed: bool
    origin: dict[str, Any]


def write(field: Field, path: Path, staging: Staging, device: Device) -> None:
    zero = zero_of(field)
    per_cent = wnd_binary.scale_intensities(path, field, field.velocity, zero, device)
    if field.tower is None:
        staging.retire(_beside(path, ".twr"))
    else:
        # The slow water by the bed may need larger scales than the grid.
        column = field.tower[..., None]
        per_cent = np.maximum(
            per_cent, wnd_binary.scale_intensities(path, field, column, zero, device)
        )
        twr.write(field, _beside(path, ".twr"), per_cent, staging, device)
    staging.write_text(_beside(path, ".sum"), sum_text(field, per_cent))
    with staging.path_for(path).open("wb") as file:
        layout = wnd_binary.IMPROVED_VON_KARMAN
        wnd_binary.write(file, layout, field, field.velocity, zero, per_cent, device)


def _beside(path: Path, ending: str) -> Path:
    """In the letter case that is there already, or else in lower case, as InflowWind asks."""
    lower, upper = path.with_suffix(ending), path.with_suffix(ending.upper())
    return upper if upper.exists() and not lower.exists() else lower


def zero_of(field: Field) -> Any:
    """The velocity (component, 1, 1) that a count of zero stands for."""
    return np.array([field.speed, 0.0, 0.0])[:, None, None]


def sum_text(field: Field, per_cent: Any) -> str:
    # InflowWind looks for words, in this order, and stops at the rule. Free text comes after.
    lines = [
        f"{field.grid.hub_height:.9g}  Hub height [m]",
        f"UBar  = {field.speed:.9g} m/s",
        *(f"TI({name}) = {value:.6g} %" for name, value in zip("uvw", per_cent, strict=True)),
        f"Height Offset = {round(field.grid.hub_height - field.grid.z_centre, 9):.9g} m",
        *(["PERIODIC"] if field.periodic else []),
        "BLADED LEFT-HAND RULE",
        "",
        "The .wnd file includes the mean profile, so add no shear to it.",
        "The intensities above are its scale factors.",
        record_line(field),
    ]
    return "\n".join(lines) + "\n"


def read(path: Path) -> Field:
    with path.open("rb") as file:
        header = wnd_binary.read_header(path, file)
        summary = read_sum(path)
        if not abs(summary.speed - header.speed) <= 0.1:
            raise InputError(
                f"{path}: its speed is {header.speed:g} m/s but its .sum says {summary.speed:g}; "
                "use the .sum that was written with it"
            )
        pairs = zip(header.per_cent, summary.per_cent, strict=True)
        per_cent = [stored if stored > 0 else listed for stored, listed in pairs]
        binary.require_positive(path, intensity=min(per_cent), scale=sum(per_cent))
        grid = header.grid(path, summary.hub_height, summary.centre_height)
        signs = wnd_binary.LEFT_HANDED if summary.left_handed else 1.0
        gain = signs * wnd_binary.gains(per_cent, header.speed)
        velocity = wnd_binary.read_planes(path, file, header, gain)
    velocity[0] += header.speed
    tower = None
    if (tower_path := _beside(path, ".twr")).exists():
        tower = twr.read(tower_path, header, 1.0 if summary.origin else signs)
    return Field(
        tower=tower,
        velocity=velocity[..., ::-1] if summary.clockwise else velocity,
        grid=grid,
        step=header.step,
        speed=header.speed,
        periodic=summary.periodic,
        **summary.origin or {"seed": header.seed},
    )


def read_sum(beside: Path) -> SumFile:
    """The ``.sum`` beside a file, read in one forward pass as InflowWind reads it."""
    path = _beside(beside, ".sum")
    if not path.exists():
        raise InputError(
            f"{beside}: needs {path.name} beside it for its heights and signs; copy that too"
        )
    text, origin = split_record(path, read_text(path))
    text = text.upper()

    def find(pattern: str, label: str, start: int) -> re.Match[str]:
        if found := re.compile(pattern, re.MULTILINE).search(text, start):
            return found
        raise InputError(f"{path}: has no readable '{label}' line; use the .sum as it was written")

    hub = find(rf"^[ \t]*({FORTRAN_NUMBER})[ \t].*(?:HUB HEIGHT|ZHUB)", "Hub height", 0)
    value = rf".*=[ \t]*({FORTRAN_NUMBER})"
    intensity = rf".*\n{value}[ \t]*%"
    scales = find(rf"UBAR{value}\s" + intensity * 3, "UBar' with three 'TI", hub.end())
    hub_height, speed, *per_cent = map(fortran_number, (hub[1], *scales.groups()))
    offset, flags = 0.0, ""
    if "HEIGHT OFFSET" in text[scales.end() :]:
        found = find(rf"HEIGHT OFFSET{value}(?!\S)", "Height Offset", scales.end())
        offset, flags = fortran_number(found[1]), text[found.end() :]
    before_rule, rule, _ = flags.partition("BLADED LEFT-HAND RULE")
    return SumFile(
        clockwise=bool(re.search(r"^\s*\.?[TY].*CLOCKWISE", text[: hub.start()], re.MULTILINE)),
        hub_height=hub_height,
        speed=speed,
        per_cent=tuple(per_cent),
        centre_height=hub_height - offset,
        periodic="PERIODIC" in before_rule,
        left_handed=bool(rule),
        origin=origin,
    )
