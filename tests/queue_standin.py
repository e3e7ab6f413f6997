"""The commands of Slurm, OpenPBS and LSF, which run jobs on this machine as a plan says.

Run as ``queue_standin.py FOLDER COMMAND ARGUMENTS...``. In FOLDER, ``plan.json`` has ``jobs``, the
fate of each submission, and ``status``, that of each call of the status command. The last of
each list repeats. A job is refused, runs, pends, or vanishes without running.
"""

import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COMMANDS = {
    "slurm": ("sbatch", "squeue", "scancel"),
    "pbs": ("qsub", "qstat", "qdel"),
    "lsf": ("bsub", "bjobs", "bkill"),
}
ACCEPTED = {
    "sbatch": "Maintenance on 3 May\nSubmitted batch job {}",
    "qsub": "{}.head",
    "bsub": "Job <{}> is submitted to default queue <normal>.",
}


def next_fate(folder, kind):
    """The call's number, from 1, and its fate."""
    with (folder / f"{kind}.count").open("a") as file:
        file.write(".")
        count = file.tell()
    fates = json.loads((folder / "plan.json").read_text())[kind]
    return count, fates[min(count, len(fates)) - 1]


def start(folder, job):
    """The job's own shell removes its entry from the queue, unless it is killed."""
    entry, script = folder / f"{job}.queued", folder / f"{job}.sh"
    entry.write_text("")
    with (folder / f"{job}.out").open("w") as out:
        process = subprocess.Popen(
            ["bash", "-c", 'bash "$0"; rm -f "$1"', script, entry],
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=out,
            start_new_session=True,
        )
    (folder / f"{job}.pid").write_text(str(process.pid))


def kill(folder, job):
    if (folder / f"{job}.queued").exists() and (pid := folder / f"{job}.pid").exists():
        with suppress(ProcessLookupError):
            os.killpg(int(pid.read_text()), signal.SIGKILL)
    (folder / f"{job}.queued").unlink(missing_ok=True)


def submit(folder, command, words):
    count, fate = next_fate(folder, "jobs")
    if fate == "refuse":
        sys.exit(f"{command}: error: Invalid account or account/partition combination")
    job = 100 + count
    (folder / f"{job}.sh").write_text(Path(words[-1]).read_text() if words else sys.stdin.read())
    if fate == "run":
        start(folder, job)
    elif fate == "pend":
        (folder / f"{job}.queued").write_text("")
    sys.stdout.write(ACCEPTED[command].format(job) + "\n")


def status(folder, command, words):
    fate = next_fate(folder, "status")[1]
    if fate == "fail":
        sys.exit(f"{command}: error: Socket timed out on send/recv operation")
    ids = words[-1].split(",") if command == "squeue" else words
    listed = [i for i in ids if fate == "answer" and (folder / f"{i[:3]}.queued").exists()]
    heading, row, unknown = {
        "squeue": ("", "{} PENDING Priority", "slurm_load_jobs error: Invalid job id specified"),
        "qstat": (
            "Job id   Name  User  Time Use S Queue\n-------- ----- ----- -------- - -----",
            "{} tidesynth me 0 Q workq",
            "qstat: {} Job has finished, use -x or -H to obtain historical job information",
        ),
        "bjobs": ("JOBID USER STAT QUEUE", "{} me PEND normal", "Job <{}> is not found"),
    }[command]
    lines = [heading] * bool(listed) + [row.format(each) for each in listed]
    sys.stdout.writelines(f"{line}\n" for line in lines)
    gone = [each for each in ids if each not in listed]
    if gone and (command != "squeue" or len(ids) == 1):
        sys.exit("\n".join(map(unknown.format, gone)))


def cancel(folder, command, words):
    for word in words:
        kill(folder, word.split(".")[0])


if __name__ == "__main__":
    role = next(names.index(sys.argv[2]) for names in COMMANDS.values() if sys.argv[2] in names)
    (submit, status, cancel)[role](Path(sys.argv[1]), sys.argv[2], sys.argv[3:])
