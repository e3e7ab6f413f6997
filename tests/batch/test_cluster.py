"""``batch --cluster`` against stand-in queues, with real Dask workers on the loopback interface."""

import json
import shlex
import shutil
import sys
import threading
import time

import pytest
import queue_standin
from queue_standin import COMMANDS

from tidesynth.batch.cluster import run_on_queue
from tidesynth.batch.queue_commands import QueueCommands
from tidesynth.batch.queues import Resources
from tidesynth.batch.study import load_batch
from tidesynth.batch.worker import Orders

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs bash")
pytest.importorskip("dask_jobqueue", reason="the dask extra is not installed")
dask = pytest.importorskip("dask")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Queue:
    def __init__(self, folder):
        self.folder, self.bin = folder, folder / "bin"
        self.bin.mkdir(parents=True)
        for name in ("bash", "rm"):
            (self.bin / name).symlink_to(shutil.which(name))
        for name in (name for names in COMMANDS.values() for name in names):
            words = shlex.join([sys.executable, "-IS", queue_standin.__file__, str(folder), name])
            (self.bin / name).write_text(f'#!/bin/sh\nexec {words} "$@"\n')
            (self.bin / name).chmod(0o755)

    def plan(self, *jobs, status=("answer",)):
        (self.folder / "plan.json").write_text(json.dumps({"jobs": jobs, "status": status}))

    def calls(self, kind):
        path = self.folder / f"{kind}.count"
        return len(path.read_text()) if path.exists() else 0

    @property
    def jobs(self):
        return sorted(path.stem for path in self.folder.glob("*.queued"))

    def kill_all(self):
        for job in self.jobs:
            queue_standin.kill(self.folder, job)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """Nothing else is on the PATH, so no real queue can be reached."""
    queue = Queue(tmp_path / "queue")
    monkeypatch.setenv("PATH", str(queue.bin))
    monkeypatch.setattr("tidesynth.batch.pool.TICK", 0.02)
    monkeypatch.chdir(tmp_path)
    settings = {"scheduler-options": {"host": "127.0.0.1"}, "worker-extra-args": LOOPBACK}
    with dask.config.set({f"jobqueue.{s}.{k}": v for s in COMMANDS for k, v in settings.items()}):
        yield queue
    queue.kill_all()


@pytest.fixture
def batch(cli, case_file, queue):
    def run(system="slurm", *more, out="out"):
        words = ["--cluster", system, "--workers", 2, "--threads", 1, "--device", "cpu", *more]
        return cli("batch", case_file, "--seeds", "1-3", "-o", out, *words)

    return run


def prologue(system, *lines):
    return dask.config.set({f"jobqueue.{system}.job-script-prologue": list(lines)})


@pytest.mark.parametrize("system", COMMANDS)
def test_a_refusal_stops_the_batch_in_the_queues_words(batch, queue, system, tmp_path):
    queue.plan("refuse")
    result = batch(system)
    assert result.exit_code == 2
    assert "Invalid account" in result.stderr and "Check --queue, --account" in result.stderr
    assert queue.calls("jobs") == 3 and not (tmp_path / "out/.logs").exists()


def test_a_missing_submit_command(batch, queue):
    (queue.bin / "sbatch").unlink()
    result = batch()
    assert result.exit_code == 2 and "sbatch is not on the PATH; run this where" in result.stderr


@pytest.mark.parametrize("system", COMMANDS)
@pytest.mark.parametrize("has_status", [True, False])
def test_jobs_that_die_before_connecting_show_their_log(batch, queue, system, has_status):
    queue.plan("run")
    if not has_status:
        (queue.bin / COMMANDS[system][1]).unlink()
    with prologue(system, "echo 'No module python/3.99' >&2", "exit 7"):
        result = batch(system, out="out $(exit 1) 'x'")
    assert result.exit_code == 2 and "before its worker connected" in result.stderr
    assert "No module python/3.99" in result.stderr and "status 7" in result.stderr
    assert queue.calls("jobs") <= 4 and queue.jobs == []


def test_the_sites_log_folder_and_directives_in_its_prologue_are_kept(batch, queue, tmp_path):
    queue.plan("run")
    with (
        prologue("slurm", "#SBATCH --qos=short", "exit 1"),
        dask.config.set({"jobqueue.slurm.log-directory": "logs"}),
    ):
        assert str(tmp_path / "logs") in batch().stderr
    script = (queue.folder / "101.sh").read_text()
    assert script.index("#SBATCH --qos") < script.index("\nexec ")


