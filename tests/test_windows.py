"""What Windows does otherwise. On Windows the files are really held open; elsewhere it is acted."""

import gc
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path, PureWindowsPath
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
from cases import SMALL
from hypothesis import given
from hypothesis import strategies as st

from tidesynth import InputError
from tidesynth.batch.loadset.keys import LoadCase
from tidesynth.io.common import windows
from tidesynth.io.common.staging import staged
from tidesynth.io.measurements.files import read_file
from tidesynth.io.measurements.hints import Hints
from tidesynth.kernels import compiled
from tidesynth.machine import allotted_threads, available_memory
from tidesynth.schema.keys import checked

STUDY = 'base = "small.toml"\nspeeds = [2.0]\nname = "{}"'


@pytest.fixture(autouse=True)
def on_windows(cli, monkeypatch):
    Path("small.toml").write_text(SMALL)
    Path("study.toml").write_text(STUDY.format("study"))
    monkeypatch.setattr(windows, "IS_WINDOWS", True)
    monkeypatch.setattr(windows, "_PAUSES", (0.01, 0.01))
    monkeypatch.setattr(windows, "_allows_long_paths", lambda: False)


@contextmanager
def held_open(path):
    replace = Path.replace

    def refusing(source, target):
        if not file.closed and Path(path).absolute() in (source.absolute(), target.absolute()):
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        return replace(source, target)

    with Path(path).open("rb") as file, pytest.MonkeyPatch.context() as patch:
        if os.name != "nt":
            patch.setattr(Path, "replace", refusing)
        yield file


def said(result):
    return " ".join(result.output.split())


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


@pytest.mark.parametrize("name", ["summary.csv", "load_cases.csv"])
def test_a_table_that_is_open_in_excel_holds_up_only_itself(cli, name):
    words = "batch", "study.toml", "-o", "out", "--seeds"
    assert cli(*words, "1").exit_code == 0
    before = contents("out")
    with held_open(f"out/{name}"):
        assert "OUT OF DATE" not in said(cli(*words, "1"))
        result = cli(*words, "1-2")
    assert result.exit_code == 0 and f"{name} is OUT OF DATE" in said(result)
    tables = {"manifest.json", "summary.csv", "load_cases.csv"}
    assert {each for each in tables if contents("out")[each] == before[each]} == {name}
    assert not list(Path("out").rglob("*.partial"))
    assert "OUT OF DATE" not in said(cli(*words, "1-2"))
    assert len(Path("out", name).read_text().splitlines()) == 3


def test_a_manifest_that_is_open_fails_the_batch_by_name(cli):
    assert cli("batch", "small.toml", "-o", "out").exit_code == 0
    with held_open("out/manifest.json"):
        result = cli("batch", "small.toml", "-o", "out", "--seeds", "2")
    assert result.exit_code == 1 and "manifest.json: is open in another program" in said(result)


@pytest.mark.parametrize("ending", ["wnd", "sum"])
def test_a_field_is_never_left_beside_the_scaling_of_another(cli, ending):
    assert cli("generate", "small.toml", "-o", "out/a.wnd").exit_code == 0
    before = contents("out")
    with held_open(f"out/a.{ending}"):
        result = cli("generate", "small.toml", "-o", "out/a.wnd", "--set", "flow.speed=2")
    assert result.exit_code == 2 and f"a.{ending}: is open in another program" in said(result)
    assert contents("out") == before


def test_a_file_that_a_scanner_holds_for_a_moment_is_waited_for(monkeypatch):
    path = Path("small.toml")
    with held_open(path) as file:
        monkeypatch.setattr(windows, "time", SimpleNamespace(sleep=lambda seconds: file.close()))
        with staged(path) as staging:
            staging.write_text(path, "one\ntwo\n")
        assert file.closed
    assert path.read_bytes() == b"one\ntwo\n"


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("NUL.bts", "for a device"),
        ("aux/a.bts", "for a device"),
        ("com1 .x.bts", "for a device"),
        ("run./a.bts", "drops a dot"),
        ("12:30.bts", "allows no ':'"),
        ("what?.bts", "allows no '?'"),
    ],
)
def test_names_that_windows_would_lose_or_alter_are_refused(cli, name, why):
    result = cli("generate", "small.toml", "-o", name)
    assert result.exit_code == 2 and why in said(result)
    assert {path.name for path in Path().iterdir()} == {"small.toml", "study.toml"}


@pytest.mark.parametrize(
    "path", [r"C:\runs\a.bts", r"\\host\c$\a.bts", r"..\console\aux_seed1.bts", r"\\?\C:\com10"]
)
def test_drives_shares_and_names_that_only_begin_like_a_device_pass(path):
    windows.check_names(PureWindowsPath(path))
    with pytest.raises(InputError, match="device"):
        windows.check_names(PureWindowsPath(path, "prn"))


