import re
import shutil
import struct
import subprocess
from itertools import pairwise

import numpy as np
import pytest
from cases import assert_mean, small
from decks import PROFILES, deck

from tidesynth import InputError, generate, load_case, prepare, read_field, validate, write_field

SAMPLES = """ieckai iecvkm usrvkm tidal_h2l usrinp clockwise_false nonperiodic even_grid tower
tall_grid angles_hawc river"""
USRVKM = {"TurbModel": "USRVKM", "WindProfileType": "USR", "ProfileFile": '"data/site.profiles"'}


@pytest.fixture
def save(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/site.profiles").write_text(PROFILES)

    def write(text=None, name="d.inp", **values):
        (tmp_path / name).write_bytes(text or deck(**values).encode())
        return tmp_path / name

    return write


@pytest.fixture
def samples(shared, tmp_path):
    for pattern in ("*.inp", "*.profiles", "*.spectra"):
        for path in (shared / "data/turbsim").glob(pattern):
            shutil.copyfile(path, tmp_path / path.name)
    return shared / "data/turbsim"


def assert_same_frame(ours, theirs):
    assert ours.velocity.shape == theirs.velocity.shape
    assert (ours.step, ours.periodic) == (theirs.step, theirs.periodic)
    np.testing.assert_allclose(
        [ours.speed, *ours.y, *ours.z], [theirs.speed, *theirs.y, *theirs.z], atol=1e-4
    )
    if ours.periodic:
        np.testing.assert_allclose(
            ours.velocity.mean(axis=1), theirs.velocity.mean(axis=1), atol=1e-4
        )


@pytest.mark.parametrize("name", SAMPLES.split())
def test_every_sample_deck_gives_turbsims_files_grid_and_mean_flow(cli, samples, tmp_path, name):
    result = cli("turbsim", f"{name}.inp")
    assert result.exit_code == 0, result.output
    ours, theirs = ({p.name for p in folder.glob(f"{name}[.-]*")} for folder in (tmp_path, samples))
    assert ours == theirs
    assert_same_frame(read_field(f"{name}.bts"), read_field(samples / f"{name}.bts"))
    assert cli("convert", f"{name}.inp", "c.toml").exit_code == 0
    np.testing.assert_array_equal(
        generate(load_case("c.toml")).velocity, generate(load_case(f"{name}.inp")).velocity
    )


def run_turbsim(turbsim, path, seeds):
    lines, fields = path.read_text().splitlines(), []
    for seed in range(1, seeds + 1):
        path.with_name("t.inp").write_text(
            "\n".join([*lines[:4], f"{seed} RandSeed1", *lines[5:], ""])
        )
        subprocess.run([turbsim, "t.inp"], cwd=path.parent, check=True, capture_output=True)
        fields.append(read_field(path.with_name("t.bts")))
    return fields


@pytest.mark.parametrize(
    "name", ["ieckai", "iecvkm", "usrinp", "nonperiodic", "tall_grid", "angles_hawc", "tower"]
)
def test_turbsims_seeds_and_ours_both_match_the_deck(turbsim, samples, tmp_path, name):
    path = tmp_path / f"{name}.inp"
    plan = prepare(load_case(path), device="cpu")
    assert validate(run_turbsim(turbsim, path, 40), path).failed == []
    assert validate(map(plan.sample, range(40)), path).failed == []


def test_validate_catches_turbsims_excess_variance(turbsim, samples, tmp_path):
    path = tmp_path / "usrvkm.inp"
    path.write_text(path.read_text().replace("default             PC_UW", "none PC_UW"))
    result = validate(run_turbsim(turbsim, path, 60), path)
    sigma = next(check for check in result.checks if check.name == "sigma u")
    assert not sigma.passed and sigma.measured[-1] / sigma.target[-1] == pytest.approx(
        1.14, abs=0.05
    )
    assert not {"mean u", "sigma v", "spectrum v", "spectrum w"} & set(result.failed)


@pytest.mark.parametrize(
    "values",
    [
        {"TurbModel": "TIDAL", "WindProfileType": "H2L", "RefHt": 35},
        {"TurbModel": "RIVER", "RefHt": 35, "UStar": 0.1},
    ],
)
def test_water_spectra_are_turbsims_where_its_defects_do_not_bite(turbsim, save, values):
    # No coherence, so no leaning variance; and close rows, so that their shear is the true one.
    apart = dict.fromkeys(("SCMod1", "SCMod2", "SCMod3", "PC_UW"), "NONE")
    path = save(GridHeight=0.4, GridWidth=0.4, **apart, **values)
    (theirs,), ours = run_turbsim(turbsim, path, 1), generate(load_case(path))
    spectra = [
        np.abs(np.fft.rfft(field.velocity, axis=1))[:, 1:-1].mean(axis=(2, 3))
        for field in (ours, theirs)
    ]
    np.testing.assert_allclose(*spectra, rtol=0.005)


@pytest.mark.parametrize(
    "values",
    [
        {"WindProfileType": "LOG", "Z0": 0.01, "RefHt": 22, "AnalysisTime": 58.1},
        {"WindProfileType": "IEC", "GridHeight": 20, "RefHt": 2, "Z0": 0.01},
        {
            "TurbModel": "RIVER",
            "WindProfileType": "LOG",
            "RICH_NO": -0.2,
            "RefHt": 30,
            "HFlowAng": -20,
        },
        USRVKM | {"VFlowAng": 4, "HFlowAng": 3},
        {"UsableTime": 31, "AnalysisTime": 20, "TimeStep": 0.1, "IECstandard": '"1-ED2"'},
    ],
)
def test_other_profiles_and_lengths_are_turbsims(turbsim, save, values):
    path = save(**values)
    assert_same_frame(generate(load_case(path)), run_turbsim(turbsim, path, 1)[0])


def test_small_outputs_have_turbsims_layout(turbsim, cli, save, tmp_path):
    flags = dict.fromkeys(("WrBHHTP", "WrFHHTP", "WrADHH", "WrFMTFF", "WrBLFF", "WrADTWR"), "True")
    subprocess.run(
        [turbsim, save(name="t.inp", HFlowAng=10, **flags)], check=True, capture_output=True
    )
    assert cli("turbsim", save(HFlowAng=10, **flags)).exit_code == 0
    for suffix in (".bin", ".twr"):
        assert (tmp_path / f"d{suffix}").stat().st_size == (tmp_path / f"t{suffix}").stat().st_size
    for suffix, skip in ((".hh", 8), (".dat", 4)):
        ours, theirs = (np.loadtxt(f"{stem}{suffix}", skiprows=skip) for stem in "dt")
        assert ours.shape == theirs.shape
        np.testing.assert_allclose(ours.mean(axis=0), theirs.mean(axis=0), atol=0.02, rtol=0.02)
    ours, theirs = ((tmp_path / f"{stem}.u").read_text().splitlines() for stem in "dt")
    assert ours[2:12] == theirs[2:12] and list(map(len, ours[12:])) == list(map(len, theirs[12:]))


def test_small_outputs_hold_the_field(cli, save, tmp_path):
    flags = dict.fromkeys(("WrBHHTP", "WrADHH", "WrFMTFF", "WrBLFF", "WrADTWR"), "True")
    assert cli("turbsim", save(HFlowAng=10, HubHt=19, **flags)).exit_code == 0
    field = read_field("d.bts")
    u, v, w = field.velocity[:, :, 2, 2]
    _, speed, direction, vertical, *_ = np.loadtxt("d.hh", comments="!").T
    np.testing.assert_allclose(
        [speed * np.cos(np.radians(direction)), -speed * np.sin(np.radians(direction)), vertical],
        [u, v, w],
        atol=2e-4,
    )
    np.testing.assert_allclose(
        np.fromfile("d.bin", "<f4").reshape(-1, 16)[:, [2, 5, 6]].T, [u, v, w], atol=1e-4
    )
    np.testing.assert_allclose(
        np.loadtxt("d.v", skiprows=13, max_rows=5), field.v[0, ::-1], atol=6e-4
    )
    raw = (tmp_path / "d.twr").read_bytes()
    speed, _, lateral, _ = struct.unpack("<4f", raw[20:36])
    counts = np.frombuffer(raw[36:], "<i2").reshape(240, -1, 3)
    np.testing.assert_allclose(counts[..., 1] * speed * lateral / 1e5, field.tower[1], atol=2e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("   ", "\t").upper().encode("utf-16"),
        lambda text: text.lower().replace("data/", "Data\\").encode(),
        lambda text: (
            text.replace("True", ".TRUE.")
            .replace("False", "F")
            .replace("0.25 ", "2.5D-1 ")
            .replace("16 ", "1.6d1 ")
            .encode()
        ),
        lambda text: (
            text.replace("WrFMTFF", "x")
            .replace("WrACT", "Clockwise")
            .replace("WrHAWCFF", "WrFMTFF")
            .replace("   x ", "   WrACT ")
            .encode()
        ),
        lambda text: "\n".join(line.split()[0] for line in text.splitlines()).encode(),
    ],
    ids=["crlf", "tabs", "backslash", "fortran", "older", "no labels"],
)
def test_a_deck_as_people_save_it(save, change):
    clean = generate(load_case(save(**USRVKM)))
    np.testing.assert_array_equal(
        generate(load_case(save(change(deck(**USRVKM))))).velocity, clean.velocity
    )


