import os

import pytest

from tidesynth import machine


@pytest.fixture
def cgroup(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(machine, "_CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(machine, "_CGROUP_MEMBERSHIP", tmp_path / "membership")
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_MEM_PER_NODE"):
        monkeypatch.delenv(name, raising=False)

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    return write


@pytest.mark.parametrize(
    ("files", "slurm", "expected"),
    [
        ({}, "", 16),
        ({}, "4", 4),
        ({}, "64", 16),
        ({}, "many", 16),
        (
            {"membership": "0::/a/b", "a/b/cpu.max": "max 100000", "a/cpu.max": "250000 100000"},
            "4",
            3,
        ),
        (
            {
                "membership": "1:cpu,cpuacct:/",
                "cpu/cpu.cfs_quota_us": "200",
                "cpu/cpu.cfs_period_us": "100",
            },
            "",
            2,
        ),
        (
            {"membership": "1:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"},
            "",
            16,
        ),
    ],
)
def test_threads_are_the_tightest_limit(cgroup, monkeypatch, files, slurm, expected):
    cgroup(files)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", slurm)
    assert machine.allotted_threads() == expected


def test_memory_is_the_tightest_limit(cgroup, monkeypatch):
    cgroup({"membership": "0::/job", "job/memory.max": "9000000"})
    assert machine.available_memory() == 9_000_000
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "2")
    assert machine.available_memory() == 2 << 20
