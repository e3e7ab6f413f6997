import re
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from decks import PROFILES, deck

from tidesynth import generate, load_case, read_field


def test_generate_writes_the_named_files_with_the_apis_field(cli, case_file, tmp_path):
    formats = "bts,WND, bladed,hawc2,zarr"
    result = cli(
        "generate",
        case_file,
        "-o",
        "out/new",
        "--seed",
        7,
        "--format",
        formats,
        "--set",
        "grid.ny=9",
    )
    assert result.exit_code == 0 and re.search("target +resolvable +realised", result.stdout)
    endings = ".bts .wnd .sum .bladed.wnd .bladed.txt .bladed.ipt .hawc -u.bin -v.bin -w.bin .zarr"
    assert {p.name for p in (tmp_path / "out/new").iterdir()} == {
        f"small_seed7{e}" for e in endings.split()
    }
    expected = generate(load_case(case_file, {"grid.ny": 9}), seed=7)
    np.testing.assert_array_equal(
        read_field("out/new/small_seed7.zarr").velocity, expected.velocity
    )


@pytest.mark.parametrize("ending", [".bts", ".wnd", ".bladed.wnd", ".hawc", ".zarr"])
@pytest.mark.parametrize("spell", [str.lower, str.upper, str.title])
def test_an_output_with_a_formats_ending_is_that_file(cli, case_file, tmp_path, ending, spell):
    path = tmp_path / "new" / f"v1.5{spell(ending)}"
    for seed in (1, 2):  # the second replaces the first, even if that is a Zarr store
        assert cli("generate", case_file, "-o", path, "--seed", seed).exit_code == 0
    assert path.name in [each.name for each in path.parent.iterdir()]
    assert not list(tmp_path.rglob("*_seed*"))
    # Within the 16-bit formats' rounding.
    expected = generate(load_case(case_file), seed=2).velocity
    np.testing.assert_allclose(read_field(path).velocity, expected, atol=1e-3)


def test_a_folder_with_such_a_name_stays_a_folder(cli, case_file, tmp_path):
    for name in ("old.bts", "old.zarr"):
        (tmp_path / name).mkdir()
    for name in ("old.bts", "old.zarr", "new.bts/"):
        assert cli("generate", case_file, "-o", name, "--format", "wnd").exit_code == 0
        assert (tmp_path / name / "small_seed1.wnd").is_file()
    result = cli("convert", "old.bts/small_seed1.wnd", "old.zarr", "--overwrite")
    assert result.exit_code == 2 and "is a folder" in result.stderr


def test_convert_writes_the_very_name_it_is_given(cli, case_file, tmp_path):
    assert cli("generate", case_file, "-o", "a.bts", "--format", "BTS").exit_code == 0
    assert cli("convert", "a.bts", "B.HAWC").exit_code == 0
    assert "B.HAWC" in [path.name for path in tmp_path.iterdir()]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_no_command_replaces_a_batchs_file(cli, case_file, tmp_path):
    assert cli("batch", case_file, "-o", "out", "--seeds", 1).exit_code == 0
    assert cli("generate", case_file, "-o", "out/other.bts", "--seed", 5).exit_code == 0
    (tmp_path / "out/small_seed1.inp").write_text(deck())
    before = contents(tmp_path)
    for words in (
        ["generate", case_file, "-o", "out"],
        ["generate", case_file, "--seed", 5, "-o", "out/small_seed1.bts"],
        ["convert", "out/other.bts", "out/small_seed1.bts", "--overwrite"],
        ["turbsim", "out/small_seed1.inp"],
    ):
        result = cli(*words)
        assert result.exit_code == 2 and "belongs to a batch" in result.stderr
    assert contents(tmp_path) == before


def test_no_command_replaces_an_input(cli, case_file, tmp_path):
    for name in ("a.bts", "b.sum"):
        shutil.copyfile(case_file, tmp_path / name)
    (tmp_path / "c.bladed.txt").write_text("z,sigma\n5,0.3\n25,0.2\n")
    (tmp_path / "d.sum").write_text(PROFILES)
    (tmp_path / "d.inp").write_text(deck(WrFHHTP=True, WindProfileType="USR", ProfileFile="d.sum"))
    table = 'turbulence.u.sigma={file="c.bladed.txt",column="sigma"}'
    before = contents(tmp_path)
    for words in (
        ["generate", "a.bts", "-o", "a.bts"],
        ["generate", "b.sum", "-o", "b.wnd"],
        ["generate", case_file, "--set", table, "-o", "c.bladed.wnd"],
        ["turbsim", "d.inp"],
    ):
        result = cli(*words)
        assert result.exit_code == 2 and "is an input" in result.stderr
    assert contents(tmp_path) == before


