"""Whether a case, a sea and a model belong together."""

import math
from collections.abc import Iterator

from tidesynth.case.case import Case
from tidesynth.case.sea_state import Waves
from tidesynth.io.openfast.geometry import Geometry
from tidesynth.io.openfast.input_file import InputFile
from tidesynth.io.openfast.modules import Modules
from tidesynth.io.openfast.sea_state import half_spread
from tidesynth.io.openfast.states import State, can_feather

# Shares of the rotor's diameter.
_SAME_LENGTH = 0.005
_ROOM_TO_MOVE = 0.05
_HEADER_ROUNDING = 1e-4
_FEWEST_TOWER_POINTS = 3
_LARGEST_GAMMA = 7
_COLINEAR_DEGREES = 10


def run_length(case: Case) -> float:
    """The duration, or as much of it as a record serves half a width upstream of x = 0."""
    clock = case.time
    served = (case.record_steps - 1) * clock.step - 2 * case.lead_time
    return clock.duration if clock.periodic else min(clock.duration, round(served, 4))


def field_problems(modules: Modules, geometry: Geometry, case: Case) -> Iterator[str]:
    grid, depth, slack = case.grid, case.flow.depth, _SAME_LENGTH * geometry.diameter
    if abs(grid.hub_height - geometry.hub_height) > slack:
        yield (
            f"grid.hub_height: is {grid.hub_height:g} m, and the model's hub is "
            f"{geometry.hub_height:.5g} m above the bed; make them the same"
        )
    if depth and abs(depth - geometry.depth) > slack:
        yield (
            f"flow.depth: is {depth:g} m, and the model's WtrDpth and MSL2SWL give "
            f"{geometry.depth:g} m; make them the same"
        )
    if run_length(case) <= 0:
        yield "time.margin: the flow takes the whole record to pass the turbine; lengthen it"
    tower_points = grid.tower_points if case.synthesis.tower else 0
    # Earlier releases take no loads from the acceleration.
    uses_slopes = modules.release >= 5 or modules.inflow.flag("VelInterpCubic")
    # OpenFAST 4.1 crashes on two.
    if tower_points < _FEWEST_TOWER_POINTS and (uses_slopes or tower_points):
        yield (
            f"grid: gives {tower_points} tower points, and with fewer than three OpenFAST distorts "
            "the flow's acceleration or crashes; set synthesis.tower, and leave more than two "
            f"row spacings under the lowest row, which is at {grid.z_bottom:g} m with rows "
            f"{grid.dz:.3g} m apart"
        )
    for name, points in geometry.parts.items():
        # At and below the bed InflowWind gives zero without looking at the grid.
        x, y, z = points[points[:, 2] > 0].T
        if not z.size:
            continue
        beside = abs(y[z >= grid.z_bottom]).max(initial=0)
        if beside > grid.width / 2 + _HEADER_ROUNDING:
            yield (
                f"grid.width: is {grid.width:g} m, and the model's {name} reaches {beside:.4g} m "
                f"to one side; make it over {2 * beside:.4g} m"
            )
        if z.max() > grid.z_top + _HEADER_ROUNDING:
            dry = "; OpenFAST 5 asks for the flow even above the surface, so leave flow.depth out"
            yield (
                f"grid.height: the top row is at {grid.z_top:g} m, and the model's {name} reaches "
                f"{z.max():.4g} m; raise the top with grid.height and grid.bottom"
                + dry
                * bool(z.max() > geometry.depth)
            )
        # A blade below the grid would silently get the tower's single column.
        if z.min() < grid.z_bottom - _HEADER_ROUNDING and (name == "rotor" or not tower_points):
            yield (
                f"grid.bottom: the lowest row is at {grid.z_bottom:g} m, and the model's {name} "
                f"goes down to {z.min():.4g} m; lower it"
                + ", or give the field tower points"
                * (name != "rotor")
            )
        if not case.time.periodic and abs(x).max() > grid.width / 2:
            yield (
                f"time.periodic: a record that does not loop reaches {grid.width / 2:g} m up and "
                f"down stream, and the model's {name} is {abs(x).max():.4g} m from x = 0; set it "
                "to true, or widen the grid"
            )


