"""Where a model's parts are at the start of a run, in the field's frame: z is up from the bed."""

import math
from dataclasses import dataclass

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.io.common.text import fortran_number, read_lines
from tidesynth.io.openfast.input_file import InputFile
from tidesynth.io.openfast.modules import Modules
from tidesynth.io.openfast.sources import locate

_FLOATING = 2
_TIP_POSITIONS = 72


@dataclass(frozen=True, eq=False)
class Geometry:
    depth: float
    """To still water."""
    hub_height: float
    diameter: float
    floating: bool
    parts: dict[str, Floats]
    """Points (n, 3) that bound each part for which OpenFAST asks the field's velocity."""
    wetted: tuple[float, float]
    """The heights between which HydroDyn's members are under water."""
    headings: tuple[float, float] | None
    """The range of wave directions for which the platform's excitation is known, in degrees."""

    @classmethod
    def of(cls, modules: Modules) -> "Geometry":
        main, rotor, number = modules.main, modules.rotor, modules.structure.number
        mean_level = main.number("WtrDpth")
        depth = mean_level + main.number("MSL2SWL", 0)
        floating = main.number("MHK") == _FLOATING
        datum = mean_level if floating else 0.0
        offset = np.array([number(f"Ptfm{way}", 0) for way in ("Surge", "Sway", "Heave")])

        tilt, yaw = math.radians(number("ShftTilt")), math.radians(number("NacYaw"))
        yaw += math.radians(number("PtfmYaw", 0))
        shaft = np.array([math.cos(yaw), math.sin(yaw), math.tan(tilt)]) * math.cos(tilt)
        across = np.array([-math.sin(yaw), math.cos(yaw), 0.0])
        hub = number("OverHang") * shaft + [0, 0, datum + number("TowerHt") + number("Twr2Shft")]
        radius, cone = number("TipRad"), math.radians(number("PreCone(1)"))
        azimuth = np.linspace(0, 2 * np.pi, _TIP_POSITIONS, endpoint=False)[:, None]
        outwards = np.cos(azimuth) * across + np.sin(azimuth) * np.cross(shaft, across)
        tips = hub + radius * (math.cos(cone) * outwards + math.sin(cone) * shaft)
        parts = {"rotor": tips + offset}

        tower_counts = (
            modules.release >= 5
            or rotor.number("TwrPotent", 0)
            or rotor.number("TwrShadow", 0)
            or rotor.flag("TwrAero")
            or rotor.flag("Buoyancy")
        )
        if tower_counts and rotor.number("NumTwrNds", 0) > 0:
            nodes = [[0, 0, datum + z] for (z,) in rotor.table("NumTwrNds", 1)]
            parts["tower"] = np.array(nodes) + offset

        wetted, platform = (0.0, depth), modules.platform
        if platform and platform.number("NJoints", 0) > 0:
            joints = np.array(platform.table("NJoints", 4))[:, 1:] + [0, 0, mean_level]
            low, high = np.clip([joints[:, 2].min(), joints[:, 2].max()], 0, depth)
            wetted = (float(low), float(high))
            if modules.release >= 5:
                # HydroDyn counts heights from still water, and SeaState adds the depth back.
                moved = offset * [1, 1, 0] if platform.number("WaveDisp", 0) else 0
                parts["platform"] = joints + moved
        if modules.release >= 5 and (sea := modules.sea):
            gauges = list(zip(*(sea.row(f"WaveKin{axis}i") for axis in "xyz"), strict=False))
            if gauges := gauges[: int(sea.number("NWaveKin", 0))]:
                parts["list of SeaState's output points (NWaveKin)"] = np.add(gauges, [0, 0, depth])
        diameter = 2 * radius * math.cos(cone)
        headings = _headings(platform) if platform else None
        return cls(depth, float(hub[2]), diameter, floating, parts, wetted, headings)


def _headings(platform: InputFile) -> tuple[float, float] | None:
    if platform.number("PotMod", 0) != 1 or platform.number("ExctnMod", 0) != 1:
        return None
    if not platform.has("PotFile") or not platform.has("PtfmRefztRot"):
        # Several bodies, each with its own file or angle.
        return None
    path = locate(platform.path, f"{platform.word('PotFile')}.3")
    words = {word for line in read_lines(path) for word in line.split()[1:2]}
    angles = [angle for angle in map(fortran_number, words) if not math.isnan(angle)]
    turned = platform.number("PtfmRefY", 0)
    if platform.number("NBodyMod", 1) == 2:
        turned += platform.number("PtfmRefztRot")
    return (min(angles) + turned, max(angles) + turned) if angles else None