def test_each_missing_line_is_reported_by_number_and_name(save):
    lines = deck().splitlines()
    for number, line in enumerate(lines, 1):
        expected = (
            "a line is missing before it"
            if line.startswith("---")
            else f"line {number}, {line.split()[1]}, is missing"
        )
        with pytest.raises(InputError, match=expected):
            load_case(save("\n".join(lines[: number - 1] + lines[number:]).encode()))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"TurbModel": "GP_LLJ"}, "line 31, TurbModel: GP_LLJ is a model of the wind"),
        ({"WindProfileType": "JET"}, "JET is for wind"),
        ({"IEC_WindType": "1ETM"}, "with a percentage, use NTM"),
        ({"IEC_WindType": "ETM", "IECturbc": "A"}, "x is the turbine's class"),
        ({"TurbModel": "USRVKM"}, "TurbSim would give no turbulence"),
        ({"TimeStep": "0,25"}, "line 21, TimeStep: .*decimals with a point"),
        ({"URef": "fast"}, "line 40, URef"),
        ({"TurbModel": "USRINP"}, "line 32, UserFile: .*not a file"),
        ({"TurbModel": "RIVER", "PLExp": 0}, "scales with the shear"),
    ],
)
def test_refusals(save, values, message):
    with pytest.raises(InputError, match=message):
        generate(load_case(save(**values)))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"IECturbc": "A"}, "intensity of 48%"),
        ({"GridHeight": 28, "GridWidth": 10}, "shifted up"),
        ({"InCDec1": "12 0.004"}, "not in quotes"),
        ({"SCMod2": "IEC"}, "no effect until"),
        (USRVKM | {"ScaleIEC": 1}, "ScaleIEC does nothing"),
        (USRVKM, "lean towards those of the points before it"),
        ({"WrACT": "True"}, "WrACT does nothing"),
        ({"TurbModel": "TIDAL"}, "RefHt .* for the water depth"),
    ],
)
def test_a_defect_or_an_unsuited_default_is_mentioned(save, values, message):
    with pytest.warns(UserWarning) as caught:
        generate(load_case(save(**values)))
    assert any(re.search(message, str(each.message)) for each in caught)


