"""Values that are valid, but almost surely a slip of units or of meaning.

Each limit lies well outside what flumes, rivers and tidal races show, so that a warning is rare.
"""

import math
from collections.abc import Iterator

import numpy as np

from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS, listed_values
from tidesynth.models import (
    HeightTable,
    LogProfile,
    PolynomialProfile,
    PowerProfile,
    TableProfile,
    TablesSpectrum,
)
from tidesynth.models.heights import at_heights

_GRAVITY = 9.81
_SLOWEST, _FASTEST = 0.02, 7.0  # m/s
_LEAST_INTENSITY, _MOST_INTENSITY = 0.003, 0.5
_SLACK_SIGMA = 0.2  # m/s; near slack water, sigma may be as large as the mean
_SHORTEST_SCALE, _LONGEST_SCALE = 1 / 500, 25  # of the depth
_SHORTEST_STEP, _LONGEST_STEP = 5e-4, 2.0  # s
_MOST_YAW, _MOST_UPFLOW = 45, 20  # degrees
_ROUND_ANGLES = (5, 10, 15, 20, 25, 30, 45, 60, 90, 180)
_LARGEST_GRID = 500  # m
# Variance of isotropic turbulence over alpha_epsilon L^(2/3); shear only adds to it.
_ISOTROPIC_VARIANCE = 0.688


def likely_slips(case: Case) -> Iterator[str]:
    for check in (_speed, _levels, _angles, _lengths, _step, _shear, _sizes, _rotor_and_waves):
        yield from check(case)


def _speed(case: Case) -> Iterator[str]:
    speed, depth, law = case.flow.speed, case.flow.depth, case.turbulence.tke
    for key, value in {"flow.speed": speed, "turbulence.tke.speed": law and law.speed}.items():
        if value and value > _FASTEST:
            yield (
                f"{key} of {value:g} m/s is faster than any current that a turbine meets; give it "
                f"in m/s ({value:g} cm/s is {value / 100:g}, and {value:g} knots is "
                f"{value * 1852 / 3600:.3g})"
            )
    if speed < _SLOWEST:
        yield f"flow.speed of {speed:g} m/s is almost still water; give the hub's speed in m/s"
    elif depth and math.sqrt(_GRAVITY * depth) < speed <= _FASTEST:
        yield (
            f"flow.speed of {speed:g} m/s is supercritical in {depth:g} m of water; give the "
            "speed in m/s and flow.depth in m"
        )


def _levels(case: Case) -> Iterator[str]:
    speed = case.flow.speed
    for key, sigma, remedy in _sigmas(case):
        share = sigma / speed
        stated_as_share = key.endswith("intensity")
        if (share > _MOST_INTENSITY and (stated_as_share or sigma > _SLACK_SIGMA)) or (
            0 < share < _LEAST_INTENSITY and speed <= _FASTEST
        ):
            yield (
                f"{key} gives a sigma of {'up to' if share > _MOST_INTENSITY else 'only'} "
                f"{sigma:.3g} m/s, which is {100 * share:.4g} % of flow.speed, where 5 to 20 % is "
                f"usual; {remedy}"
            )