def test_dry_run_writes_nothing(cli, case_file, tmp_path):
    result = cli("generate", case_file, "--dry-run", "-o", "out")
    assert re.search(
        r"Solver +u plane.*Memory +about \d+ MB.*Disk +up to 70.4 kB", result.stdout, re.S
    )
    assert list(tmp_path.iterdir()) == [case_file]


@pytest.mark.parametrize(
    "name", ["alderney-flood", "alderney-ebb", "fall-of-warness", "flume", "template"]
)
def test_each_example_runs(cli, name):
    assert name in cli("init", "--list").stdout
    assert cli("init", "--example", name).exit_code == 0
    result = cli("generate", f"{name}.toml", "--set", "time.step=0.5", "--device", "cpu")
    assert result.exit_code == 0 and "Assumed" in result.stdout
    assert np.isfinite(read_field(f"{name}_seed1.bts").velocity).all()


@pytest.mark.parametrize(
    ("tide", "a", "k0", "p"), [("flood", 0.0056, 0.0063, 2.01), ("ebb", 0.0081, 0.007, 1.92)]
)
def test_alderney_has_the_published_tke(cli, tide, a, k0, p):
    cli("init", "--example", f"alderney-{tide}")
    changes = {"grid.hub_height": 14.7, "turbulence.tke.speed": 3, "time.step": 10}
    sigma = generate(load_case(f"alderney-{tide}.toml", changes)).summary.target_sigma[:, 12]
    assert (sigma**2).sum() / 2 == pytest.approx(a * 3**p + k0)


def test_init_overwrites_nothing(cli, tmp_path):
    (tmp_path / "case.toml").write_text("mine")
    assert cli("init").exit_code == 2 and (tmp_path / "case.toml").read_text() == "mine"
    assert "alderney-ebb" in cli("init", "--example", "alderny-ebb").stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--set", "flow.speed=0"], "small.toml: flow.speed"),
        (
            ["--set", "time.duration=1e9"],
            r"small.toml: .*need .*TB of memory, and .*B is available",
        ),
        (["--set", "turbulence.stress_uw=9"], "small.toml: turbulence.stress_uw"),
        (["--seed", "-1"], "seed"),
        (["--format", "bladde"], "did you mean 'bladed'"),
        (["--threads", "0"], "threads"),
        (["--device", "tpu"], "auto, cpu or gpu"),
        (["--device", "gpu"], "no usable GPU"),
        (["-o", "small.toml/out"], "is a file"),
        (["-o", "small.toml/x.bts"], "is a file"),
        (["-o", "x.bts", "--format", "wnd"], "ending means bts, but --format asks for wnd"),
        (["-o", "x.wnd", "--format", "bladed"], "name it x.bladed.wnd"),
        (["-o", "x.bts", "--format", "bts,zarr"], "give a folder"),
        (["-o", ".bts"], "only an ending"),
        (["-o", "x" * 300 + ".bts"], "too long"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(
    cli, case_file, tmp_path, monkeypatch, words, message
):
    monkeypatch.setitem(sys.modules, "cupy", None)
    result = cli("generate", case_file, *words)
    assert result.exit_code == 2 and re.search(message, result.stderr)
    assert list(tmp_path.iterdir()) == [case_file]


def test_a_job_larger_than_the_disk_gives_both_numbers(cli, case_file, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=5000))
    result = cli("generate", case_file)
    assert result.exit_code == 2 and "need 70.4 kB of disk, and 5 kB is free" in result.stderr


@pytest.mark.parametrize("on_site", [False, True])
def test_one_thread_starts_no_other_and_imports_nothing_heavy(python, case_file, on_site):
    if on_site:
        site = Path(__file__).with_name("released") / "0.4.0/site.toml"
        own = case_file.read_text().split("[turbulence")[0]
        case_file.write_text(f"site = {{ file = '{site}', tide = 'flood' }}\n{own}")
    script = """
import atexit, sys, psutil
from tidesynth.cli import main
heavy = {"scipy", "zarr", "xarray", "pandas", "matplotlib", "dask"}
atexit.register(lambda: print(psutil.Process().num_threads(), heavy & set(sys.modules)))
main()
"""
    run = python("-c", script, "generate", case_file, "--threads", 1, "--device", "cpu")
    assert run.returncode == 0 and run.stderr == ""
    threads, heavy = run.stdout.splitlines()[-1].split(" ", 1)
    assert heavy == "set()"
    assert threads == "1" or sys.platform != "linux"  # other systems add threads of their own


def test_the_shared_reference_case_loads(shared):
    assert load_case(shared / "cases/reference.toml").time.steps == 6000


def test_several_seeds_are_sent_to_batch(cli, case_file):
    result = cli("generate", case_file, "--seeds", "1-6")
    assert result.exit_code == 2 and "tidesynth batch" in result.stderr
