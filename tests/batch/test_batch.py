import hashlib
import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import SMALL

from tidesynth import InputError, fit_site, generate, load_case, open_seeds, read_field, write_site
from tidesynth.machine import select_device

STUDY = """
base = "small.toml"
seeds = "1-2"
speeds = [1.5, 2.5]

[[sweep]]
mode = "one-at-a-time"
turbulence.u.intensity = [0.05, 0.15]

[[sweep]]
name = "shape"
mode = "one-at-a-time"
labels = ["=cmd|/c calc"]
"flow.profile" = ["uniform"]
"""


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())["fields"]


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*_seed*")}


def test_each_seed_is_what_generate_gives(cli, case_file, tmp_path):
    result = cli("batch", case_file, "--seeds", "2-3,7", "-o", "out", "--format", "bts,zarr")
    assert result.exit_code == 0 and "small_seed7 (3/3)" in result.stdout
    cli("generate", case_file, "--seed", 7, "-o", "one")
    alone = (tmp_path / "one/small_seed7.bts").read_bytes()
    entry = manifest(tmp_path / "out")[2]
    assert (entry["case"], entry["seed"]) == ("small", 7)
    assert entry["device"][:3] == select_device().description[:3]
    assert entry["files"][0]["sha256"] == hashlib.sha256(alone).hexdigest()

    seeds, field = open_seeds("out"), generate(load_case(case_file), 3)
    assert seeds.u.dims == ("seed", "time", "z", "y") and list(seeds.seed) == [2, 3, 7]
    np.testing.assert_array_equal(seeds.w.sel(seed=3), field.w)
    np.testing.assert_array_equal(seeds.u.isel(z=2, y=3).values[1], field.u[:, 2, 3])
    row = pd.read_csv("out/summary.csv").set_index("seed").loc[3]
    assert row.hub_sigma_v == pytest.approx(field.v[:, 2, 3].std(), rel=1e-5)
    assert row.sigma_u == pytest.approx(np.sqrt(field.u.var(axis=0).mean()), rel=1e-5)
    assert row.rotor_diameter == 16 and row.moment_proxy_del > 0


@pytest.mark.parametrize("phases", ["independent", "common"])
def test_a_study_and_the_seeds_that_reproduce_it(cli, case_file, tmp_path, phases):
    (tmp_path / "s.toml").write_text(f'phases = "{phases}"' + STUDY)
    assert cli("batch", "s.toml", "-o", "out", "--format", "zarr").exit_code == 0
    entries, table = manifest(tmp_path / "out"), pd.read_csv("out/summary.csv")
    assert len(entries) == 12 and table.seed.nunique() == (12 if phases == "independent" else 2)
    assert "'=cmd|/c calc" in set(table.setting) and set(table["flow.speed"]) == {1.5, 2.5}
    for entry in entries[::5]:
        again = generate(load_case(f"out/cases/{entry['case']}.toml"), entry["seed"])
        np.testing.assert_array_equal(
            read_field(f"out/{entry['files'][0]['path']}").velocity, again.velocity
        )
    low, high = (open_seeds("out", f"s_speed-2.5_u.intensity-{i}").v.values for i in (0.05, 0.15))
    assert np.array_equal(low, high) == (phases == "common")
    with pytest.raises(InputError, match="holds 6 cases"):
        open_seeds("out")


def test_tides_and_speeds_from_a_site(cli, tmp_path):
    rows = [
        f"{t},{s},{z},{s * (z / 15) ** 0.2},0.1,10"
        for t, s in (("flood", 1), ("flood", 2), ("ebb", 1.5))
        for z in (5, 15, 25)
    ]
    (tmp_path / "t.csv").write_text("\n".join(["tide,speed,z,mean,ti,length", *rows]))
    write_site(fit_site("t.csv"), "site.toml")
    (tmp_path / "c.toml").write_text(SMALL.split("[flow]")[0] + '[site]\nfile = "site.toml"\n')
    (tmp_path / "s.toml").write_text(
        'base = "c.toml"\ntides = ["flood", "ebb"]\nspeeds = "measured"\n'
        '[[sweep]]\n"grid.ny" = [3, 5]'
    )
    assert cli("batch", "s.toml", "-o", "out").exit_code == 0
    table = pd.read_csv("out/summary.csv")
    assert set(zip(table["site.tide"], table.hub_speed.round(3), strict=True)) == {
        ("flood", 1),
        ("flood", 2),
        ("ebb", 1.5),
    }
    assert len(table) == 6 and load_case(f"out/cases/{table.case[0]}.toml").site.tide == "ebb"


