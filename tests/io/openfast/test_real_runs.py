"""OPENFAST_MODEL names a tidal turbine's .fst, and OPENFAST the program that runs it."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import small

from tidesynth import InputError, generate, read_field, write_field
from tidesynth.case.sea_state import Waves
from tidesynth.io.common.staging import staged
from tidesynth.io.openfast.input_file import InputFile
from tidesynth.io.openfast.model import Model, Run
from tidesynth.io.openfast.outputs import read_loads

SPEED = 1.8


@pytest.fixture(scope="module")
def model(openfast):
    pytest.importorskip("openfast_io")
    if not os.environ.get("OPENFAST_MODEL"):
        pytest.skip("OPENFAST_MODEL does not name a tidal turbine's .fst")
    return Model.read(Path(os.environ["OPENFAST_MODEL"]))


def write(model, folder, changes=None, **keys):
    """A run in a field that covers the model, moved after it was written."""
    geometry = model.geometry
    points = np.vstack(list(geometry.parts.values()))
    bottom = geometry.parts["rotor"][:, 2].min() - 1
    height = points[:, 2].max() + 2 - bottom
    grid = {"ny": 5, "nz": int(3 * height / bottom) + 2, "bottom": bottom, "height": height}
    grid |= {"width": 2 * abs(points[:, :2]).max() + 4, "hub_height": geometry.hub_height}
    flow = {"speed": SPEED, "profile": "uniform"}
    case = small({"grid": grid, "flow": flow, "synthesis.tower": True, "time.duration": 6})
    case = case.updated(changes or {})
    assert model.problems(case, keys.get("sea")) == []
    made = folder / "made"
    made.mkdir()
    write_field(generate(case), made / "field.bts")
    path = made / "openfast" / "run.fst"
    model.write_shared(path.parent)
    with staged(path) as staging:
        run = Run(field=made / "field.bts", case=case, seed=2**48, settling=1, **keys)
        model.write_run(path, path.parent, run, staging)
    return made.rename(folder / "moved") / "openfast" / path.name


def launch(openfast, run):
    return subprocess.run([openfast, run], capture_output=True, text=True, check=False)


def loads_of(openfast, run, channels):
    done = launch(openfast, run)
    assert done.returncode == 0, done.stdout
    return read_loads(run, channels)


def edit(path, values, channels=()):
    file = InputFile.read(path).changed(values)
    if channels and not file.has("OutList"):
        added = "".join(f'\n"{name}"' for name in channels).encode()
        path.write_bytes(file.content.replace(b"\nEND", added + b"\nEND", 1))
    else:
        path.write_bytes((file.with_channels(channels) if channels else file).content)


def test_the_turbine_runs_in_the_field(openfast, model, tmp_path):
    run = write(model, tmp_path)
    hub = {"NWindVel": 1, "WindVxiList": 0, "WindVyiList": 0}
    edit(
        run.with_name("run_InflowWind.dat"),
        hub | {"WindVziList": model.geometry.parts["rotor"][:, 2].min() - 1},
        ["Wind1VelX"],
    )
    loads = loads_of(openfast, run, ["Wind1VelX", "RtFldFxh"])
    assert loads.time[[0, -1]] == pytest.approx([1, 6])
    field = read_field(run.parents[1] / "field.bts")
    time = np.arange(len(field.u)) * field.step
    expected = np.interp(loads.time, time, field.u[:, 0, 2], period=6)
    # Text output keeps four figures.
    np.testing.assert_allclose(loads.channels["Wind1VelX"], expected, atol=1e-3)
    unit_thrust = 0.5 * 1025 * SPEED**2 * np.pi * model.geometry.diameter**2 / 4
    assert 0.2 < loads.channels["RtFldFxh"].mean() / unit_thrust < 1.2
    assert len(read_loads(run, None).channels) == 3


@pytest.mark.parametrize("state", ["parked", "idling"])
def test_a_parked_rotor_is_still_and_an_idling_one_is_free(openfast, model, tmp_path, state):
    loads = loads_of(openfast, write(model, tmp_path, state=state), ["RotSpeed"])
    assert loads.channels["RotSpeed"].any() == (state == "idling")


def test_waves_have_their_height_period_and_direction(openfast, model, tmp_path):
    if not model.modules.sea or model.modules.release < 4:
        pytest.skip("the model has no SeaState")
    sea = Waves(model="regular", height=0.5, period=5, direction=30 - 360)
    run = write(model, tmp_path, sea=sea, state="parked")
    gauges = {"NWaveElev": 3, "WaveElevxi": "0,1,0", "WaveElevyi": "0,0,1", "OutSwtch": 2}
    fine = {"X_HalfWidth": 40, "Y_HalfWidth": 40, "NX": 41, "NY": 41, "NZ": 3}
    names = ["Wave1Elev", "Wave2Elev", "Wave3Elev"]
    edit(run.with_name("run_SeaState.dat"), gauges | fine, names)
    loads = loads_of(openfast, run, names)
    turning = np.exp(-2j * np.pi * loads.time[:-1] / sea.period)
    here, along, left = (2 * np.mean(z[:-1] * turning) for z in loads.channels.values())
    assert 2 * abs(here) == pytest.approx(sea.height, rel=0.005)
    heading = np.arctan2(np.angle(here / left), np.angle(here / along))
    assert np.degrees(heading) == pytest.approx(30, abs=0.1)


def test_a_record_that_does_not_loop_lasts_the_run_and_no_longer(openfast, model, tmp_path):
    run = write(model, tmp_path, {"time.periodic": False}, state="parked")
    assert loads_of(openfast, run, None).time[-1] == pytest.approx(6)
    edit(run, {"TMax": 1000})
    assert launch(openfast, run).returncode != 0
    with pytest.raises(InputError, match=r"stopped|run OpenFAST"):
        read_loads(run, None)