def sea_problems(modules: Modules, geometry: Geometry, case: Case, sea: Waves) -> Iterator[str]:
    if case.waves:
        yield "waves: are in the field and in SeaState too, so they would count twice; keep one"
    if not modules.sea:
        yield "waves: the model has no SeaState; set CompSeaSt to 1, or put the waves in the field"
        return
    if modules.release < 5 and not modules.platform:
        yield (
            "waves: before OpenFAST 5 only HydroDyn feels SeaState's, and the model has it off; "
            "put the waves in the field"
        )
    if sea.model == "jonswap" and sea.gamma > _LARGEST_GAMMA:
        yield f"waves.gamma: is {sea.gamma:g}, and SeaState takes at most 7; lower it"
    spread = sea.model == "jonswap" and sea.spreading
    if spread and modules.platform and modules.platform.number("ExctnMod", 0) == 2:
        yield "waves.spreading: HydroDyn cannot have it with ExctnMod 2; remove one or the other"
    if geometry.headings:
        (low, high), half = geometry.headings, half_spread(sea)
        first = (sea.direction - half - low + _HEADER_ROUNDING) % 360
        if high - low < 360 and first + 2 * half > high - low + 2 * _HEADER_ROUNDING:
            yield (
                f"waves.direction: the platform's PotFile covers {low:g}° to {high:g}°, and the "
                f"waves travel to {sea.direction:g}°" + f" ± {half:.0f}°" * bool(half) + "; "
                "turn the waves, or add headings to its .3 file"
            )
    if modules.release >= 5:
        yield from _outside_the_sea(modules.sea, geometry)
    coupling = modules.sea.number("WvCrntMod", 0)
    if coupling and spread:
        yield "waves.spreading: SeaState cannot have it unless WvCrntMod is 0; remove one"
    if coupling and case.grid.z_top < geometry.depth - _HEADER_ROUNDING:
        yield (
            f"grid.height: with WvCrntMod {coupling:g} the grid must reach still water, at "
            f"{geometry.depth:g} m; raise its top, or set WvCrntMod to 0"
        )
    across = abs(math.sin(math.radians(sea.direction - case.flow.yaw)))
    if coupling == 2 and across > math.sin(math.radians(_COLINEAR_DEGREES)):
        yield "waves.direction: with WvCrntMod 2 it must be within 10° of the flow's line; use 1"


def _outside_the_sea(file: InputFile, geometry: Geometry) -> Iterator[str]:
    """Beyond its own grid SeaState gives the waves at the edge, with no more than a warning."""
    reach = abs(geometry.parts["rotor"] - [0, 0, geometry.depth]).max(axis=0)
    for name, needed in zip(("X_HalfWidth", "Y_HalfWidth", "Z_Depth"), reach, strict=True):
        if file.number(name, math.inf) < needed:
            yield (
                f"waves: SeaState's {name} is {file.number(name):g} m, and the rotor reaches "
                f"{needed:.4g} m; raise it in {file.path.name}"
            )


def warnings(
    modules: Modules, geometry: Geometry, case: Case, sea: Waves | None, state: State
) -> Iterator[str]:
    grid, tips = case.grid, geometry.parts["rotor"]
    if case.rotor and abs(case.rotor.diameter / geometry.diameter - 1) > 2 * _SAME_LENGTH:
        yield (
            f"rotor.diameter: is {case.rotor.diameter:g} m and the model's is "
            f"{geometry.diameter:.4g} m, so the load proxies are for another rotor"
        )
    room = min(
        grid.width / 2 - abs(tips[:, 1]).max(),
        grid.z_top - max(points[:, 2].max() for points in geometry.parts.values()),
        tips[:, 2].min() - grid.z_bottom,
    )
    if geometry.floating and 0 <= room < _ROOM_TO_MOVE * geometry.diameter:
        yield (
            f"grid: leaves the floating turbine {room:.2g} m to move in, and a run stops if it "
            "leaves the grid; make the grid larger"
        )
    if run_length(case) < case.time.duration - case.time.step:
        yield (
            f"time.duration: the record does not loop and has too little margin, so the run lasts "
            f"{run_length(case):g} s of the {case.time.duration:g} s"
        )
    if (case.events or case.wakes) and modules.release < 5 and modules.platform:
        yield "before OpenFAST 5, HydroDyn feels only the mean current, without events or wakes"
    if sea and modules.release < 5:
        yield (
            "waves: before OpenFAST 5 the blades do not feel SeaState's, except through the "
            "platform's motion; to load the blades, put the waves in the field"
        )
    if sea and modules.sea and not modules.sea.number("WvCrntMod", 0):
        yield (
            "waves: SeaState adds them to the current unchanged, with the wavelength of still "
            "water; OpenFAST 5 can change that with WvCrntMod"
        )
    if sea and not sea.wave_action and modules.sea and modules.sea.number("WvCrntMod", 0) == 2:
        yield (
            "waves: with WvCrntMod 2 SeaState takes their height as that in still water, and the "
            "current changes it; set WvCrntMod to 1 to keep it"
        )
    if case.waves and modules.platform:
        felt = "does not feel them" if modules.release < 5 else "feels only their velocity"
        yield f"waves: are in the field, so HydroDyn {felt}; give them to SeaState for that"
    if not (sea or case.waves) and modules.sea and modules.sea.word("WaveMod") != "0":
        yield "waves: none are given, so the model's own are switched off and the water is calm"
    if state != "operating" and not can_feather(modules):
        fate = "may run away" if state == "idling" else "is held at the model's pitch"
        yield f"the model has no pitch control, so the {state} rotor is not feathered and {fate}"
