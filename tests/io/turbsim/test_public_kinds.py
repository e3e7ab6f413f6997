"""Old layouts, every IEC type, measured series, and what TurbSim's own statistics are."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cases import SMALL
from decks import PROFILES, deck, old_deck, series

from tidesynth import InputError, generate, load_case, prepare, read_field, validate
from tidesynth.target.target import Target
from tidesynth.target.turbsim import TurbSimTarget

pytestmark = pytest.mark.usefixtures("cli")

TIDAL = {"TurbModel": "TIDAL", "WindProfileType": "H2L", "RefHt": 20}
USRVKM = {"TurbModel": "USRVKM", "WindProfileType": "USR", "ProfileFile": '"p.txt"'}


def saved(text, name="d.inp"):
    Path("p.txt").write_text(PROFILES)
    Path(name).write_text(text)
    return name


def measured(steps, heights=(15,), step=0.25, reference=1):
    rng, frequency = np.random.default_rng(1), np.fft.rfftfreq(steps)
    phases = np.exp(2j * np.pi * rng.random((len(heights), 3, frequency.size)))
    velocity = np.fft.irfft(phases * (frequency + 0.02) ** (-5 / 6) * (frequency > 0), steps)
    velocity *= 0.2 / velocity.std(axis=2, keepdims=True) * (15 / np.array(heights))[:, None, None]
    velocity[:, 0] += 2.5
    Path("s.txt").write_text(series(velocity, heights, step, reference))
    return {"TurbModel": "TIMESR", "UserFile": '"s.txt"'}, velocity


def from_turbsim(program, seeds=(1,), **values):
    for seed in seeds:
        subprocess.run(
            [program, saved(deck(RandSeed1=seed, **values), "t.inp")],
            capture_output=True,
            check=True,
        )
        yield read_field("t.bts")


def test_the_old_layout_has_turbsim_1s_meanings():
    old, new = (
        load_case(saved(text(UsableTime=50, AnalysisTime=61.5, **TIDAL)))
        for text in (old_deck, deck)
    )
    assert (old.grid, old.flow, old.turbulence.u.sigma) == (
        new.grid,
        new.flow,
        new.turbulence.u.sigma,
    )
    # 246 steps are 2 x 3 x 41. The next even number that will do is 250, and multiple of 4, 252.
    assert (old.time.synthesised_steps, new.time.synthesised_steps) == (252, 250)
    assert (old.turbulence.v.coherence.speed, new.turbulence.v.coherence.speed) == ("local", "hub")


def test_the_old_layout_reads_nothing_after_z0_for_the_iec_models():
    whole = old_deck(InCDec1='"3 0"', ScaleIEC="True")
    for text in (whole, "\n".join(whole.split("\n")[:40]), re.sub(r"   \w+ - x", "", whole)):
        turbulence = load_case(saved(text)).turbulence
        assert (turbulence.u.coherence.decay, turbulence.scaling) == (12, "hub")


def test_the_old_layout_holds_its_profiles_and_finds_its_spectra():
    tail = "\n--- User-Defined Profiles ---\n" + PROFILES.split("\n", 3)[3]
    case = load_case(saved(old_deck(tail, **USRVKM)))
    assert case.flow.speed == 2.4 and case.turbulence.w.sigma.value == (0.15, 0.075)
    with pytest.raises(InputError, match="User-Defined Profiles"):
        load_case(saved(old_deck(**USRVKM)))
    with pytest.raises(InputError, match=r"UsrSpec\.inp"):
        load_case(saved(old_deck(TurbModel="USRINP")))
    Path("usrspec.INP").write_text("a\nb\nc\n2\n1\n1\n1\n-\n-\n-\n-\n0 3 2 1\n2 3 2 1\n")
    assert load_case("d.inp").turbulence.v.spectrum.value == (2, 2)


KINDS = [
    ({"IEC_WindType": "1NTM"}, 2.5, 0.25),
    ({"PLExp": -0.1, "WrACT": "True"}, 2.5, 0.25),
    # 2 x 0.14 x (0.072 x (8.5 / 2 + 3) x (2.5 / 2 - 4) + 10)
    ({"IEC_WindType": "2ETM", "IECturbc": "B"}, 2.5, 2.39806),
    ({"IEC_WindType": "3EWM1", "IECturbc": "A", "PLExp": "default"}, 30, 3.3),
    ({"IEC_WindType": "1ewm50", "IECturbc": "C", "URef": "default"}, 50, 5.5),
]


@pytest.mark.parametrize(("values", "speed", "sigma"), KINDS)
def test_iec_types(values, speed, sigma):
    case = load_case(saved(deck(**values)))
    assert (case.flow.speed, case.turbulence.u.sigma) == pytest.approx((speed, sigma))


@pytest.mark.parametrize("values", [each[0] for each in KINDS])
def test_iec_types_beside_turbsim(turbsim, values):
    (theirs,) = from_turbsim(turbsim, **values)
    ours = generate(load_case("t.inp"))
    np.testing.assert_allclose(ours.u.mean(axis=0), theirs.u.mean(axis=0), rtol=1e-4)
    # With no coherence, v and w have the same variance for every seed.
    np.testing.assert_allclose(
        ours.velocity[1:].std(axis=1), theirs.velocity[1:].std(axis=1), rtol=1e-3
    )


@pytest.mark.parametrize(
    ("steps", "made"), [(241, 240), (243, 242), (240, 240), (239, 238), (247, 242)]
)
def test_a_series_as_long_as_the_analysis_runs(steps, made):
    values, velocity = measured(steps)
    field = generate(load_case(saved(deck(AnalysisTime=steps / 4, **values))))
    assert len(field.u) == made
    assert np.corrcoef(field.u[:, 2, 2], velocity[0, 0, :made])[0, 1] > 0.999


def test_a_record_is_cut_from_the_whole_series_as_in_turbsim(turbsim):
    (theirs,) = from_turbsim(turbsim, UsableTime=20, **measured(240)[0])
    ours = generate(load_case("t.inp"))
    # But for the mean of the part, and the sign of the last frequency.
    assert (ours.u - theirs.u)[:, 2, 2].std() < 0.05 * theirs.u[:, 2, 2].std()


def test_a_slow_series_and_many_points():
    case = load_case(saved(deck(**measured(60, step=1)[0])))
    assert "no energy from 0.5 to 2 Hz" in str(case.warnings)
    values, velocity = measured(240, np.arange(63) / 4 + 7)
    field = generate(load_case(saved(deck(**values))))
    assert np.corrcoef(field.u[:, 2, 2], velocity[32, 0])[0, 1] > 0.99
    with pytest.raises(InputError, match="201 points are over the limit of 200"):
        load_case(saved(deck(**measured(240, np.arange(201) + 1)[0])))


def test_a_hub_a_hair_from_a_node_is_on_it():
    case = load_case(saved(deck(HubHt=8)))
    assert case.grid.bottom == 1e-4 and "not a node" not in str(prepare(case).summary)


def test_hawc2_boxes_hold_the_whole_record_that_the_other_files_are_cut_from(cli):
    assert cli("turbsim", saved(deck(WrHAWCFF=True, UsableTime=20))).exit_code == 0
    box, cut = read_field("d.hawc"), read_field("d.bts")
    assert Path("d-u.bin").stat().st_size == 240 * 25 * 4 and box.periodic
    assert (box.u[: len(cut.u)] - cut.u).std(axis=0).max() < 1e-4


def test_no_command_writes_over_what_it_read(cli):
    text = deck(WrFHHTP=True, **USRVKM)
    assert "x_out.dat" in cli("turbsim", saved(text, "x.dat")).stdout
    assert Path("x.dat").read_text() == text and "TKE" in Path("x_out.dat").read_text()
    assert (
        cli("generate", "x.dat").exit_code
        == cli("validate", "x.bts", "--case", "x.dat").exit_code
        == 0
    )
    Path("y.v").write_text(PROFILES)
    saved(deck(**USRVKM | {"ProfileFile": "y.v", "WrFMTFF": True}), "y.inp")
    for words in (
        ["turbsim", "y.inp"],
        ["validate", "x.bts", "--case", "y.inp", "--json", "y.v"],
        ["batch", "y.inp", "-o", "out", "--json", "y.v"],
    ):
        assert "y.v: is an input" in cli(*words).output
    assert Path("y.v").read_text() == PROFILES and not Path("y.bts").exists()


def test_a_file_is_told_by_its_content():
    assert load_case(saved(SMALL, "case.inp")).grid.ny == 7
    assert load_case(saved(deck(), "deck.toml")).grid.ny == 5
    assert load_case(saved(re.sub(r"   \w+ - x", "", deck()), "bare")).grid.ny == 5


@pytest.mark.parametrize("write", [deck, old_deck])
def test_a_deck_survives_convert_and_back(cli, write):
    text = write(RandSeed1=-5, RandSeed2=77, WrBLFF=True, Latitude=58, **TIDAL)
    assert (
        cli("convert", saved(text), "c.toml").exit_code
        == cli("convert", "c.toml", "e.inp").exit_code
        == 0
    )
    assert Path("e.inp").read_text() == text


def test_edits_reach_the_deck_or_are_refused(cli):
    assert cli("convert", saved(deck(**USRVKM)), "c.toml").exit_code == 0
    Path("p.txt").unlink()
    text = Path("c.toml").read_text().replace("seed = 7", "seed = 9").replace("ny = 5", "ny = 7")
    assert cli("convert", saved(text, "c.toml"), "new/e.inp").exit_code == 0
    np.testing.assert_array_equal(*(generate(load_case(n)).u for n in ("c.toml", "new/e.inp")))
    saved(text.replace('"von-karman"', '"kaimal"'), "c.toml")
    assert "turbulence.u.spectrum.model" in cli("convert", "c.toml", "f.inp").output
    assert "not converted from a deck" in cli("convert", saved(SMALL, "s.toml"), "f.inp").output


def test_tower_points_and_the_seed_survive_from_turbsims_wnd_and_back(cli, turbsim):
    (bts,) = from_turbsim(turbsim, [-9], WrBLFF=True, WrADTWR=True, HubHt=25)
    assert (
        cli("convert", "t.wnd", "a.bts").exit_code
        == cli("convert", "a.bts", "b.wnd").exit_code
        == 0
    )
    for name in ("t.wnd", "a.bts", "b.wnd"):
        field = read_field(name)
        assert field.seed == 2**32 - 9 and field.tower.shape[2] == 5
        np.testing.assert_allclose(field.tower, bts.tower, atol=6e-4)


def test_our_tower_file_is_read_and_a_stale_one_is_removed(cli):
    assert cli("turbsim", saved(deck(WrBLFF=True, WrADTWR=True, HubHt=20.1))).exit_code == 0
    np.testing.assert_allclose(read_field("d.wnd").tower, read_field("d.bts").tower, atol=3e-4)
    assert cli("turbsim", saved(deck(WrBLFF=True))).exit_code == 0
    assert read_field("d.wnd").tower is None


def test_stresses_that_are_possible_only_one_at_a_time_are_cut():
    case = load_case(saved(deck(PC_UW=-1, PC_UV=1, PC_VW=1, **TIDAL)))
    assert np.isfinite(generate(case).velocity).all() and "PC_UV is more" in str(case.warnings)


def test_the_lean_is_that_of_the_whole_cholesky_factor():
    case = load_case(saved(deck(PC_UW="none", NumGrid_Y=7, **USRVKM)))
    target, z, y = Target(case), case.grid.z.repeat(7), np.tile(case.grid.y, 5)
    roots, variance = np.sqrt(target.synthesised_spectrum("u", z)), 0
    for root, frequency in zip(roots.T, case.time.frequency, strict=True):
        matrix = target.coherence("u", "u", frequency, y[:, None] - y, z[:, None], z)
        variance += root * (np.linalg.cholesky(matrix) ** 2 @ root)
    wanted = np.sqrt((roots**2).sum(axis=1)[::7] / variance.reshape(5, 7).mean(axis=1))
    # Half of the last digit that is printed.
    np.testing.assert_allclose(TurbSimTarget(case).model_over_own()[0], wanted, atol=0.005)
    assert wanted[-1] < 0.9


@pytest.mark.parametrize("kind", ["tidal", "series"])
def test_what_is_printed_and_the_flag_both_give_turbsims_sigma(turbsim, kind):
    values = TIDAL if kind == "tidal" else measured(2400, (7.3, 14, 22), reference=2)[0]
    values = values | {"AnalysisTime": 600, "NumGrid_Y": 3, "WrADTWR": True}
    theirs = np.array(
        [f.velocity.var(axis=1).mean(axis=2) for f in from_turbsim(turbsim, range(16), **values)]
    )
    case = load_case("t.inp")
    plan = prepare(case.updated({"synthesis.like_turbsim": 5}))
    like = np.array([plan.sample(seed).velocity.var(axis=1).mean(axis=2) for seed in range(48)])
    error = like.std(axis=0) / 4 + 0.003 * like.mean(axis=0)
    assert (np.abs(like.mean(axis=0) - theirs.mean(axis=0)) < 4.5 * error).all()
    model = np.array([Target(case).resolved_variance(name, case.grid.z) for name in "uvw"])
    foretold = model / TurbSimTarget(case).model_over_own() ** 2
    assert (np.abs(foretold - theirs.mean(axis=0)) < 4.5 * error).all()
    assert (np.abs(model - theirs.mean(axis=0)) > 8 * error).any()


def test_validation_says_that_turbsims_statistics_are_not_the_models(cli):
    saved(deck(AnalysisTime=1200, **TIDAL))
    assert "not the model's" in cli("turbsim", "d.inp", "--like-turbsim").stdout.replace(
        "\n" + " " * 10, " "
    )
    result = validate("d.bts", "d.inp")
    assert not result.passed and "TurbSim's, and not the model's" in result.causes[0]
    assert cli("turbsim", "d.inp").exit_code == 0 and validate("d.bts", "d.inp").passed
