"""Real processes, really killed."""

import json
import os
import random
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from tidesynth import load_case, prepare, read_field
from tidesynth.batch.queues import Resources

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

SEEDS = 24


def start(case_file, *words):
    command = [
        sys.executable,
        "-m",
        "tidesynth",
        "batch",
        case_file,
        "-o",
        "out",
        f"--seeds=1-{SEEDS}",
    ]
    command += ["--format=bts,wnd,zarr", "--device=cpu", *words]
    return subprocess.Popen(
        command,
        cwd=case_file.parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A suite run in a shell's background ignores SIGINT, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def wait_for_a_field(process):
    assert any(line.startswith("Made") for line in process.stdout)


def assert_whole(case_file, finished):
    """Every file under a final name is the right field; and if ``finished``, all are there."""
    out, plan = case_file.parent / "out", prepare(load_case(case_file), device="cpu")
    sizes = {path.stat().st_size for path in out.glob("*.wnd")}
    assert len(sizes) <= 1
    for path in [*out.glob("*.bts"), *out.glob("*.zarr")]:
        expected = plan.sample(int(path.stem.rpartition("seed")[2])).velocity
        np.testing.assert_allclose(read_field(path).velocity, expected, atol=5e-5)
    if finished:
        entries = json.loads((out / "manifest.json").read_text())["fields"]
        assert [(e["seed"], len(e["files"])) for e in entries] == [
            (n, 4) for n in range(1, SEEDS + 1)
        ]
        assert not [p for p in out.rglob("*.partial") if "_seed" in p.name]


def test_kill_and_resume_at_random_moments(case_file):
    moments, first_seen = random.Random(1), {}
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        with start(case_file) as process:
            wait_for_a_field(process)
            time.sleep(moments.uniform(0, 0.15))
            process.send_signal(number)
            said, errors = process.communicate()
        assert ("run this again to finish" in said) == (number == signal.SIGINT)
        assert process.returncode != 0 and "Traceback" not in errors
        assert_whole(case_file, finished=False)
        for path in (case_file.parent / "out").glob("*.bts"):
            first_seen.setdefault(path, path.stat().st_mtime_ns)
    with start(case_file) as process:
        process.communicate()
    assert process.returncode == 0
    assert_whole(case_file, finished=True)
    assert first_seen and all(path.stat().st_mtime_ns == seen for path, seen in first_seen.items())


def test_a_dask_worker_killed_mid_run(case_file):
    distributed = pytest.importorskip("distributed", reason="the dask extra is not installed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, processes=True, **options
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        start(case_file, "--scheduler", cluster.scheduler_address) as process,
    ):
        pids = client.run(os.getpid)
        wait_for_a_field(process)
        os.kill(min(pids.values()), signal.SIGKILL)
        assert len(list((case_file.parent / "out").glob("*.bts"))) < SEEDS
        output, errors = process.communicate(timeout=200)
        assert process.returncode == 0, output + errors
    assert len(set(pids.values()) - {os.getpid()}) == 2
    assert_whole(case_file, finished=True)


@pytest.mark.parametrize(
    ("system", "lines"),
    [
        ("slurm", ["--cpus-per-task=8", "--gres=gpu:1", "-t 02:30:00", "-p fast", "-A tides"]),
        (
            "pbs",
            ["select=1:ncpus=8:mem=4096mb", "ngpus=1", "walltime=02:30:00", "-q fast", "-A tides"],
        ),
        ("lsf", ["-n 8", '-gpu "num=1"', "-W 02:30", "-q fast", '-P "tides"']),
    ],
)
def test_queue_jobs_hold_one_worker_and_one_gpu(system, lines, monkeypatch):
    pytest.importorskip("dask_jobqueue", reason="the dask extra is not installed")
    import dask

    from tidesynth.batch.cluster import queue_cluster

    resources = Resources(
        cores=8, memory_bytes=4 << 30, walltime="02:30:00", queue="fast", account="tides"
    )
    local = {"scheduler-options": {"host": "127.0.0.1"}, "use-stdin": True}
    with (
        dask.config.set({f"jobqueue.{system}.{k}": v for k, v in local.items()}),
        queue_cluster(system, resources, True) as cluster,
    ):
        script = cluster.job_script()
    assert "127.0.0.1" in script and "--nthreads 1" in script
    assert [line for line in lines if line not in script] == []