def test_the_thesis_study_counts_3720_and_a_dry_run_writes_nothing(cli, tmp_path):
    cli("init", "--example", "thesis-study")
    result = cli("batch", "thesis-study.toml", "-o", "out", "--dry-run", "--set", "time.step=5")
    assert result.exit_code == 0 and "3720 of 124 case(s)" in result.stdout
    assert (
        "roughly" in result.stdout
        and "GB more" in result.stdout
        and not (tmp_path / "out").exists()
    )


def test_a_second_run_makes_only_what_is_missing(cli, case_file, tmp_path):
    out, words = tmp_path / "out", ["batch", case_file, "-o", "out", "--seeds"]
    cli(*words, "1-3", "--format", "wnd")
    (out / "small_seed2.sum").unlink()
    (out / "small_seed3.wnd").touch()  # as a copy would
    before = stamps(out)
    assert "2 done, 2 to make" in cli(*words, "1-4", "--format", "wnd").stdout
    assert {name for name, time in before.items() if stamps(out)[name] != time} == {
        "small_seed2.wnd"
    }
    before = stamps(out)
    assert cli(*words, "1-4", "--format", "wnd,bts").exit_code == 0
    assert (
        before.items() <= stamps(out).items()
        and [len(e["files"]) for e in manifest(out)] == [3] * 4
    )


def test_other_files_are_noticed_and_left_alone(cli, case_file, tmp_path):
    out, words = tmp_path / "out", ["batch", case_file, "-o", "out", "--seeds", "1-3"]
    cli("generate", case_file, "-o", "out")
    result = cli(*words)
    assert (
        result.exit_code == 1 and "no batch wrote it" in result.stdout and len(manifest(out)) == 2
    )
    with (out / "small_seed2.bts").open("r+b") as file:
        file.write(b"\7")
    assert "has changed since it was written" in cli(*words).stdout
    assert cli(*words, "--overwrite").exit_code == 0

    before = stamps(out)
    for seeds in ("1-3", "9"):
        result = cli(*words, "--set", "flow.speed=2", "--seeds", seeds)
        assert result.exit_code == 1 and "case that has since changed" in result.stdout
    assert stamps(out) == before
    assert cli(*words, "--set", "flow.speed=2", "--overwrite").exit_code == 0
    assert read_field(out / "small_seed3.bts").speed == 2


def test_one_bad_case_does_not_stop_the_rest(cli, case_file, tmp_path):
    (tmp_path / "s.toml").write_text(
        'base = "small.toml"\n[[sweep]]\n"flow.speed" = [0, 0.1, 2]\n'
        '"turbulence.stress_uw" = [0, -1, 0]'
    )
    result = cli("batch", "s.toml", "-o", "out")
    assert (
        result.exit_code == 1
        and "flow.speed: 0 m/s" in result.stdout
        and "stress_uw: -1" in result.stdout
    )
    assert [entry["case"] for entry in manifest(tmp_path / "out")] == ["s_speed-2"]


def test_a_full_disk_stops_the_run_and_leaves_it_resumable(cli, case_file, tmp_path, monkeypatch):
    from tidesynth.io.fields import bts

    calls, real = [], bts.quantise

    def filling(*arguments):
        calls.append(1)
        if len(calls) > 2:
            raise OSError(28, "No space left on device")
        return real(*arguments)

    words = ["batch", case_file, "-o", "out", "--seeds", "1-6"]
    with monkeypatch.context() as patch:
        patch.setattr(bts, "quantise", filling)
        result = cli(*words)
    assert (
        result.exit_code == 1 and "No space" in result.stdout and len(calls) <= 4
    )  # one may be in hand
    assert len(manifest(tmp_path / "out")) == 2 and not list(tmp_path.rglob("*.partial"))
    assert "2 done, 4 to make" in cli(*words).stdout


def test_a_memory_budget_is_kept(cli, case_file):
    result = cli("batch", case_file, "--memory", "50M")
    assert result.exit_code == 1 and "52.4 MB is allowed" in result.stdout


