"""Load cases, their hours, and what is handed over."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import SMALL
from hypothesis import given
from hypothesis import strategies as st
from turbines import fitting_case, values_in, write_turbine

from tidesynth import InputError, open_seeds, read_field
from tidesynth.batch.loadset.lifetime import WANTED_ERROR, lifetime
from tidesynth.batch.study import load_batch
from tidesynth.io.cases.case import case_text
from tidesynth.io.measurements.tables.hours import read_hours

HEAD = """
base = "small.toml"
seeds = "1-2"
extreme_factor = 1.5
turbine = { cut_in = 1.0, cut_out = 2.0, speed_step = 1.0 }
flood = { peak_spring = 3.2, mean_spring = 2.8 }
ebb = { peak_spring = 3.0, mean_spring = 2.5 }
hours = { speed = [0.5, 1.0, 1.5, 2.0, 2.5], flood = [900, 800, 600, 400, 100], ebb = [1000, 1200, 800, 200, 0] }
"""  # noqa: E501
SEAS = """
[sea_states]
operating = { height = 1.0, period = 6.0 }
1-year = { height = 3.0, period = 8.0 }
5-year = { height = 4.0, period = 9.0 }
50-year = { height = 5.0, period = 10.0 }
"""
# From 1 to 1.5 m/s and from 1.5 to 2: half of two of the table's bins each.
HOURS = {("flood", 1): 700, ("flood", 2): 500, ("ebb", 1): 1000, ("ebb", 2): 500}


@pytest.fixture(autouse=True)
def base(cli):
    Path("small.toml").write_text(SMALL)


def study(load_cases='["1.1"]', head=HEAD, seas=SEAS, name="set.toml"):
    Path(name).write_text(f"{head}\nload_cases = {load_cases}\n{seas}")
    return name


def variants(*args, **keys):
    return load_batch(Path(study(*args, **keys)), None, {"flow.depth": 40}).variants


def table(name="load_cases"):
    return pd.read_csv(f"out/{name}.csv", dtype={"load_case": str})


def batch(cli, *words, code=0):
    result = cli("batch", *words, "-o", "out", "--set", "flow.depth=40")
    assert result.exit_code == code, result.output
    return result.output


def test_the_standard_load_cases():
    found = {}
    for variant in variants('[1.1, "1.2", "DLC1.3", "6.1", "7.1"]'):
        found.setdefault(variant.duty.load_case, []).append(variant)
    assert list(found) == ["1.1", "1.2", "DLC1.3", "6.1a", "6.1b", "7.1"]
    assert {(v.duty.tide, v.case.flow.speed): v.duty.hours for v in found["1.1"]} == HOURS
    assert sorted({v.duty.sea.direction for v in found["1.2"]}) == list(range(0, 360, 30))
    normal = found["1.1"][0].case.turbulence.w.intensity
    for name, speeds, height, factor, state in [
        ("1.2", {1, 2}, 1, 1, "operating"),
        ("DLC1.3", {1, 2}, 1, 1.5, "operating"),
        ("6.1a", {3.2, 3.0}, 4, 1, "idling"),
        ("6.1b", {3.2, 3.0}, 5, 1, "idling"),
        ("7.1", {2.8, 2.5}, 3, 1.5, "idling"),
    ]:
        assert {v.case.flow.speed for v in found[name]} == speeds
        for each in found[name]:
            assert (each.duty.sea.height, each.duty.state, each.duty.hours) == (height, state, 0)
            assert each.case.turbulence.w.intensity == pytest.approx(factor * normal)
            assert each.case.waves is None


@given(
    st.sampled_from([0.3, 0.45, 0.7, 3]),
    st.sampled_from([0, 5]),
    st.lists(st.floats(0.1, 9), min_size=1, max_size=3),
)
def test_hours_are_shared_out_and_never_made_or_lost(step, error, shares):
    head = HEAD.replace("speed_step = 1.0", f"speed_step = {step}, orientation_error = {error}")
    seas = ", ".join(f"{{height = {n}, period = 7, share = {s}}}" for n, s in enumerate(shares))
    found = variants('["1.1", "1.3"]', head, f"sea_states.operating = [{seas}]")
    assert sum(each.duty.hours for each in found) == pytest.approx(2700)
    calm = sum(each.duty.hours for each in found if not each.duty.sea)
    assert calm == pytest.approx(2700 * shares[0] / sum(shares))
    assert {each.case.flow.yaw for each in found} == {-error, 0, error}


def test_a_set_is_handed_over_in_folders_and_validates(cli):
    said = batch(cli, study('["1.1", "6.1b"]'), "--folders", "--format", "bts,bladed")
    rows = table()
    assert len(rows) == 12 and "1.1: 8 fields, for 2700 hours" in said
    assert (
        rows.query("load_case == '1.1'").groupby(["tide", "speed"]).hours_per_year.sum().to_dict()
        == HOURS
    )
    assert rows.hours_per_year.sum() == 2700
    for row in rows.itertuples():
        field = read_field(Path("out", row.file))
        assert Path(row.file).parent.name == row.load_case
        assert (field.speed, field.seed) == (row.speed, row.phase_seed)
    for row in table("bladed").itertuples():
        sheet = tomllib.loads(Path("out", row.file).with_suffix(".txt").read_text("utf-8"))
        assert row.longitudinal_intensity == sheet["longitudinal_intensity"]
        assert json.loads(row.shear_factors) == [each[1] for each in sheet["shear_table"]]
        assert (row.waves_in_file, row.wave_height) == (False, 1 if row.load_case == "1.1" else 5)
    assert open_seeds("out", rows.case[0]).u.shape[0] == 2

    for folder, count in (("out", 6), ("out/6.1b", 2)):
        assert cli("validate", folder, "--json", "v.json").exit_code == 0
        found = json.loads(Path("v.json").read_text())
        assert (found["verdict"], len(found["cases"])) == ("pass", count)
    shutil.copy(Path("out", rows.file[0]), Path("out", rows.file[1]))
    assert cli("validate", "out").exit_code == 1
    assert cli("validate", Path("out", rows.file[1])).exit_code == 1
    shutil.copy("small.toml", f"{rows.case[0]}.toml")
    assert (
        "belongs to a batch"
        in cli("generate", f"{rows.case[0]}.toml", "--seed", 1, "-o", "out/1.1").output
    )


def test_a_sea_in_the_field_has_its_height_and_bladed_is_told(cli):
    said = batch(cli, study(head=HEAD + 'waves = "field"\ntides = ["ebb"]'), "--format", "bladed")
    rows = table("bladed")
    assert rows.waves_in_file.all() and set(rows.waves) == {"in the field"}
    assert "count twice" in Path("out", rows.file[0]).with_suffix(".txt").read_text("utf-8")
    waves = read_field(Path("out", rows.file[0])).case.waves
    assert (waves.height, waves.wave_action) == (1, False) and "This field holds waves" in said


def test_the_lifetime_proxy_follows_from_the_tables(cli):
    assert "Lifetime" in batch(cli, study())
    rows = table().merge(table("summary"), left_on=["case", "seed"], right_on=["case", "number"])
    damage = rows.hours_per_year @ (rows.moment_proxy_del * rows.speed**2) ** 12
    found = table("lifetime").set_index("load").loc["moment proxy"]
    assert found.equivalent_range == pytest.approx((damage / 8766) ** (1 / 12))
    assert cli("fatigue", "out", "--json", "f.json").exit_code == 0
    assert json.loads(Path("f.json").read_text())["hours_per_year"] == 2700


def test_more_seeds_and_other_hours_change_the_shares_and_no_field(cli):
    batch(cli, study())
    batch(cli, study(), "--seeds", "3")
    assert len(table()) == 12 and table().hours_per_year.sum() == pytest.approx(2700)
    assert "0 to make" in batch(cli, study(head=HEAD.replace("1200", "1400"), name="other.toml"))
    assert len(table()) == 12 and table().hours_per_year.sum() == pytest.approx(2800)


def test_part_of_a_year_is_not_called_a_lifetime(cli):
    batch(cli, study(), "--shard", "1/2")
    result = cli("fatigue", "out")
    assert result.exit_code == 2 and "no field yet" in result.output
    assert not Path("out/lifetime.csv").exists()
    batch(cli, study(), "--shard", "2/2")
    assert table().hours_per_year.sum() == 2700 and Path("out/lifetime.csv").exists()
    batch(cli, study(head=HEAD.replace("cut_out = 2.0", "cut_out = 3.0")), "--shard", "1/6")
    assert not Path("out/lifetime.csv").exists()


def test_unknown_hours_are_blank_and_said(cli):
    said = batch(cli, study(head=HEAD[: HEAD.index("hours")]))
    assert "hours a year are not known" in said and table().hours_per_year.isna().all()
    assert cli("fatigue", "out").exit_code == 2


@pytest.mark.parametrize(
    ("load_cases", "old", "new", "said"),
    [
        ('["1.4"]', "", "", "'1.4' is not one of 1.1"),
        ('["6.1", "6.1a"]', "", "", "6.1a is there twice"),
        ('["1.3"]', "extreme_factor = 1.5", "", "extreme_factor: missing"),
        ('["6.1"]', "peak_spring = 3.0,", "", "ebb.peak_spring: missing"),
        ('["1.1"]', "cut_in = 1.0,", "", "give cut_in and cut_out"),
        ('["1.1"]', "900", "9000", "hours: add up to 14100"),
        ('["1.1"]', "00", "", "not shares"),
        ('["1.1"]', "1200, ", "", "hours.ebb: needs 5 entries"),
        ('["1.1"]', "seeds", 'sweep = [{"flow.yaw" = [1]}]\nseeds', "hours several times"),
        ('["1.1", {name = "b", like = "1.1", speeds = [2]}]', "", "", "1.1 and b together take 2"),
        ('[{name = "../x", speeds = [2]}]', "", "", "cannot name files"),
        ('[{name = "x", sea = "10-year"}]', "", "", "sea_states.10-year: missing"),
        ('[{name = "x", speeds = "rated"}]', "", "", "peak-spring"),
        ("[]", "", "", "needs load cases"),
    ],
)
def test_a_bad_load_set_names_its_key(load_cases, old, new, said):
    with pytest.raises(InputError, match=f"set.toml: .*{said}"):
        variants(load_cases, HEAD.replace(old, new))


def test_the_example_is_a_whole_load_set(cli):
    assert "tidesynth batch" in cli("init", "--example", "load-set").stdout
    found = load_batch(Path("load-set.toml"), None, {}).variants
    assert not any(each.problem for each in found)
    assert {"1.1", "1.2", "1.3", "6.1a", "6.1b", "7.1"} < {each.duty.load_case for each in found}
    # The table's hours from 1 to 3 m/s.
    assert sum(each.duty.hours for each in found) == pytest.approx(2920 + 2823)


@pytest.mark.parametrize(
    "text",
    [
        "Speed from (m/s),to,flood,ebb\n1,2,800,700\n2,3,300.5,0\n",
        "speed,flood,ebb\n1.5,800,700\n2.5,300.5,0\n",
        "Site A\n\nSpeed (cm/s);Flood (h);EBB hours\n150;800;700\n250;300,5;\n",
        "tide,speed,hours_per_year\nFlood,1.5,800\nflood,2.5,300.5\nebb,1.5,700\nebb,2.5,0\n",
        "Hub speed [m/s]\tHours\n1.5\t800\n2.5\t300.5\n-1.5\t700\n-2.5\t0\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_table_of_hours_as_people_save_it(text, encoding):
    Path("hours.csv").write_text(text, encoding)
    found = read_hours(Path("hours.csv"))
    np.testing.assert_allclose(found["flood"], [[1.5, 2.5], [800, 300.5]])
    np.testing.assert_allclose(found["ebb"], [[1.5, 2.5], [700, 0]])


def trial(rng, seeds, scatter, shared):
    noise = rng.normal(0, scatter, (1 if shared else 8, seeds))
    ranges = np.linspace(0.8, 1.1, 8)[:, None] * np.exp(noise)
    rows = [
        {
            "case": case,
            "hours_per_year": 500 / seeds,
            "phase_seed": seed if shared else (case, seed),
        }
        for case in range(8)
        for seed in range(seeds)
    ]
    return lifetime("load", "N", 10, rows, ranges.ravel().tolist())


@pytest.mark.parametrize("shared", [False, True])
def test_the_stated_error_is_the_scatter_of_repeated_sets_and_the_advice_holds(shared):
    rng = np.random.default_rng(1)
    found = [trial(rng, 6, 0.08, shared) for _ in range(400)]
    actual = np.log([each.equivalent_range for each in found]).std()
    # 400 sets give a scatter to 3.5 %, so three standard errors are 11 %.
    assert np.mean([each.relative_error for each in found]) == pytest.approx(actual, rel=0.11)
    advised = round(np.mean([each.seeds_needed for each in found]))
    again = np.log([trial(rng, advised, 0.08, shared).equivalent_range for _ in range(400)]).std()
    assert 0.7 * WANTED_ERROR < again < 1.11 * WANTED_ERROR
    assert trial(rng, 1, 0.08, shared).relative_error is None


def turbine_study(**keys):
    Path("small.toml").write_text(case_text(fitting_case().updated({"synthesis.tower": None})))
    Path("small.toml").write_text(Path("small.toml").read_text().replace("tower = false", ""))
    model = write_turbine(Path("own"), 5)
    return study(head=f'{HEAD}tides = ["ebb"]\nopenfast.model = "{model.as_posix()}"', **keys)


def test_each_field_gets_a_run_which_is_kept_until_it_is_out_of_date(cli):
    assert cli("batch", turbine_study(), "-o", "out", "--format", "zarr").exit_code == 0
    runs = [Path("out", name) for name in table().openfast_run]
    for run, row in zip(runs, table().itertuples(), strict=True):
        named = {
            key: values_in(run.parent / values_in(run)[key]) for key in ("InflowFile", "SeaStFile")
        }
        field = read_field(run.parent / named["InflowFile"]["FileName_BTS"])
        assert (field.seed, float(named["SeaStFile"]["WaveHs"])) == (row.phase_seed, 1)
        assert field.tower.shape[2] >= 3
    assert "has no output" in cli("fatigue", "out").output
    assert cli("fatigue", "out", "--proxies").exit_code == 0

    runs[0].unlink()
    assert "1 OpenFAST run(s)" in cli("batch", "set.toml", "-o", "out").stdout
    said = cli("batch", turbine_study(seas=SEAS.replace("1.0", "1.5")), "-o", "out").stdout
    assert "0 to make" in said and "4 OpenFAST run(s)" in said
    refused = cli("batch", "set.toml", "-o", "other", "--set", "grid.width=5")
    assert refused.exit_code == 1 and not Path("other").exists()


def test_lifetime_loads_of_sine_waves(cli):
    assert cli("batch", turbine_study(), "-o", "out").exit_code == 0
    for row in table().itertuples():
        run = Path("out", row.openfast_run)
        time = np.arange(6, 60.001, 0.025)
        lines = [f"{t:.3f}\t{row.speed * np.cos(np.pi * t):.6E}" for t in time]
        run.with_suffix(".out").write_text(
            "\n".join([*[""] * 6, "Time\tRootMyb1", "(s)\t(kN-m)", *lines, ""])
        )
    result = cli("fatigue", "out", "--channel", "rootmyb1", "--exponent", 4, "--json", "f.json")
    assert result.exit_code == 0, result.output
    (found,) = json.loads(Path("f.json").read_text())["loads"]
    # Ranges of 2 and 4, at half a cycle a second.
    wanted = (0.5 * (1000 * 2**4 + 500 * 4**4) / 8766) ** 0.25
    assert (found["equivalent_range"], found["unit"]) == (pytest.approx(wanted, rel=1e-3), "kN-m")


def test_an_old_runs_loads_never_pass_for_a_new_ones(cli):
    assert cli("batch", turbine_study(), "-o", "out").exit_code == 0
    outputs = [Path("out", name).with_suffix(".out") for name in table().openfast_run]
    for output in outputs:
        output.write_text("old loads")
    parked = '[{name = "1.1", state = "parked"}]'
    said = cli("batch", turbine_study(load_cases=parked), "-o", "out", "--seeds", 1).stdout
    assert "4 OpenFAST run(s)" in said and not any(map(Path.exists, outputs))
    assert Path(f"{outputs[0]}.old").read_text() == "old loads"
    # As if a batch were killed between its fields and its runs.
    next(Path("out/.receipts").glob("*.run")).write_text("another field's")
    assert "is not written for its present field" in cli("fatigue", "out").output


@pytest.mark.parametrize(
    ("load_cases", "more", "said"),
    [
        ('["1.2"]', "sea_states.cutout.height = 0", "did you mean 'cut-out'"),
        ('["1.1"]', 'tides = ["flood"]', "cover 1200 of the 2700 hours"),
        ('[{name = "1.4", seeds = 2}]', "", "1.4 is not a standard one"),
    ],
)
def test_likely_oversights_draw_a_warning(load_cases, more, said):
    seas = "sea_states.operating.height = 0"
    assert said in str(load_batch(Path(study(load_cases, HEAD + more, seas)), None, {}).remarks)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("speed,hours exceeded\n1,3000\n2,900", "not the hours a year"),
        ("speed;flood;ebb\n1;1.100;900\n2;800;700", "could be thousands"),
        ("speed,flood,ebb\n1,1100,\n2,800,", "is empty"),
        ("speed,flood,ebb\n1,1100,n/a\n2,800,700", "give a number"),
        ("lower speed,hours\n1,1100\n2,800", "one edge"),
    ],
)
def test_a_doubtful_table_of_hours_is_refused(text, said):
    Path("hours.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_hours(Path("hours.csv"))


def test_other_studies_and_rotors_do_not_spoil_a_lifetime(cli):
    batch(cli, study())
    before = Path("out/lifetime.csv").read_text()
    Path("plain.toml").write_text('base = "small.toml"')
    batch(cli, "plain.toml")
    assert Path("out/lifetime.csv").read_text() == before
    batch(cli, study(), "--seeds", 1, "--set", "rotor.diameter=10")
    assert not Path("out/lifetime.csv").exists()
