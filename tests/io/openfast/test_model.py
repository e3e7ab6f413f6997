import pickle
import re
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from turbines import OTHERS, fitting_case, values_in, write_turbine

from tidesynth import InputError
from tidesynth.case.sea_state import Waves
from tidesynth.io.common.staging import staged
from tidesynth.io.openfast import sea_state
from tidesynth.io.openfast.model import Model, Run

SEA = Waves(model="jonswap", height=2, period=8, direction=330, gamma=2)


def write(model, folder, **keys):
    path = folder / "openfast" / "speed-2.5_seed1.fst"
    run = Run(**{"field": folder / "f.bts", "case": fitting_case(), "seed": 1} | keys)
    model.write_shared(path.parent)
    with staged(path) as staging:
        model.write_run(path, path.parent, run, staging)
    return path


def named(path, *keys):
    """Follow a chain of keys from file to file, as OpenFAST does."""
    for key in keys:
        path = path.parent / values_in(path)[key]
    return path


def module(path, key):
    return values_in(named(path, key))


@pytest.mark.parametrize("release", [3, 4, 5])
def test_a_run_stands_alone_when_moved(tmp_path, release):
    model = pickle.loads(pickle.dumps(Model.read(write_turbine(tmp_path / "own", release))))
    assert model.problems(fitting_case(), SEA) == []
    run = write(model, tmp_path / "out", settling=10, sea=SEA)
    shutil.rmtree(tmp_path / "own")
    run = (tmp_path / "out").rename(tmp_path / "moved") / "openfast" / run.name

    assert [values_in(run)[key] for key in ("TMax", "TStart", "DT")] == ["60", "10", "0.01"]
    flow = module(run, "InflowFile")
    assert [flow[key] for key in ("WindType", "PropagationDir", "VFlowAng")] == ["3", "0", "0"]
    assert flow["FileName_BTS"] == "../f.bts"
    assert named(run, "EDFile", "TwrFile").read_text() == "tower\n"
    assert named(run, "EDFile", "BldFile(2)").read_text() == "blade\n"
    assert named(run, "AeroFile", "AFNames").with_name("outline.txt").is_file()
    assert named(run, "HydroFile", "PotFile").with_suffix(".3").is_file()
    assert named(run, "ServoFile", "DLL_FileName").read_text() == OTHERS["control.so"]
    settings = named(run, "ServoFile", "DLL_InFile")
    assert (settings.parent / settings.read_text().split('"')[1]).read_text() == "0.45\n"
    assert not list(run.parent.rglob("old.dat"))
    assert all(p.name.startswith(run.stem) for p in run.parent.iterdir() if p.is_file())


def test_the_users_text_is_kept_byte_for_byte(tmp_path):
    fst = write_turbine(tmp_path, TwrFile=r'"..\..\common\tower.dat"')
    for path in (fst, fst.with_name("rotor.dat"), fst.with_name("inflow.dat")):
        path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode("cp1252"))
    run = write(Model.read(fst), tmp_path / "out")
    before = fst.with_name("inflow.dat").read_bytes()
    for old, new in ((b" 1 ", b" 3 "), (b" 20 ", b" 0 "), (b"3  VF", b"0  VF")):
        before = before.replace(old, new)
    assert named(run, "InflowFile").read_bytes() == before.replace(b"old.dat", b"../f.bts")
    rotor = fst.with_name("rotor.dat").read_bytes().replace(b"END", b'"RtFldFxh"\r\nEND')
    assert named(run, "AeroFile").read_bytes() == rotor
    assert named(run, "EDFile", "TwrFile").read_text() == "tower\n"
    channels = named(run, "EDFile").read_text("utf-8").lower()
    assert [channels.count(name) for name in ("rootmyb1", "rootmxb1", "rotthrust")] == [1, 1, 1]


def test_the_digest_follows_every_file_and_not_the_folder(tmp_path):
    model = Model.read(write_turbine(tmp_path / "a"))
    assert len(model.files) == 7 + len(OTHERS) - 1
    assert Model.read(write_turbine(tmp_path / "b")).digest == model.digest
    digests = {model.digest}
    for path in model.files:
        path.write_bytes(path.read_bytes() + b"\n")
        digests.add(Model.read(model.files[0]).digest)
    assert len(digests) == len(model.files) + 1
    with pytest.raises(InputError, match="has changed since"):
        model.write_shared(tmp_path / "out")
    assert not [path for path in (tmp_path / "out").rglob("*") if path.is_file()]