@given(st.sampled_from(["con", "PRN", "Aux", "nul", "COM3", "lpt9"]), st.sampled_from(["", ".1"]))
def test_no_system_lets_a_load_case_be_named_as_a_device(device, ending):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(windows, "IS_WINDOWS", False)
        with pytest.raises(InputError, match="device on Windows"):
            checked(LoadCase, {"name": device + ending})
    assert checked(LoadCase, {"name": f"{device}-{ending}"}).name


def test_a_batch_whose_paths_are_too_long_is_refused_at_once_with_the_true_excess(cli):
    longest = ".receipts/.small_seed10.json.01234567.partial"
    folder = "x" * (259 - len(str(Path(longest).absolute())) - 1)
    result = cli("batch", "small.toml", "--seeds", "9-10", "-o", f"{folder}xx")
    assert result.exit_code == 2 and "is 2 character(s) too long" in said(result)
    assert not Path(f"{folder}xx").exists()
    assert cli("batch", "small.toml", "--seeds", "9-10", "-o", folder).exit_code == 0


def test_a_study_renamed_in_letter_case_does_not_take_the_old_fields_for_its_own(cli):
    assert cli("batch", "study.toml", "-o", "out").exit_code == 0
    receipts = Path("out/.receipts")
    if not (alias := receipts / "STUDY_speed-2_seed1.json").exists():
        shutil.copy(receipts / "study_speed-2_seed1.json", alias)
    Path("study.toml").write_text(STUDY.format("STUDY"))
    result = cli("batch", "study.toml", "-o", "out")
    assert result.exit_code == 1 and "ignores letter case" in said(result)


def test_a_table_that_is_half_read_keeps_no_scratch_file_open(tmp_path):
    rows = np.column_stack(
        [np.arange(50_000), np.random.default_rng(1).normal([2, 0, 0], 0.1, (50_000, 3))]
    )
    np.savetxt("adv.csv", rows, "%.3f", ",", header="time,u,v,w", comments="")
    blocks = read_file(Path("adv.csv"), tmp_path / "scratch", Hints()).blocks()
    first = next(blocks)
    if os.name == "nt":
        for path in list(tmp_path.glob("scratch*")):
            windows.check_movable(path)
    else:
        assert not [f for f in psutil.Process().open_files() if Path(f.path).stem == "scratch"]
    times = [first.time, *(block.time for block in blocks)]
    assert len(times) > 1 and np.array_equal(np.concatenate(times), rows[:, 0])


@pytest.mark.parametrize("page", ["cp1252", "cp437"])
def test_output_sent_to_a_file_in_an_old_code_page_does_not_stop_a_run(python, page):
    Path("潮.toml").write_text(SMALL)
    settings = os.environ | {"PYTHONIOENCODING": page}
    settings["PYTHONPATH"] = str(Path(compiled.__file__).parents[2])
    done = python("-m", "tidesynth", "generate", "潮.toml", env=settings, encoding=page, input="")
    assert done.returncode == 0, done.stderr
    assert r"\u6f6e_seed1.bts" in done.stdout and Path("潮_seed1.bts").exists()


def test_ctrl_break_unwinds_so_that_temporary_files_go(monkeypatch):
    from tidesynth.cli import main

    handlers = {}
    monkeypatch.setattr(signal, "SIGBREAK", 21, raising=False)
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    for name in ("freeze", "set_threshold"):
        monkeypatch.setattr(gc, name, lambda *given: None)
    monkeypatch.setattr("sys.argv", ["tidesynth", "generate", "small.toml", "-o", "out"])
    monkeypatch.setattr(
        "tidesynth.io.common.staging.Staging.commit", lambda _: handlers[21](21, None)
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 149 and contents("out") == {}


def test_threads_and_memory_are_known_without_affinity_or_cgroups(monkeypatch):
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.delenv("SLURM_CPUS_PER_TASK", raising=False)
    monkeypatch.setattr("tidesynth.machine._CGROUP_MEMBERSHIP", Path("absent"))
    assert allotted_threads() == os.cpu_count()
    assert 0 < available_memory() <= psutil.virtual_memory().total


@pytest.mark.parametrize(
    ("has_avx2", "built", "wanted"), [(1, True, "wide"), (0, True, "plain"), (1, False, "plain")]
)
def test_the_avx2_build_is_loaded_only_where_it_can_run(monkeypatch, has_avx2, built, wanted):
    found = {"_loops": SimpleNamespace(name="plain", has_avx2=lambda: has_avx2)}
    found |= {"_loops_avx2": SimpleNamespace(name="wide")} if built else {}
    monkeypatch.setattr(compiled, "_load", found.get)
    assert compiled.library.__wrapped__().name == wanted
