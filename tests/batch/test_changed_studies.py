"""Studies that are edited, renamed and run again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from cases import SMALL

from tidesynth import load_case, prepare, read_field
from tidesynth.io.cases.case import case_text

STUDY = 'base = "small.toml"\nseeds = "1-2"\nspeeds = [1.5, 2.0, 2.5]\n'


@pytest.fixture
def run(cli):
    Path("small.toml").write_text(SMALL)

    def run(text, *words, name="a.toml", code=0):
        Path(name).write_text(text)
        result = cli("batch", name, "-o", "out", *words)
        assert result.exit_code == code, result.output
        return result.output

    return run


def listed():
    manifest = json.loads(Path("out/manifest.json").read_text())
    counts = {len(pd.read_csv(f"out/{name}.csv")) for name in ("summary", "load_cases")}
    assert counts == {len(manifest["fields"])}
    return len(manifest["cases"]), len(manifest["fields"])


def test_what_a_study_loses_is_unlisted_and_kept(run, cli):
    run(STUDY)
    assert "2 field(s) are no longer" in run(STUDY.replace("2.0, ", ""))
    assert listed() == (2, 4) and len(list(Path("out").glob("*.bts"))) == 6
    assert cli("validate", "out", "--json", "v.json").exit_code == 0
    assert len(json.loads(Path("v.json").read_text())["cases"]) == 2
    # Another study in the folder does not bring them back.
    run(STUDY.replace("1.5, 2.0, 2.5", "3.0"), name="a_b.toml")
    assert listed() == (3, 6)
    run(STUDY.replace("1-2", "2"))
    assert listed() == (4, 5)
    assert "0 to make" in run(STUDY) and listed() == (4, 8)


def test_a_released_study_can_lose_a_case(cli):
    shutil.copytree(Path(__file__).parents[1] / "released/0.3.0", ".", dirs_exist_ok=True)
    before = set(pd.read_csv("study/summary.csv").case)
    text = Path("study.toml").read_text()
    Path("study.toml").write_text(text + '\n[[sweep]]\n"flow.upflow" = [1.0]\n')
    assert cli("batch", "study.toml", "-o", "study").exit_code == 0
    assert set(pd.read_csv("study/summary.csv").case) == {f"{name}_upflow-1" for name in before}


def test_a_name_keeps_the_seeds_when_the_file_is_renamed(run):
    run(STUDY)
    assert 'add name = "a"' in run(STUDY, "--dry-run", name="b.toml")
    assert "6 done, 0 to make" in run(f'name = "a"\n{STUDY}', name="b.toml")


@pytest.mark.parametrize(
    ("words", "text", "said"),
    [
        (["--set", "flow.yaw=4"], STUDY, "(flow.yaw was 0.0 and is 4.0)"),
        (["--tower"], STUDY, "(synthesis.tower was False and is True)"),
        ([], f'phases = "common"\n{STUDY}', "(phases was independent and is common)"),
    ],
)
def test_a_changed_case_is_refused_by_its_key(run, words, text, said):
    run(STUDY)
    assert said in run(text, *words, code=1)


def test_a_dry_run_keeps_to_the_memory(run):
    assert "6 refused" in run(STUDY, "--dry-run", "--memory", "50M", code=1)
    assert "0 refused" in run(STUDY, "--dry-run", "--memory", "1G")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "sweep",
    [
        '"waves.height" = [0, 2.0]',
        'waves = ["none", { model = "jonswap", height = 2.0, period = 8 }]',
        'waves = [{}, { model = "jonswap", height = 2.0, period = 8 }]',
    ],
)
def test_calm_water_stands_beside_a_sea_whose_change_of_height_is_said(run, sweep):
    sea = {"waves": {"model": "jonswap", "height": 1, "period": 8}, "flow.depth": 40}
    Path("wavy.toml").write_text(case_text(load_case("small.toml", sea)))
    text = f'base = "wavy.toml"\n[[sweep]]\n{sweep}\n'
    foreseen, said = run(text, "--dry-run"), run(text, "--format", "zarr")
    rows = pd.read_csv("out/load_cases.csv")
    calm, rough = (read_field(Path("out", name)).case for name in rows.file)
    assert calm.waves is None and rough.waves.height == 2
    (note,) = (text for text in prepare(rough).summary.notes if "wave" in text.lower())
    assert note in foreseen and note in said and note in Path("out/notes.txt").read_text()


@pytest.mark.parametrize("name", ["load_cases.csv", "notes.txt", "lifetime.csv"])
def test_a_users_own_file_is_not_replaced(run, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    for _ in range(2):
        assert ("left as it is" in run(STUDY)) == (name != "lifetime.csv")
    assert Path("out", name).read_text() == "mine"


def test_a_copy_without_its_receipts_keeps_its_manifest(run):
    run(STUDY)
    shutil.rmtree("out/.receipts")
    assert ".receipts" in run(STUDY, "--seeds", "3", code=2) and listed() == (3, 6)


def test_two_versions_of_a_case_are_not_pooled(run, cli):
    run(STUDY)
    run(STUDY, "--seeds", "1", "--overwrite", "--set", "flow.yaw=3")
    assert "different versions" in cli("validate", "out").output