def _sigmas(case: Case) -> Iterator[tuple[str, float, str]]:
    """Each key that sets a level, the largest sigma that it gives, and how to write it."""
    turbulence, speed = case.turbulence, case.flow.speed
    for name in COMPONENTS:
        part, key = turbulence[name], f"turbulence.{name}"
        if values := listed_values(part.sigma):
            remedy = "give it in m/s, not cm/s, or give intensity (0.1 for 10 %)"
            yield f"{key}.sigma", max(values), remedy
        elif values := listed_values(part.intensity):
            yield f"{key}.intensity", max(values) * speed, "give a fraction, as 0.1 for 10 %"
        elif (
            not turbulence.states_sigma(name)
            and part.spectrum
            and not isinstance(part.spectrum, TablesSpectrum)
            and (own := part.spectrum.own_sigma())
        ):
            yield f"{key}.spectrum", own, "give the spectrum in m2/s2 per Hz, or give sigma too"
    z, law, tensor = np.array([case.grid.hub_height]), turbulence.tke, turbulence.tensor
    if law and speed <= _FASTEST and listed_values(law.a) and listed_values(law.k0):
        # The hub's speed is near enough to the depth's average for this.
        tke = at_heights(law.a, z) * min(law.speed or speed, _FASTEST) ** law.p
        tke = max(float((tke + at_heights(law.k0, z))[0]), 0)
        sigma = math.sqrt(2 * tke) * max(law.sigma_ratios) / math.hypot(*law.sigma_ratios)
        yield "turbulence.tke", sigma, "give a and k0 for TKE in m2/s2 and U in m/s"
    if tensor and turbulence.follows_tensor("u"):
        level, length = listed_values(tensor.alpha_epsilon), listed_values(tensor.length_scale)
        if level and length:
            sigma = math.sqrt(_ISOTROPIC_VARIANCE * max(level) * min(length) ** (2 / 3))
            yield "turbulence.tensor.alpha_epsilon", sigma, "give it in m^(4/3)/s2"


def _angles(case: Case) -> Iterator[str]:
    flow, grid = case.flow, case.grid
    if abs(flow.yaw) >= 180 - _MOST_YAW:
        yield (
            f"flow.yaw of {flow.yaw:g} degrees sends the flow upstream, while a load code still "
            "carries the box downstream; x is downstream on flood and ebb alike, so give only the "
            "misalignment as flow.yaw, and turn the turbine in the load code"
        )
    elif abs(flow.yaw) > _MOST_YAW:
        yield (
            f"flow.yaw of {flow.yaw:g} degrees sends the flow across the rotor; give the angle "
            "from the rotor's axis, not a compass bearing"
        )
    if (veer := _largest(flow.veer)) > _MOST_YAW:
        yield (
            f"flow.veer reaches {veer:g} degrees; give the change from the direction at the hub, "
            "not compass bearings"
        )
    reach = max(grid.z_top - grid.hub_height, grid.hub_height - grid.z_bottom)
    if (turn := abs(flow.veer_rate or 0) * reach) > _MOST_YAW:
        yield (
            f"flow.veer_rate turns the flow by {turn:.3g} degrees between the hub and the grid's "
            "edge; give degrees per metre, not over the whole depth"
        )
    for key, angle in {"upflow": abs(flow.upflow), "tilt": _largest(flow.tilt)}.items():
        if angle > _MOST_UPFLOW:
            yield (
                f"flow.{key} reaches {angle:g} degrees, which is steeper than a current climbs or "
                "falls; give degrees from the horizontal"
            )
    angles = {"flow.yaw": flow.yaw, "flow.upflow": flow.upflow}
    angles |= {"waves.direction": case.waves.direction} if case.waves else {}
    for key, angle in angles.items():
        if degrees := _round_angle_in_radians(angle):
            yield f"{key} of {angle:g} looks like radians; for {degrees} degrees write {degrees}"


def _largest(quantity: object) -> float:
    return max(map(abs, listed_values(quantity)), default=0.0)


def _round_angle_in_radians(angle: float) -> int | None:
    """Its degrees, if it is one to every digit given, and is not a round number itself."""
    if abs(20 * angle - round(20 * angle)) < 1e-9:
        return None
    digits = next((n for n in range(2, 6) if round(angle, n) == angle), 5)
    near = (d for d in _ROUND_ANGLES if abs(abs(angle) - math.radians(d)) < 0.75 * 10**-digits)
    return next((int(math.copysign(degrees, angle)) for degrees in near), None)


