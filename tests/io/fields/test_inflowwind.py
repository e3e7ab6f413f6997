"""OpenFAST's InflowWind must return our field from every format."""

import re
import subprocess

import numpy as np
import pytest
from cases import GUST, WAKE, for_all, mann, small

from tidesynth import generate, write_field

# InflowWind's input, line by line. It checks the labels; a lone dash is a heading.
LINES = """- - - Echo=F WindType PropagationDir VFlowAng VelInterpCubic=F NWindVel=1 WindVxiList
WindVyiList WindVziList=15 - HWindSpeed RefHt=15 PLexp - FileName_Uni=x RefHt_Uni=15 RefLength=1
- FileName_BTS=x - FilenameRoot=x TowerFile=F - FileName_u=x FileName_v=x FileName_w=x nx=2 ny=2
nz=2 dx=1 dy=1 dz=1 RefHt_HAWC=15 - ScaleMethod SFx=1 SFy=1 SFz=1 SigmaFx=1 SigmaFy=1 SigmaFz=1 -
URef=1 WindProfile PLExp_HAWC Z0=0.1 XOffset - SensorType NumPulseGate PulseSpacing NumBeam=1
FocalDistanceX FocalDistanceY FocalDistanceZ RotorApexOffsetPos=0,0,0 URefLid MeasurementInterval=1
LidRadialVel=F ConsiderHubMotion - SumPrint=F"""

ASYMMETRIC = {
    "grid.ny": 6,
    "grid.bottom": 9,
    "turbulence.u.sigma": {"z": [7, 25], "value": [0.3, 0.15]},
    "flow.yaw": 7,
    "flow.upflow": 3,
    "flow.veer_rate": 0.4,
}