def test_a_library_named_in_full_stays_where_it_is(tmp_path):
    library = tmp_path / "turbine" / "control.so"
    model = Model.read(write_turbine(tmp_path, DLL_FileName=f'"{library}"'))
    assert named(write(model, tmp_path / "out"), "ServoFile", "DLL_FileName") == library
    assert library in model.files


def test_shards_copy_the_model_together_and_mend_it(tmp_path):
    model = Model.read(write_turbine(tmp_path))
    with ThreadPoolExecutor(6) as pool:
        list(pool.map(model.write_shared, [tmp_path / "out"] * 6))
    copy = model.copy_in(tmp_path / "out")
    assert not list(copy.rglob("*.partial"))
    untouched = (copy / "rotor.dat").stat().st_ino
    (copy / "shape.dat").write_text("spoilt")
    model.write_shared(tmp_path / "out")
    assert (copy / "shape.dat").read_text() == "shape\n"
    assert (copy / "rotor.dat").stat().st_ino == untouched


@pytest.mark.parametrize(("state", "free"), [("parked", "False"), ("idling", "True")])
def test_a_stopped_turbine_is_feathered_with_its_generator_off(tmp_path, state, free):
    run = write(Model.read(write_turbine(tmp_path)), tmp_path / "out", state=state)
    structure, control = module(run, "EDFile"), module(run, "ServoFile")
    assert [structure[k] for k in ("GenDOF", "RotSpeed", "BlPitch(2)")] == [free, "0", "90"]
    assert (control["PCMode"], control["GenTiStr"]) == ("0", "True")
    assert min(float(control["TimGenOn"]), float(control["TPitManS(2)"])) > 1e6
    assert module(run, "AeroFile")["Wake_Mod"] == module(run, "AeroFile")["UA_Mod"] == "0"


@pytest.mark.parametrize(("margin", "length"), [(None, 60), (0, 60 - 0.25 - 18 / 2.5)])
def test_a_run_ends_before_a_record_that_does_not_loop(tmp_path, margin, length):
    model = Model.read(write_turbine(tmp_path, WaveMod=0))
    case = fitting_case({"time.periodic": False, "time.margin": margin})
    run = write(model, tmp_path / "out", case=case)
    assert float(values_in(run)["TMax"]) == pytest.approx(length)
    assert len(model.warnings(case, None)) == (length < 60)


def test_fixed_pitch_is_not_feathered(tmp_path):
    model = Model.read(write_turbine(tmp_path, PCMode=0))
    assert module(write(model, tmp_path / "out", state="parked"), "EDFile")["BlPitch(1)"] == "2"
    assert "run away" in model.warnings(fitting_case(), None, "idling")[-1]


def test_the_sea_is_the_one_asked_for_or_none(tmp_path):
    model = Model.read(write_turbine(tmp_path))
    sea = module(write(model, tmp_path / "a", sea=SEA, seed=2**48), "SeaStFile")
    keys = ("WaveMod", "WaveHs", "WaveTp", "WaveDir", "WavePkShp", "WaveTMax", "CurrMod")
    assert [sea[key] for key in keys] == ["2", "2", "8", "-30", "2", "60", "0"]
    assert 0 < int(sea["WaveSeed(1)"]) < 2**31
    calm = module(write(model, tmp_path / "b"), "SeaStFile")
    assert [calm[key] for key in ("WaveMod", "WaveStMod", "MCFD")] == ["0", "1", "0"]
    assert len({sea_state.wave_seed(1 + (n << 31)) for n in range(1000)}) == 1000


@given(duration=st.floats(1, 4000), period=st.floats(2, 20))
def test_a_regular_wave_fits_its_record_at_least_twice(duration, period):
    values = sea_state.waves(Waves(model="regular", height=1, period=period), 1, duration)
    periods = np.ceil(values["WaveTMax"] / values["WaveDT"]) * values["WaveDT"] / period
    assert periods == pytest.approx(max(2, round(periods)))


@given(duration=st.floats(20, 4000), period=st.floats(2, 20))
def test_a_spread_sea_has_as_many_frequencies_in_each_direction(duration, period):
    sea = Waves(model="jonswap", height=1, period=period, spreading=4)
    values = sea_state.waves(sea, 1, duration)
    steps = int(np.ceil(values["WaveTMax"] / values["WaveDT"]))
    assert steps % (2 * values["WaveNDir"]) == 0
    assert values["WaveTMax"] >= duration
    assert 30**20 % steps == 0


