"""Keeping a batch's workers in a queue, and knowing when none will come.

Dask would submit the jobs inside its event loop, where a refusal is lost, and it never asks what
became of them. So it gives only the scheduler and the script.
"""

import logging
import os
import shutil
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tidesynth.batch.job_log import JobLog
from tidesynth.batch.jobqueue import site_setting
from tidesynth.batch.queue_commands import QueueCommands, QueueError
from tidesynth.errors import InputError

TICK = 0.5
"""Seconds between looks at the workers. The times below are in ticks."""
_LONGEST_POLL = 60  # sites ask that the status command be run sparingly
_LONGEST_PAUSE = 600  # after a refusal
_RESTART = 240  # for a worker that has gone to come back
_PATIENCE = 60  # before saying that the batch is waiting

# Jobs that may end without making a field, before no more are submitted.
_MOST_BARREN = 3
# Refusals in a row with no job in the queue: at the start, and once the queue has taken one.
_MOST_REFUSALS = (3, 7)

_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Queued:
    id: str
    log: JobLog
    state: str = ""
    times_ended: int = 0
    """Answers in a row from the queue that it has ended. One may be a slip."""
    last_seen: float | None = None


class Pool:
    """Up to ``count`` jobs with a worker each. One thread calls :meth:`tend` every tick."""

    def __init__(self, cluster: Any, system: str, count: int, folder: Path) -> None:
        self._cluster, self._count = cluster, count
        self._queue = QueueCommands(system, bool(site_setting(system, "use-stdin")))
        if not shutil.which(command := cluster.job_cls.submit_command):
            raise InputError(
                f"--cluster {system}: {command} is not on the PATH; run this where jobs are "
                "submitted, load the queue's module, or leave out --cluster to work here"
            )
        self._logs = Path(site_setting(system, "log-directory") or folder / ".logs").absolute()
        self._keeps_logs = bool(site_setting(system, "log-directory"))
        self._made_folders = [p for p in (self._logs, *self._logs.parents) if not p.exists()]
        self._logs.mkdir(parents=True, exist_ok=True)
        self._jobs: dict[str, _Queued] = {}
        self._spent_logs: list[JobLog] = []
        self._productive: set[str] = set()
        self._accepted = self._refusals = self._barren = self._credited = 0
        self._refusal = self._death = self._status_problem = self._said = ""
        self._next_submission = self._next_poll = 0.0
        self._changed = self._last_worker = _ticks()
        self.notices: deque[str] = deque()
        """Troubles that the batch has outlived."""

    def credit(self, worker: str) -> None:
        """This worker has finished a field. Any thread may call it."""
        self._productive.add(worker)

    def tend(self, remaining: int) -> None:
        """Raises if there are fields to make, and no hope of a worker."""
        busy = self._cluster.sync(self._workers)
        if (productive := len(self._productive)) > self._credited:
            self._credited, self._barren = productive, 0
        self._bury(busy)
        wanted = min(self._count, remaining)
        self._release(len(self._jobs) - wanted, busy)
        if len(self._jobs) < wanted and self._barren < _MOST_BARREN:
            self._submit(wanted)
        if remaining and not self._jobs:
            self._check_hope()
        self._say_if_waiting(bool(busy))

    def close(self) -> None:
        """Cancel every job. Only the logs of those that failed are kept."""
        self._cancel(list(self._jobs))
        for log in [] if self._keeps_logs else self._spent_logs:
            log.discard()
        for folder in self._made_folders:
            with suppress(OSError):
                folder.rmdir()

    async def _workers(self) -> dict[str, bool]:
        """By name, whether each has a task or a result. This runs in the scheduler's loop."""
        workers = self._cluster.scheduler.workers.values()
        return {str(each.name): bool(each.processing or each.has_what) for each in workers}

    def _submit(self, wanted: int) -> None:
        cluster, began = self._cluster, _ticks()
        # A few at a time, so that a slow queue does not hold up Ctrl-C.
        while len(self._jobs) < wanted and self._next_submission <= _ticks() < began + 4:
            name = f"tidesynth-job{os.urandom(4).hex()}"
            log, options = JobLog(self._logs / f"{name}.log"), dict(cluster.new_spec["options"])
            shebang = site_setting(options["config_name"], "shebang") or ""
            options["job_script_prologue"] = log.prologue(shebang, options["job_script_prologue"])
            address = cluster.scheduler.contact_address or cluster.scheduler.address
            try:
                job_id = self._queue.submit(cluster.job_cls(address, name, **options).job_script())
            except QueueError as error:
                if not self._refusal:
                    self.notices.append(f"{error}; going on with the jobs that the queue takes")
                self._refusal, self._refusals = str(error), self._refusals + 1
                self._next_submission = _ticks() + min(2**self._refusals, _LONGEST_PAUSE)
                return
            self._jobs[name] = _Queued(job_id, log)
            self._accepted, self._refusals = self._accepted + 1, 0
            self._changed, self._next_poll = _ticks(), 0.0

    def _bury(self, connected: dict[str, bool]) -> None:
        now, absent = _ticks(), {}
        for name, job in self._jobs.items():
            if name in connected:
                job.last_seen, job.times_ended = now, 0
            else:
                absent[name] = job
        if absent and now >= self._next_poll:
            self._poll(list(absent.values()))
        for name, job in absent.items():
            lost = job.last_seen is not None and now - job.last_seen > _RESTART
            if lost or job.times_ended >= 2 or job.log.has_ended:
                self._record_end(name, job)

    def _poll(self, jobs: list[_Queued]) -> None:
        try:
            states, self._status_problem = self._queue.states([job.id for job in jobs]), ""
        except QueueError as error:
            states, self._status_problem = {}, str(error)
        for job in jobs:
            if state := states.get(job.id):
                job.state, job.times_ended = state.text, (job.times_ended + 1) * state.ended
        # Often at first, when most mistakes show, and to confirm an end.
        calm = 0 if any(job.times_ended for job in jobs) and states else _ticks() - self._changed
        self._next_poll = _ticks() + min(max(calm / 2, 4), _LONGEST_POLL)

    def _record_end(self, name: str, job: _Queued) -> None:
        del self._jobs[name]
        if not job.times_ended:
            self._queue.cancel([job.id])  # in case it is requeued, or hangs
        # Its place is free, so a queue that refused may now accept.
        self._next_submission, self._refusals = 0.0, 0
        if name in self._productive:
            self._barren = min(self._barren, _MOST_BARREN - 1)  # it has earned a successor
            self._spent_logs.append(job.log)
            return
        self._barren += 1
        state = f" ({job.state})" if job.times_ended else ""
        if job.last_seen is None:
            what = f"job {job.id} ended{state} before its worker connected"
            remedy = (
                "Check that the nodes see this Python and the output folder, and can reach this "
                "machine; set job-script-prologue or interface in jobqueue.yaml"
            )
        else:
            what = f"job {job.id} ended{state} before it finished a field"
            remedy = "Raise --walltime or --memory"
        first, self._death = not self._death, "\n".join([what, *job.log.quoted(job.id), remedy])
        if first:
            self.notices.append(f"{what}; going on with other jobs. Its log is {job.log.path}")

    def _release(self, surplus: int, busy: dict[str, bool]) -> None:
        """Give back jobs that no field is left for: those yet to start, and then the idle."""
        spare = [name for name in reversed(self._jobs) if name not in busy]
        spare += [name for name in self._jobs if busy.get(name) is False]
        self._cancel(spare[: max(surplus, 0)])

    def _cancel(self, names: list[str]) -> None:
        jobs = [self._jobs.pop(name) for name in names]
        self._spent_logs += [job.log for job in jobs]
        if problem := self._queue.cancel([job.id for job in jobs]):
            _log.warning(problem)

    def _check_hope(self) -> None:
        again = "and run this again; the fields that are made are kept"
        if self._barren >= _MOST_BARREN:
            raise InputError(f"--cluster: no job is left to work; {self._death}, {again}")
        if self._refusals >= _MOST_REFUSALS[bool(self._accepted)]:
            death = f"\nBefore that, {self._death}" if self._barren else ""
            raise InputError(
                f"--cluster: {self._refusal}{death}\nCheck --queue, --account, --walltime, "
                f"--threads, --memory and jobqueue.yaml against the queue's limits, {again}"
            )

    def _say_if_waiting(self, working: bool) -> None:
        """Some jobs pend for ever, and only the queue's reason tells the user so."""
        if working:
            self._last_worker = _ticks()
        elif self._jobs and _ticks() - self._last_worker > _PATIENCE:
            states = ", ".join(sorted({job.state for job in self._jobs.values()} - {""}))
            texts = [self._status_problem or states, self._refusal * bool(self._refusals)]
            text = "; ".join(filter(None, [*texts, self._death.split("\n")[0]]))
            settled = all(job.state and not job.times_ended for job in self._jobs.values())
            if text != self._said and (settled or self._status_problem):
                self._said = text
                _log.warning("Waiting for %d job(s) to start: %s", len(self._jobs), text)


def _ticks() -> float:
    return time.monotonic() / TICK