def drive(program, folder, settings, points, start, steps):
    """InflowWind's velocity as (component, time, point), at steps of 0.25 s."""
    lines = []
    for label, _, default in (word.partition("=") for word in LINES.split()):
        lines.append("---" if label == "-" else f"{settings.get(label, default or 0)}  {label}")
    (folder / "inflow.dat").write_text("\n".join([*lines, "OutList", "END", ""]))
    np.savetxt(folder / "points.txt", points, fmt="%.6f")
    options = ["-points[points.txt]", f"-TStart[{start}]", "-DT[0.25]", f"-TSteps[{steps - 1}]"]
    run = subprocess.run(
        [program, "inflow.dat", "-ifw", *options], cwd=folder, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout
    rows = np.loadtxt(folder / "points.Velocity.dat", skiprows=8)
    return rows[:, 4:7].T.reshape(3, steps, len(points))


def settings_for(kind, field, folder):
    """Write the field, and take the settings from its sheets as a user would."""
    write_field(field, folder / "f", format=kind)
    if kind == "bts":
        return {"WindType": 3, "FileName_BTS": '"f.bts"'}
    if kind == "wnd":
        return {"WindType": 4, "FilenameRoot": '"f"'}
    if kind == "bladed":
        return {"WindType": 7, "FilenameRoot": '"f.bladed.ipt"'}
    sheet = (folder / "f.hawc").read_text()
    settings = {"WindType": 5} | dict(
        re.findall(r"^; (URef|RefHt_HAWC|XOffset) +(\S+)", sheet, re.M)
    )
    for name, axis in zip("uvw", "xyz", strict=True):
        settings[f"FileName_{name}"] = re.search(rf"filename_{name} +(\S+)", sheet)[1]
        settings[f"n{axis}"], settings[f"d{axis}"] = re.search(
            rf"box_dim_{name} +(\S+) (\S+)", sheet
        ).groups()
    return settings


def nodes(field, x=0.0):
    return [(x, y, z) for z in field.z for y in field.y]


def tolerance(kind, field):
    """Half a count, plus InflowWind's float32 clock and interpolation."""
    sigma = 0.1 * field.speed
    half_count = {"bts": np.ptp(field.u) / 65400 / 2, "hawc2": 0}.get(kind, sigma / 1000 / 2)
    return half_count + 2e-5


@pytest.mark.parametrize("steps", [120, 101])
@pytest.mark.parametrize("kind", ["bts", "wnd", "hawc2"])
def test_every_node_and_step_comes_back_and_wraps(inflowwind, tmp_path, kind, steps):
    field = generate(
        small(ASYMMETRIC | {"time.duration": steps / 4, "name": "Clockwise hub height"})
    )
    got = drive(
        inflowwind, tmp_path, settings_for(kind, field, tmp_path), nodes(field), 0, steps + 9
    )
    expected = field.velocity.reshape(3, steps, -1).take(range(steps + 9), axis=1, mode="wrap")
    assert np.abs(got - expected).max() < tolerance(kind, field)


@pytest.mark.parametrize("kind", ["bts", "wnd"])
def test_a_record_that_does_not_loop_starts_half_a_width_in(inflowwind, tmp_path, kind):
    field = generate(
        small(ASYMMETRIC | {"time.periodic": False, "grid.width": 20, "name": "periodic"})
    )
    got = drive(inflowwind, tmp_path, settings_for(kind, field, tmp_path), nodes(field), 0, 241)
    expected = field.velocity[:, 16:257].reshape(3, 241, -1)
    assert np.abs(got - expected).max() < tolerance(kind, field)


@pytest.mark.parametrize("kind", ["bts", "wnd"])
@pytest.mark.parametrize(("speed", "duration"), [(2.5, 60), (0.4, 20.25), (3.1, 33)])
def test_a_record_that_does_not_loop_serves_the_whole_run(
    inflowwind, tmp_path, kind, speed, duration
):
    field = generate(
        small({"time.periodic": False, "time.duration": duration, "flow.speed": speed})
    )
    places, steps = [-9, 0, 8.99], round(4 * duration) + 1
    points = [(x, 0, 15) for x in places]
    got = drive(inflowwind, tmp_path, settings_for(kind, field, tmp_path), points, 0, steps)
    times = np.arange(steps)[:, None] / 4 + (9 - np.array(places)) / speed
    expected = np.interp(times, field.time, field.u[:, 2, 3], right=np.nan)
    assert np.abs(got[0] - expected).max() < tolerance(kind, field)
    assert any(f"a run can last {duration:g} s for" in note for note in field.summary.notes)


def test_without_its_margin_the_run_stops_and_the_summary_says_when(inflowwind, tmp_path):
    field = generate(small({"time.periodic": False, "time.margin": 0, "grid.width": 20}))
    settings = settings_for("bts", field, tmp_path)
    assert any("a run can last 55.75 s" in note for note in field.summary.notes)
    assert drive(inflowwind, tmp_path, settings, [(0, 0, 15)], 0, 224).shape == (3, 224, 1)
    with pytest.raises(AssertionError, match="exhausted"):
        drive(inflowwind, tmp_path, settings, [(0, 0, 15)], 0, 241)


@pytest.mark.parametrize("kind", ["bts", "wnd", "hawc2"])
@pytest.mark.parametrize("periodic", [True, False])
def test_a_gust_reaches_the_hub_at_its_start(inflowwind, tmp_path, kind, periodic):
    calm = for_all("intensity", 0) | {"grid.width": 20, "time.periodic": periodic}
    field = generate(small(calm | {"events": [GUST]}))
    points = [(0, 0, 15), (-5, 0, 15)]
    got = drive(inflowwind, tmp_path, settings_for(kind, field, tmp_path), points, 0, 241)
    phase = np.clip((np.arange(241)[:, None] / 4 + [0, 2] - 20) / 10, 0, 1)
    assert np.abs(got[0] - 2.5 - (1 - np.cos(2 * np.pi * phase)) / 2).max() < 1e-4


def test_bladed_gives_the_total_of_a_wake_and_a_gust(inflowwind, tmp_path):
    field = generate(small({"events": [GUST], "wakes": [WAKE], "flow.lateral_shear": 0.01}))
    got = drive(inflowwind, tmp_path, settings_for("bladed", field, tmp_path), nodes(field), 0, 240)
    assert np.abs(got - field.velocity.reshape(3, 240, -1)).max() < 2 * tolerance("bladed", field)


@pytest.mark.parametrize("kind", ["bts", "wnd", "hawc2", "bladed"])
def test_manns_eddies_lean_downstream(inflowwind, tmp_path, kind):
    field = generate(mann({"time.duration": 600}))
    points = [(0, 0, 13), (3, 0, 17), (-3, 0, 17)]
    _, v, _ = drive(inflowwind, tmp_path, settings_for(kind, field, tmp_path), points, 10, 2200)
    _, downstream, upstream = np.corrcoef(v.T)[0]
    assert downstream > upstream + 0.1


def test_bladed_with_its_shear_added_once(inflowwind, tmp_path):
    field = generate(small({key: ASYMMETRIC[key] for key in ("grid.ny", "turbulence.u.sigma")}))
    got = drive(inflowwind, tmp_path, settings_for("bladed", field, tmp_path), nodes(field), 0, 240)
    # Type 7 measures sigma from the rounded counts, which can cost half a count more.
    assert np.abs(got - field.velocity.reshape(3, 240, -1)).max() < 2 * tolerance("bladed", field)


def test_bladed_angles_have_the_right_signs(inflowwind, tmp_path):
    field = generate(small({"flow.yaw": 12, "flow.upflow": 5}))
    got = drive(inflowwind, tmp_path, settings_for("bladed", field, tmp_path), [(0, 0, 15)], 0, 240)
    assert np.abs(got[..., 0] - field.velocity[:, :, 2, 3]).max() < 2 * tolerance("bladed", field)


def test_tower_points(inflowwind, tmp_path):
    field = generate(small(ASYMMETRIC | {"synthesis.tower": True}))
    got = drive(
        inflowwind, tmp_path, settings_for("bts", field, tmp_path), [(0, 0, 5), (0, 0, 1)], 0, 240
    )
    assert np.abs(got - field.tower[:, :, 1:]).max() < tolerance("bts", field) + 1e-5