@pytest.mark.parametrize("system", COMMANDS)
def test_jobs_that_vanish_without_a_log(batch, queue, system):
    queue.plan("vanish", status=["fail", "answer"])
    result = batch(system)
    assert result.exit_code == 2
    assert "no longer in the queue" in result.stderr and "left no log" in result.stderr


@pytest.mark.parametrize(
    ("system", "status"),
    [
        ("slurm", ["fail", "fail", "fail", "forget", "answer"]),
        ("pbs", ["answer"]),
        ("lsf", ["fail"]),
    ],
)
def test_a_pending_job_is_waited_for(batch, queue, system, status, caplog, tmp_path):
    queue.plan("pend", status=status)

    def start_one_later():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline and not (queue.calls("status") > 6 and caplog.text):
            time.sleep(0.02)
        queue_standin.start(queue.folder, 101)

    starter = threading.Thread(target=start_one_later)
    starter.start()
    result = batch(system)
    starter.join()
    assert result.exit_code == 0 and "--cluster" not in result.output
    assert "Waiting for 2 job(s) to start" in caplog.text
    assert len(list(tmp_path.glob("out/*.bts"))) == 3 and not (tmp_path / "out/.logs").exists()
    assert queue.calls("jobs") == 2 and queue.jobs == []


@pytest.mark.parametrize(
    ("fates", "said"),
    [(["run", "refuse"], "Invalid account"), (["vanish", "run", "vanish"], "job 101 ended")],
)
def test_the_batch_goes_on_with_the_jobs_it_has(batch, queue, fates, said, tmp_path):
    queue.plan(*fates)
    result = batch()
    assert result.exit_code == 0 and result.output.count(said) == 1
    assert len(list(tmp_path.glob("out/*.bts"))) == 3 and queue.jobs == []


def outcomes_of(case_file, count):
    jobs = load_batch(case_file, "1-20", {"time.duration": 600}).jobs
    orders = Orders(folder=case_file.parent / "out", formats=("bts",), device="cpu")
    resources = Resources(cores=1, memory_bytes=4 << 30, walltime="01:00:00")
    return run_on_queue(jobs, orders, "slurm", resources, count)


def test_workers_that_reach_their_wall_time_are_replaced(queue, case_file):
    queue.plan("run")
    outcomes = []
    for outcome in outcomes_of(case_file, 1):
        outcomes.append(outcome)
        if len(outcomes) == 2:
            queue.kill_all()
    assert len({each.stem for each in outcomes if not each.problem}) == len(outcomes) == 20
    assert queue.calls("jobs") == 2 and queue.jobs == []


def test_when_all_workers_die_and_the_queue_takes_no_more_what_is_made_is_kept(
    queue, case_file, cli
):
    queue.plan("run", "refuse")
    outcomes = outcomes_of(case_file, 1)
    first = next(outcomes)
    queue.kill_all()
    with pytest.raises(ValueError, match="Invalid account"):
        assert not any(outcome.problem for outcome in outcomes)
    words = ["--seeds", first.stem.split("seed")[1], "--set", "time.duration=600", "-o", "out"]
    assert "1 done, 0 to make" in cli("batch", case_file, *words).stdout


def test_stopping_early_cancels_running_and_pending_jobs(queue, case_file):
    queue.plan("run", "pend")
    outcomes = outcomes_of(case_file, 3)
    next(outcomes)
    assert queue.jobs == ["101", "102", "103"]
    outcomes.close()
    assert queue.jobs == []


def test_jobs_that_cannot_be_cancelled_are_named(queue):
    queue.plan("pend", "vanish")
    (queue.bin / "qdel").unlink()
    commands = QueueCommands("pbs", script_on_stdin=False)
    ids = [commands.submit("true") for _ in range(2)]
    assert commands.cancel(ids).endswith("(qdel is not on the PATH); run: qdel 101.head")


def test_ctrl_c_is_still_an_interruption_once_dask_is_loaded(python):
    script = """
import signal
from tidesynth.remote import dask_module
signal.signal(signal.SIGINT, signal.default_int_handler)
dask_module("dask_jobqueue")
signal.raise_signal(signal.SIGINT)
"""
    run = python("-c", script)
    assert run.returncode != 0 and "KeyboardInterrupt" in run.stderr
