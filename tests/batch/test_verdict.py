"""Validating a batch as it is made, and on Dask."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from tidesynth import validate
from tidesynth.validation import measurement

STUDY = 'base = "small.toml"\nseeds = "1-3"\nspeeds = [2.0, 2.5]'


@pytest.fixture
def study(cli, case_file):
    Path("study.toml").write_text(STUDY)
    return "study.toml"


def assert_same_findings(found, wanted):
    assert found["verdict"] == wanted["verdict"] == "pass"
    for name, case in wanted["cases"].items():
        other = found["cases"][name]
        assert [(f["seed"], f["sha256"]) for f in other["files"]] == [
            (f["seed"], f["sha256"]) for f in case["files"]
        ]
        assert [c["name"] for c in other["checks"]] == [c["name"] for c in case["checks"]]
        for key in ("sigma_u", "mean_u", "spectrum_w", "length_v"):
            np.testing.assert_allclose(other["statistics"][key], case["statistics"][key], rtol=1e-3)


def test_a_batch_judges_what_it_makes_and_reads_only_what_was_there(cli, study, monkeypatch):
    read, reader = [], measurement.read_field
    monkeypatch.setattr(measurement, "read_field", lambda p: read.append(p.name) or reader(p))
    assert cli("batch", study, "-o", "out", "--seeds", "2").exit_code == 0
    result = cli("batch", study, "-o", "out", "--validate", "--json", "r.json")
    assert result.exit_code == 0 and "PASS" in result.stdout
    assert read == ["study_speed-2_seed2.bts", "study_speed-2.5_seed2.bts"]
    found = json.loads(Path("r.json").read_text())
    assert (
        "2 field(s) were measured as they were made" in found["cases"]["study_speed-2"]["notes"][-1]
    )
    assert_same_findings(found, validate("out").to_dict())


def test_a_batch_that_is_not_its_site_fails(cli, case_file):
    Path("site.csv").write_text("z,mean,sigma_u\n5,2.0,0.4\n15,2.5,0.4\n25,2.77,0.4")
    assert cli("fit", "site.csv", "--depth", "40", "-o", "site.toml").exit_code == 0
    result = cli("batch", case_file, "-o", "out", "--seeds", "1-6", "--site", "site.toml")
    assert result.exit_code == 1 and "sigma u (site)" in result.stdout
    assert cli("batch", case_file, "--validate", "--shard", "1/2").exit_code == 2


def test_dask_finds_what_one_machine_does(cli, study):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=True, **options
    ) as c:
        on = "--scheduler", c.scheduler_address
        assert cli("batch", study, "-o", "out", "--json", "made.json", *on).exit_code == 0
        assert cli("validate", "out", "--json", "read.json", *on).exit_code == 0
        wanted = validate("out").to_dict()
        Path("out/study_speed-2_seed3.bts").write_bytes(b"cut short")
        refused = cli("validate", "out", *on)
    assert refused.exit_code == 2 and "seed3.bts: is truncated" in refused.stderr
    for name in ("made.json", "read.json"):
        assert_same_findings(json.loads(Path(name).read_text()), wanted)


@pytest.mark.parametrize(("kind", "companion"), [("hawc2", "-w.bin"), ("wnd", ".sum")])
def test_a_files_companions_are_listed_and_held_to_the_manifest(cli, case_file, kind, companion):
    assert cli("batch", case_file, "-o", "out", "--format", kind).exit_code == 0
    path = Path(f"out/small_seed1{companion}")
    sha256, result = hashlib.sha256(path.read_bytes()).hexdigest(), validate("out")
    assert result.passed and result.to_dict()["files"][0]["companions"][path.name] == sha256
    assert sha256 in result.to_html()
    content = path.read_bytes()
    # Too small a change for any statistic.
    path.write_bytes(content + b"\n" if kind == "wnd" else bytes([content[0] ^ 1]) + content[1:])
    assert validate("out").failed == ["manifest's checksum"]