@pytest.mark.parametrize(
    ("study", "words", "message"),
    [
        ("", ["--seeds", "5-1"], "rising range"),
        ("", ["--seeds", "1-99999999999"], "give fewer"),
        ("", ["--shard", "0/3"], "from 1 to N"),
        ("sead = 3", [], "did you mean 'seeds'"),
        ('[[sweep]]\n"grid.nyy" = [3, 5]', [], "did you mean 'ny'"),
        ('[[sweep]]\n"grid.ny" = [3, 5]\n"grid.nz" = [3]', [], "sweep 1: .*one length"),
        ('[[sweep]]\n"grid.ny" = [3, 3]', [], "repeated"),
        ('[[sweep]]\n"grid.ny" = [3, 5]', ["--set", "grid.ny=7"], "keep one"),
    ],
)
def test_bad_input_exits_2(cli, case_file, tmp_path, study, words, message):
    (tmp_path / "s.toml").write_text('base = "small.toml"\n' + study)
    result = cli("batch", "s.toml", "-o", "out", *words)
    assert (
        result.exit_code == 2
        and re.search(message, result.stderr)
        and not (tmp_path / "out").exists()
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
def test_the_array_script_runs_with_awkward_names_and_shards_share_a_folder(
    cli, case_file, tmp_path
):
    folder = "out $(touch hacked) 'x'\n#SBATCH --bad"
    result = cli(
        "sbatch",
        case_file,
        "-o",
        folder,
        "--seeds",
        "1-7",
        "--shards",
        3,
        "--device",
        "cpu",
        "--script",
        "job.sh",
        "--set",
        'name="a; b"',
    )
    assert result.exit_code == 0 and "#SBATCH --array=1-3\n" in (tmp_path / "job.sh").read_text()
    shards = [
        subprocess.Popen(
            shlex.split(f"env SLURM_ARRAY_TASK_ID={index} bash job.sh"),
            cwd=tmp_path,
            stdout=subprocess.PIPE,
            text=True,
        )
        for index in (1, 2, 3)
    ]
    assert [shard.communicate()[0].count("Made") for shard in shards] == [2, 2, 3]
    assert [entry["seed"] for entry in manifest(tmp_path / folder)] == list(range(1, 8))
    assert not (tmp_path / "hacked").exists()
    assert cli("sbatch", case_file, "-o", "x", "--shards", 2, "--queue", "a\nrm x").exit_code == 2


def test_the_thesis_trends_show_in_the_proxies(cli, tmp_path):
    cli("init", "--example", "thesis-study")
    text = (tmp_path / "thesis-study.toml").read_text().replace("[1.0, 1.8, 2.4, 3.0]", "[2.4]")
    (tmp_path / "s.toml").write_text('phases = "common"\n' + text)
    small = ["--set=grid.ny=9", "--set=grid.nz=9", "--set=time.step=0.5", "--threads=1"]
    assert cli("batch", "s.toml", "-o", "out", "--seeds", "1-3", *small).exit_code == 0
    means = pd.read_csv("out/summary.csv").groupby(["sweep", "setting"]).mean(numeric_only=True)
    intensity = means.loc["intensity"].moment_proxy_del
    assert np.corrcoef(intensity.index.astype(float), intensity)[0, 1] > 0.99
    length = means.loc["length"].moment_proxy_del_regulated
    assert length["100"] < length["40"] < length["10"]
    assert (
        means.loc["coherence"].thrust_proxy_sigma["on"]
        > 1.3 * means.loc["coherence"].thrust_proxy_sigma["off"]
    )


@pytest.mark.parametrize("name", ["cases/small.toml", "summary.csv", "small_seed1.sum"])
def test_the_users_own_files_are_not_replaced(cli, case_file, tmp_path, name):
    own = tmp_path / "out" / name
    own.parent.mkdir(parents=True)
    own.write_text("mine")
    result = cli("batch", case_file, "--seeds", "1", "-o", "out", "--format", "wnd")
    assert result.exit_code and own.read_text() == "mine" and str(Path(name)) in result.output


def test_seeds_left_from_an_earlier_case_are_noticed(cli, case_file):
    changed = ["batch", case_file, "-o", "out", "--set", "flow.speed=1"]
    cli("batch", case_file, "--seeds", "1-2", "-o", "out")
    assert cli(*changed, "--seeds", "2", "--overwrite").exit_code == 0
    assert pd.read_csv("out/summary.csv").fingerprint.nunique() == 2
    assert "small_seed1 was made from" in cli(*changed, "--seeds", "2-3").output


def test_someone_elses_scaling_file_is_not_removed_as_stale(cli, case_file, tmp_path):
    theirs = tmp_path / "small_seed1.bladed.ipt"
    theirs.write_text("mine")
    words = ("batch", case_file, "--format", "bladed", "--set", "time.periodic=false")
    result = cli(*words)
    assert result.exit_code == 1 and "no batch wrote it" in result.output
    assert theirs.read_text() == "mine"
    assert cli(*words, "--overwrite").exit_code == 0 and not theirs.exists()


def test_validating_a_batch_without_a_case_names_the_one_that_it_used(cli, case_file):
    assert cli("batch", case_file, "-o", "out").exit_code == 0
    assert str(Path("out/cases/small.toml")) in cli("validate", "out").output
