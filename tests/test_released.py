"""Files that earlier releases wrote open whole. Each folder in ``released`` is one release's."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import ROUNDING, for_all, iec, small

from tidesynth import Case, generate, load_case, load_site, open_seeds, read_field, write_site
from tidesynth.batch.fingerprint import fingerprint_of


@pytest.fixture(params=sorted(Path(__file__).with_name("released").iterdir()), ids=lambda p: p.name)
def release(request, tmp_path, monkeypatch):
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.glob("*.bts")}


def test_a_case_gives_the_field_in_its_store(release):
    stored, case = read_field("case_seed1.zarr"), load_case("case.toml")
    assert stored.case.to_dict() == case.to_dict() and stored.seed == 1
    np.testing.assert_allclose(generate(case, 1).velocity, stored.velocity, rtol=0, atol=ROUNDING)


def test_a_site_loses_nothing_when_it_is_written_again(release):
    write_site(load_site("site.toml"), "again.toml")
    first, second = (tomllib.loads(Path(n).read_text("utf-8")) for n in ("site.toml", "again.toml"))
    assert json.dumps(first, sort_keys=True) == json.dumps(second, sort_keys=True)


@pytest.mark.parametrize(("source", "name"), [("case.toml", "seeds"), ("study.toml", "study")])
def test_a_batch_resumes_and_grows(release, cli, source, name):
    folder = Path(name)
    before, listed = contents(folder), json.loads((folder / "manifest.json").read_text())
    seeds = ",".join({str(entry["number"]) for entry in listed["fields"]})
    assert (
        "2 done, 0 to make, 0 refused" in cli("batch", source, "-o", name, "--seeds", seeds).stdout
    )
    assert json.loads((folder / "manifest.json").read_text()) == listed

    assert cli("batch", source, "-o", name, "--seeds", "1-3").exit_code == 0
    assert before.items() < contents(folder).items()
    assert (pd.read_csv(folder / "summary.csv").groupby("case").fingerprint.nunique() == 1).all()
    assert list(open_seeds(folder, listed["fields"][0]["case"]).seed) == [1, 2, 3]

    changed = cli("batch", source, "-o", name, "--set", "flow.upflow=1")
    assert changed.exit_code == 1 and "has since changed" in changed.stdout


def test_a_study_on_a_site_gives_the_fields_that_it_gave(release, cli):
    assert cli("batch", "study.toml", "-o", "again").exit_code == 0
    paths = list(Path("study").glob("*.bts"))
    assert len(paths) == 2
    for path in paths:
        then, now = read_field(path).velocity, read_field(Path("again", path.name)).velocity
        np.testing.assert_allclose(now, then, rtol=0, atol=2 * np.ptp(then[0]) / 65400)


def test_another_rotor_keeps_the_files_and_gets_its_own_proxies(release, cli):
    before, words = contents(Path("seeds")), ("--seeds", "1-2", "--set", "rotor.diameter=5")
    assert "2 done, 0 to make" in cli("batch", "case.toml", "-o", "seeds", *words).stdout
    assert cli("batch", "case.toml", "-o", "fresh", *words).exit_code == 0
    assert contents(Path("seeds")) == before
    pd.testing.assert_frame_equal(*(pd.read_csv(f"{n}/summary.csv") for n in ("seeds", "fresh")))


def test_a_fingerprint_ignores_defaults_and_keys_added_later():
    class Later(Case):
        new_key: float = 1.5

    plain, spelt_out = small(), small().to_dict()
    assert (
        fingerprint_of(plain, False)
        == fingerprint_of(Case.from_dict(spelt_out), False)
        == fingerprint_of(Later.from_dict(spelt_out | {"name": "x", "seed": 9}), False)
        != fingerprint_of(Later.from_dict(spelt_out | {"new_key": 2}), False)
    )


def test_a_fingerprint_follows_whatever_decides_the_field():
    changes = [
        {},
        {"turbulence.u.spectrum": "kaimal"},
        {"flow.profile": "uniform"},
        {"time.periodic": False},
        {"synthesis.solver": "ring"},
        {"turbulence.intermittency.kurtosis": 4},
        {"constraints": [{"z": 15, "step": 15, "u": [2.4, 2.5, 2.6, 2.5]}]},
        {"constraints": [{"z": 15, "step": 15, "u": [2.4, 2.5, 2.6, 2.6]}]},
        for_all("coherence", iec(speed="local")),
    ]
    found = {fingerprint_of(small(each), own) for each in changes for own in (False, True)}
    assert len(found) == 2 * len(changes)


@pytest.mark.parametrize("study", sorted(Path(__file__).parent.glob("released/*/load-set.toml")))
def test_a_load_set_resumes_and_keeps_its_hours_and_fatigue(cli, study):
    shutil.copytree(study.parent, ".", dirs_exist_ok=True)
    names = ("load-set/load_cases.csv", "load-set/lifetime.csv")
    before = [pd.read_csv(name) for name in names]
    assert "2 done, 0 to make, 0 refused" in cli("batch", "load-set.toml", "-o", "load-set").stdout
    for name, table in zip(names, before, strict=True):
        pd.testing.assert_frame_equal(pd.read_csv(name)[table.columns], table)
    assert cli("fatigue", "load-set").exit_code == 0


def test_a_verdict_against_a_site_says_what_the_site_is_and_what_is_extrapolated(cli):
    shutil.copytree(Path(__file__).with_name("released") / "0.4.0", ".", dirs_exist_ok=True)
    result = cli("validate", "study", "--site", "site.toml", "--report", "r.html")
    assert "r.html" in result.stdout
    opening = Path("r.html").read_text("utf-8").split("Cases are numbered")[0]
    for text in (" ".join(result.stdout.split()), opening):
        assert "fitted to record.nc" in text and "(virtual)" in text and "the flood only" in text
        assert "In 1 of 2 cases, such as study_speed-2: flow.speed of 2 m/s is outside" in text


def test_a_study_that_draws_on_a_site_is_not_taken_for_a_faulty_case(release, cli):
    assert "is a study, not a case" in cli("generate", "study.toml").stderr