@pytest.mark.parametrize(
    ("profile", "sheared", "uniform"),
    [("uniform", 0, 2.5), ({"model": "power", "exponent": 1 / 7}, 2.5 * (40 / 15) ** (1 / 7), 0)],
)
def test_before_release_5_the_platform_gets_the_mean_current(tmp_path, profile, sheared, uniform):
    case = fitting_case({"flow.profile": profile, "flow.yaw": 20})
    run = write(Model.read(write_turbine(tmp_path, 4)), tmp_path / "out", case=case)
    sea = module(run, "SeaStFile")
    found = [float(sea[k]) for k in ("CurrMod", "CurrSSV0", "CurrDIV", "CurrNSV0", "CurrSSDir")]
    assert found == pytest.approx([1, sheared, uniform, 0, 20], abs=1e-5)


@pytest.mark.parametrize(
    ("turbine", "case", "sea", "message"),
    [
        ({"TowerHt": 14.5}, {}, None, "hub is 15.5 m"),
        ({"MHK": 2, "TowerHt": -25}, {}, None, "hub is 16 m"),
        ({"ShftTilt": -30}, {}, None, "hub is 16.5 m"),
        ({"MSL2SWL": 1}, {}, None, "give 41 m"),
        ({"PtfmSway": 2.5}, {}, None, "rotor reaches 9.5 m to one side"),
        ({"TipRad": 8.5}, {}, None, "rotor goes down to 6.5 m"),
        ({}, {"grid.nz": 5}, None, "gives 2 tower points"),
        ({"release": 4}, {"synthesis.tower": False}, None, "tower goes down to 1 m"),
        ({"MHK": 2, "TowerHt": -26}, {}, None, "tower reaches 54 m"),
        ({"NWaveKin": 2}, {}, None, "NWaveKin. reaches 99 m"),
        ({"PtfmSurge": 13}, {"time.periodic": False}, None, "rotor is 10 m from x = 0"),
        ({}, {"waves": SEA.model_dump()}, {}, "count twice"),
        ({"CompSeaSt": 0}, {}, {}, "no SeaState"),
        ({"release": 4, "CompHydro": 0}, {}, {}, "only HydroDyn feels"),
        ({}, {}, {"gamma": 8}, "at most 7"),
        ({}, {}, {"direction": 180}, "covers -120° to 150°"),
        ({}, {}, {"spreading": 1}, "covers -120° to 150°"),
        ({"WvCrntMod": 1}, {}, {}, "must reach still water"),
        ({"Z_Depth": 20}, {}, {}, "Z_Depth is 20 m, and the rotor reaches 32 m"),
        ({"WvCrntMod": 2}, {}, {}, "within 10°"),
    ],
)
def test_what_would_stop_or_spoil_a_run_is_named(tmp_path, turbine, case, sea, message):
    fst = write_turbine(tmp_path, **turbine)
    rotor = fst.with_name("rotor.dat")
    rotor.write_bytes(rotor.read_bytes().replace(b"\n0\n", b"\n1\n"))
    sea = None if sea is None else SEA.model_copy(update=sea)
    assert re.search(message, "\n".join(Model.read(fst).problems(fitting_case(case), sea)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"MHK": 0}, "line 13: MHK is 0; set it to 1"),
        ({"CompInflow": 0}, "CompInflow is 0"),
        ({"NRotors": 2}, "single rotor"),
        ({"AeroFile": '"none.dat"'}, "AeroFile names 'none.dat', which is missing"),
        ({"AFNames": '"Foils/A.dat"'}, "letter case matters"),
        ({"EDFile": r'"C:\models\ed.dat"'}, "Windows drive"),
        ({"DLL_FileName": '"control.dll"'}, "controller's library"),
        ({"PotFile": '"hull"'}, "PotFile names"),
        ({"TipRad": "7,5"}, "TipRad is not a number"),
        ({"NumTwrNds": 3}, "3 rows of numbers"),
    ],
)
def test_a_model_that_cannot_run_is_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        Model.read(write_turbine(tmp_path, **changes))


def test_other_files_are_refused(tmp_path):
    fst = write_turbine(tmp_path)
    with pytest.raises(InputError, match="not OpenFAST's main input file"):
        Model.read(fst.with_name("rotor.dat"))
    (tmp_path / "common" / "cp.txt").unlink()
    with pytest.raises(InputError, match="PerfFileName names"):
        Model.read(fst)
    fst.write_text(fst.read_text("utf-8"), encoding="utf-16")
    with pytest.raises(InputError, match="not UTF-16"):
        Model.read(fst)
