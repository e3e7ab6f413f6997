"""Our request, merged with the site's settings in Dask's ``jobqueue.yaml``."""

import math
import re
from typing import Any

from tidesynth.batch.queues import Resources
from tidesynth.errors import InputError
from tidesynth.remote import dask_module

_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster"}
# What dask-jobqueue sets when a site does not.
_UNSET = {"name": ("dask-worker",), "walltime": ("00:30:00", "00:30")}
_FIRST_CHUNK = re.compile(r"\b(select|nodes)=[^\s,+\"']+")


def site_setting(system: str, key: str) -> Any:
    """``None`` unless the site has set it."""
    if system not in _CLUSTERS:
        raise InputError(f"--cluster: {system!r} is not known; use one of: {', '.join(_CLUSTERS)}")
    dask_module("dask_jobqueue")
    value = dask_module("dask").config.get(f"jobqueue.{system}.{key}", None)
    return None if value in _UNSET.get(key, ()) else value


def site_walltime(system: str) -> str | None:
    """The site's wall time as hours:minutes:seconds, for when the user gives none."""
    if (given := site_setting(system, "walltime")) is None:
        return None
    # YAML reads an unquoted 2:00:00 as a number, which Dask passes on as it is; so do we.
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(given).strip())):
        raise InputError(
            f"jobqueue.yaml: {system}.walltime: {given!r} is not a time; give --walltime"
        )
    parts = [int(part) for part in found[2].split(":")]
    if found[1] or len(parts) == 3 or (system == "lsf" and len(parts) == 2):
        units: tuple[int, ...] = (3600, 60, 1)
    else:
        units = (1,) if system == "pbs" and len(parts) == 1 else (60, 1)
    seconds = 86400 * int(found[1] or 0) + sum(p * u for p, u in zip(parts, units, strict=False))
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def queue_cluster(system: str, resources: Resources, gpu: bool) -> Any:
    """A dask-jobqueue cluster whose jobs each hold one worker, and with ``gpu`` one GPU."""
    directives = _site_lines(system, "job-extra-directives", "job-extra")
    request = {"slurm": _slurm, "pbs": _pbs, "lsf": _lsf}[system](resources, directives, gpu)
    scheduler = dict(site_setting(system, "scheduler-options") or {})
    if not any(key.startswith("dashboard") for key in scheduler):
        scheduler |= {"dashboard": False, "dashboard_address": None}
    return getattr(dask_module("dask_jobqueue"), _CLUSTERS[system])(
        cores=1,  # one task at a time, which then uses every core of the job
        processes=1,
        memory=f"{resources.memory_bytes}B",
        queue=resources.queue,
        job_name=site_setting(system, "name") or "tidesynth",
        job_script_prologue=_site_lines(system, "job-script-prologue", "env-extra"),
        scheduler_options=scheduler,
        **request,
    )


def _site_lines(system: str, key: str, former_key: str) -> list[str]:
    lines = site_setting(system, key) or site_setting(system, former_key) or []
    return [lines] if isinstance(lines, str) else [str(line) for line in lines if line]


def _slurm(resources: Resources, directives: list[str], gpu: bool) -> dict[str, Any]:
    if gpu and not any(re.search(r"(^|\s)(--gpus|-G|--gres[= ]\S*gpu)", d) for d in directives):
        # Slurm keeps only the last --gres, so the GPU joins the site's.
        joined = [re.sub(r"--gres[= ]\s*[\"']?", r"\g<0>gpu:1,", line) for line in directives]
        directives = joined if joined != directives else [*directives, "--gres=gpu:1"]
    memory = site_setting("slurm", "job-mem")
    short = 0 < _bytes(memory, bare=1 << 20) < resources.memory_bytes  # 0 is the whole node
    return {
        "account": resources.account,
        "walltime": resources.walltime,
        "job_cpu": max(int(site_setting("slurm", "job-cpu") or 0), resources.cores),
        "job_mem": f"{resources.memory_bytes >> 20}M" if short else memory,
        "job_extra_directives": directives,
    }


def _lsf(resources: Resources, directives: list[str], gpu: bool) -> dict[str, Any]:
    if gpu and not any(re.search(r"(^|\s)-gpu\b|ngpus", line) for line in directives):
        directives = [*directives, '-gpu "num=1"']
    hours, minutes, seconds = map(int, resources.walltime.split(":"))
    return {
        "project": resources.account,
        "walltime": "{:02}:{:02}".format(*divmod(60 * hours + minutes + bool(seconds), 60)),
        "ncpus": max(int(site_setting("lsf", "ncpus") or 0), resources.cores),
        "mem": max(_bytes(site_setting("lsf", "mem"), bare=1), resources.memory_bytes),
        "job_extra_directives": directives,
    }


def _pbs(resources: Resources, directives: list[str], gpu: bool) -> dict[str, Any]:
    """OpenPBS takes a node's resources only inside ``select``, if there is one."""
    wanted = {"ncpus": str(resources.cores), "mem": f"{resources.memory_bytes >> 20}mb"}
    wanted |= {"ngpus": "1"} if gpu else {}

    def raised(chunk: re.Match[str]) -> str:
        if chunk[1] == "select":
            return _at_least(chunk[0], wanted, ":")
        # Torque's form.
        return _at_least(chunk[0], {"ppn": wanted["ncpus"]} | ({"gpus": "1"} if gpu else {}), ":")

    spec = str(site_setting("pbs", "resource-spec") or "")
    if _FIRST_CHUNK.search(spec):
        spec = _FIRST_CHUNK.sub(raised, spec)
    elif re.search(r"\b(ncpus|mem|ngpus)=", spec):
        spec = _at_least(spec, wanted, ",")
    else:
        spec = ",".join(filter(None, [_at_least("select=1", wanted, ":"), spec]))
    return {
        "account": resources.account,
        "walltime": resources.walltime,
        "resource_spec": spec,
        "job_extra_directives": [_FIRST_CHUNK.sub(raised, line) for line in directives],
    }


def _at_least(spec: str, wanted: dict[str, str], separator: str) -> str:
    """``spec`` with each resource added, or raised where it is less than is wanted."""
    for name, amount in wanted.items():
        if not (found := re.search(rf"\b{name}=([\w.]+)", spec)):
            spec += f"{separator}{name}={amount}"
        elif _bytes(found[1], bare=1) < _bytes(amount, bare=1):
            spec = spec[: found.start(1)] + amount + spec[found.end(1) :]
    return spec


def _bytes(size: object, bare: int) -> int:
    """``bare`` is the unit of a plain number. Zero for what is no size."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?)\s*([kmgt]?)i?b?", str(size).strip().lower())
    if not found:
        return 0
    return math.ceil(float(found[1]) * (1024 ** " kmgt".index(found[2]) if found[2] else bare))
