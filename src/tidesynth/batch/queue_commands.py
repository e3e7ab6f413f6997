"""Submitting, asking after and cancelling jobs, with each queue's own commands."""

import os
import re
import subprocess
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_ANSWER_SECONDS = 120


class QueueError(Exception):
    """A command is missing, gave no answer, or refused."""


@dataclass(frozen=True)
class _Dialect:
    submit: str
    cancel: str
    status: tuple[str, ...]
    accepted: str
    """Finds the job's id in what ``submit`` prints."""
    state_column: int
    final_states: str
    forgotten: str
    """What ``status`` says of a job that has left the queue; ``{}`` is its number."""


_DIALECTS = {
    "slurm": _Dialect(
        "sbatch",
        "scancel",
        ("squeue", "--noheader", "--states=all", "--format=%i %T %r"),
        r"(?:Submitted batch job |^)(?P<id>\d+)(?:(?: on cluster |;)(?P<cluster>\S+))?\s*$",
        1,
        "BOOT_FAIL CANCELLED COMPLETED DEADLINE FAILED NODE_FAIL OUT_OF_MEMORY PREEMPTED TIMEOUT",
        "Invalid job id",
    ),
    "pbs": _Dialect(
        "qsub",
        "qdel",
        ("qstat",),
        r"^(?P<id>\d+(?:\.\S+)?)\s*$",
        -2,
        "C F",
        r"Unknown Job Id\D*{0}\b|\b{0}\b.*Job has finished",
    ),
    "lsf": _Dialect(
        "bsub", "bkill", ("bjobs",), r"Job <(?P<id>\d+)>", 2, "DONE EXIT", "<{}> is not found"
    ),
}


@dataclass(frozen=True)
class State:
    text: str
    ended: bool


class QueueCommands:
    def __init__(self, system: str, script_on_stdin: bool) -> None:
        self._dialect, self._script_on_stdin = _DIALECTS[system], script_on_stdin
        # A site's directives may send jobs to another of Slurm's clusters.
        self._cluster: list[str] = []

    def submit(self, script: str) -> str:
        """Returns the job's id."""
        command = self._dialect.submit
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "tidesynth.sh")).write_bytes(os.fsencode(script))
            done = _run([command], script) if self._script_on_stdin else _run([command, str(path)])
        if done.returncode:
            raise QueueError(f"{command} refused a job: {_words_of(done)}")
        if found := re.search(self._dialect.accepted, done.stdout, re.M):
            if cluster := found.groupdict().get("cluster"):
                self._cluster = [f"--clusters={cluster}"]
            return found["id"]
        if len(numbers := re.findall(r"\d+", done.stdout)) == 1:  # a site's own wording
            return str(numbers[0])
        raise QueueError(f"{command} gave no job id: {_words_of(done)}")

    def states(self, ids: Sequence[str]) -> dict[str, State]:
        """From one call. A job that the answer leaves in doubt is left out."""
        dialect, states = self._dialect, {}
        slurm = dialect.submit == "sbatch"
        done = _run(
            [*dialect.status, *self._cluster, *(["--jobs", ",".join(ids)] if slurm else ids)]
        )
        rows = {row[0].split(".")[0]: row for row in map(str.split, done.stdout.split("\n")) if row}
        # Only squeue passes over a job in silence. Anything but rows of jobs casts doubt on that.
        plain = all(word.isdigit() or word in ("JOBID", "CLUSTER:") for word in rows)
        complete = plain and not done.returncode and "error" not in done.stderr.lower()
        for job_id in ids:
            number = job_id.split(".")[0]
            if row := rows.get(number):
                words = row[dialect.state_column :] or ["listed"]
                reason = f" ({' '.join(words[1:])})" if slurm and words[1:] else ""
                ended = words[0] in dialect.final_states.split()
                states[job_id] = State(words[0] + reason.replace(" (None)", ""), ended)
            elif complete or re.search(dialect.forgotten.format(number), done.stderr + done.stdout):
                states[job_id] = State("no longer in the queue", ended=True)
        if not states:
            raise QueueError(f"{dialect.status[0]} failed: {_words_of(done)}")
        return states

    def cancel(self, ids: Sequence[str]) -> str:
        """Returns what went wrong, if any of them may still be in the queue."""
        command = [self._dialect.cancel, *self._cluster]
        for _ in range(2):
            try:
                if not ids or not (done := _run([*command, *ids])).returncode:
                    return ""
                problem = _words_of(done)
            except QueueError as error:
                problem = str(error)
            # Cancelling a job that has just ended is an error to some queues.
            with suppress(QueueError):
                states = self.states(ids)
                ids = [each for each in ids if each not in states or not states[each].ended]
        if not ids:
            return ""
        return f"Jobs may still be in the queue ({problem}); run: {' '.join([*command, *ids])}"


def _run(command: list[str], stdin: str = "") -> subprocess.CompletedProcess[str]:
    # SQUEUE_PARTITION and its like would hide our jobs.
    environment = {k: v for k, v in os.environ.items() if not k.startswith("SQUEUE_")}
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="surrogateescape",
            env=environment,
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # Ctrl-C must not lose the id of a job that was accepted
        )
    except FileNotFoundError:
        raise QueueError(f"{command[0]} is not on the PATH") from None
    except OSError as error:
        raise QueueError(f"{command[0]} cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise QueueError(f"{command[0]} gave no answer in {_ANSWER_SECONDS} s") from None


def _words_of(done: subprocess.CompletedProcess[str]) -> str:
    words = " ".join(f"{done.stderr} {done.stdout}".split())
    return words[:1000] or f"exit status {done.returncode}, and no message"