def test_scale_iec(save):
    everywhere, at_hub, plain = (
        generate(load_case(save(ScaleIEC=n))).velocity.std(axis=1) for n in (2, 1, 0)
    )
    np.testing.assert_allclose(
        everywhere / np.array([0.25, 0.2, 0.125])[:, None, None], 1, rtol=1e-5
    )
    np.testing.assert_allclose(at_hub, plain * (everywhere / plain)[:, 2:3, 2:3], rtol=1e-5)
    plan = prepare(load_case(save(ScaleIEC=1)))
    assert validate(map(plan.sample, range(20))).failed == []


def test_all_three_stresses_are_met_with_the_variances_kept(save):
    case = load_case(save(PC_UW=-0.01, PC_UV=0.006, PC_VW=-0.003, **USRVKM))
    for kept in (False, True):
        coherent = {f"turbulence.{c}.coherence": case.turbulence.u.coherence for c in "vw" if kept}
        plan = prepare(
            case.updated(coherent | {"turbulence.stress_keeps_coherence": kept, "flow.veer": None}),
            device="cpu",
        )
        fields = [plan.sample(seed) for seed in range(150)]
        covariances = np.array([np.cov(field.velocity[:, :, 2, 2], bias=True) for field in fields])
        expected = np.diag(plan.summary.resolvable_sigma[:, 2] ** 2)
        expected[[0, 0, 1], [2, 1, 2]] = expected[[2, 1, 2], [0, 0, 1]] = -0.01, 0.006, -0.003
        assert_mean(covariances, expected)
        assert validate(fields[:40]).failed == []


def test_decks_work_in_generate_batch_and_validate(cli, save):
    path = save(**USRVKM)
    assert "d_seed7.bts" in cli("generate", path).stdout
    assert cli("batch", path, "--seeds", "1-3", "-o", "out").exit_code == 0
    assert cli("validate", "out", "--case", path).exit_code == 0


def test_convert_moves_a_field_through_every_format(cli, save):
    cli("turbsim", save(HFlowAng=5))
    names = ["d.bts", "a.zarr", "b.wnd", "c.bladed.wnd", "e.hawc", "f.bts"]
    for source, target in pairwise(names):
        assert cli("convert", source, target).exit_code == 0
    np.testing.assert_allclose(
        read_field("f.bts").velocity, read_field("d.bts").velocity, atol=4e-4
    )
    assert "d.sum: already exists" in cli("convert", "d.bts", "d.wnd").output
    assert cli("convert", "d.bts", "d.wnd", "--overwrite").exit_code == 0
    assert (
        cli("convert", "d.inp", "d.toml").exit_code == 0
        and cli("convert", "d.inp", "d.toml").exit_code == 2
    )


def test_convert_removes_a_stale_scaling_file_only_with_overwrite(cli, tmp_path):
    # A field that does not wrap gets no .ipt, so one of that name would be stale.
    write_field(generate(small({"time.periodic": False})), tmp_path / "a.zarr")
    (scaling := tmp_path / "b.bladed.ipt").write_text("mine")
    result = cli("convert", "a.zarr", "b.bladed.wnd")
    assert result.exit_code == 2 and "b.bladed.ipt: already exists" in result.stderr
    assert scaling.read_text() == "mine"
    assert {path.name for path in tmp_path.iterdir()} == {"a.zarr", "b.bladed.ipt"}
    assert cli("convert", "a.zarr", "b.bladed.wnd", "--overwrite").exit_code == 0
    assert not scaling.exists()