def _lengths(case: Case) -> Iterator[str]:
    depth = case.flow.depth or 2 * case.grid.z_top
    water = f"{depth:g} m of water" if case.flow.depth else f"a grid {case.grid.height:g} m high"
    for prefix, section in case.sections():
        if not prefix.startswith("turbulence.") or prefix == "turbulence.intermittency.":
            continue
        for key in ("length_scale", "length_y", "length_z"):
            if not (longest := _largest(getattr(section, key, None))):
                continue
            # A very long scale is the usual way to switch off that term of the IEC coherence.
            may_be_long = prefix.endswith("coherence.") and key == "length_scale"
            if longest > _LONGEST_SCALE * depth and not may_be_long:
                yield f"{prefix}{key} reaches {longest:g} m, for {water}; give m, not cm or mm"
            elif longest < _SHORTEST_SCALE * depth and not _is_too_deep(case):
                yield (
                    f"{prefix}{key} is only {longest:g} m, for {water}; give m, not km or a share "
                    "of the depth"
                )


def _step(case: Case) -> Iterator[str]:
    step = case.time.step
    if step >= _LONGEST_STEP:
        yield (
            f"time.step of {step:g} s leaves out every gust that is shorter than {2 * step:g} s; "
            f"give seconds ({step:g} Hz is {1 / step:.3g}, and {step:g} ms is {step / 1000:g})"
        )
    elif step < _SHORTEST_STEP:
        yield (
            f"time.step of {step:g} s is far finer than loads need; give seconds, such as 0.05, "
            "since a load code interpolates to its own step"
        )


def _shear(case: Case) -> Iterator[str]:
    profile, grid = case.flow.profile, case.grid
    if isinstance(profile, PowerProfile) and profile.exponent >= 0.5:
        yield (
            f"flow.profile.exponent of {profile.exponent:g} is far more shear than a current has; "
            "for a 1/7 law write 0.143"
        )
    elif isinstance(profile, LogProfile) and profile.roughness > grid.hub_height / 10:
        yield (
            f"flow.profile.roughness of {profile.roughness:g} m is over a tenth of the hub's "
            "height; give the roughness length in m, about 1/30 of the size of the bed's stones"
        )
    elif isinstance(profile, TableProfile | PolynomialProfile):
        hub, *rows = profile.shape(np.array([grid.hub_height, *grid.z]))
        if hub > 0 and max(rows) > 2 * hub:
            yield (
                f"flow.profile reaches {max(rows) / hub:.3g} times the hub's speed on the grid; "
                "give heights in m above the bed, and look for a stray value"
            )


def _is_too_deep(case: Case) -> bool:
    return (case.flow.depth or 0) > 50 * case.grid.z_top


def _sizes(case: Case) -> Iterator[str]:
    grid, depth = case.grid, case.flow.depth
    if max(grid.width, grid.height) > _LARGEST_GRID:
        yield f"The grid is {grid.width:g} by {grid.height:g} m; give its size in m, not cm or mm"
    if _is_too_deep(case):
        yield (
            f"flow.depth of {depth:g} m is {(depth or 0) / grid.z_top:.0f} times the height of the "
            "top row; give it in m, and grid.hub_height above the bed"
        )
    # A site warns of its own tables.
    for prefix, table in () if case.site else case.sections():
        if isinstance(table, HeightTable) and len(table.z) > 1:
            low, high = min(table.z), max(table.z)
            if low > grid.z_top or high < grid.z_bottom or high > 10 * (depth or math.inf):
                yield (
                    f"{prefix}z runs from {low:g} to {high:g} m, and the grid from "
                    f"{grid.z_bottom:g} to {grid.z_top:g} m; give heights in m above the bed, not "
                    "in cm or as shares of the depth"
                )


def _rotor_and_waves(case: Case) -> Iterator[str]:
    rotor, waves = case.rotor, case.waves
    if rotor and rotor.rpm and case.flow.speed <= _FASTEST:
        tip = math.pi * rotor.diameter * rotor.rpm / 60
        if not 0.8 * case.flow.speed < tip < 50:
            yield (
                f"rotor.rpm of {rotor.rpm:g} moves the tips at {tip:.3g} m/s in a flow of "
                f"{case.flow.speed:g} m/s; give turns a minute, not rad/s, Hz or the generator's"
            )
    if waves and waves.period < 1 and (case.flow.depth or 0) > 10:
        yield (
            f"waves.period of {waves.period:g} s is a ripple; give seconds ({waves.period:g} Hz "
            f"is {1 / waves.period:.3g})"
        )
