"""Running a batch on Dask. Workers write their own files, and send back only a few words."""

import threading
from collections.abc import Generator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from tidesynth.batch.queues import Resources
from tidesynth.batch.study import Job
from tidesynth.batch.worker import Orders, Outcome, Worker
from tidesynth.errors import InputError
from tidesynth.machine import select_device
from tidesynth.remote import connect, dask_module

_CLUSTERS = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "lsf": "LSFCluster"}
_ONE_GPU = {"slurm": "--gres=gpu:1", "pbs": "-l ngpus=1", "lsf": '-gpu "num=1"'}

# State of a worker process, kept between tasks.
_workers: dict[Orders, tuple[Worker, AbstractContextManager[Any]]] = {}
_workers_lock = threading.Lock()


def queue_cluster(system: str, resources: Resources, gpu: bool) -> Any:
    """A dask-jobqueue cluster whose jobs each hold one worker, and with ``gpu`` one GPU."""
    if system not in _CLUSTERS:
        raise InputError(f"--cluster: {system!r} is not known; use one of: {', '.join(_CLUSTERS)}")
    account = {"project" if system == "lsf" else "account": resources.account}
    megabytes = resources.memory_bytes >> 20
    cores: dict[str, dict[str, Any]] = {
        "slurm": {"job_cpu": resources.cores},
        "pbs": {"resource_spec": f"select=1:ncpus={resources.cores}:mem={megabytes}mb"},
        "lsf": {"ncpus": resources.cores},
    }
    kind = getattr(dask_module("dask_jobqueue"), _CLUSTERS[system])
    configured = dask_module("dask").config.get(f"jobqueue.{system}.scheduler-options", {})
    return kind(
        cores=1,  # one task at a time, which then uses every core of the job
        processes=1,
        memory=f"{resources.memory_bytes}B",
        walltime=resources.walltime.rpartition(":")[0] if system == "lsf" else resources.walltime,
        queue=resources.queue,
        job_name="tidesynth",
        job_extra_directives=[_ONE_GPU[system]] * gpu,
        scheduler_options=configured | {"dashboard": False, "dashboard_address": None},
        **account,
        **cores[system],
    )


def run_on_queue(
    jobs: list[Job], orders: Orders, system: str, resources: Resources, count: int
) -> Generator[Outcome, None, None]:
    try:
        with queue_cluster(system, resources, orders.device == "gpu") as cluster:
            # Adaptive, so that a job that reaches its wall time is replaced.
            cluster.adapt(minimum_jobs=1, maximum_jobs=count)
            orders = replace(orders, threads=orders.threads or resources.cores)
            yield from run_on_dask(jobs, orders, cluster)
    except (OSError, RuntimeError) as error:
        raise InputError(f"--cluster: the queue cannot be used: {error}") from None


def run_on_dask(jobs: list[Job], orders: Orders, scheduler: Any) -> Generator[Outcome, None, None]:
    """A lost worker's fields are made by another."""
    distributed = dask_module("distributed")
    orders = replace(orders, folder=orders.folder.resolve())
    with connect(scheduler) as client:
        # In order, so that a worker meets the seeds of a case together.
        stems = {
            client.submit(make_on_worker, job, orders, pure=False, priority=-index): job.stem
            for index, job in enumerate(jobs)
        }
        for future in distributed.as_completed(list(stems), loop=client.loop):
            stem = stems.pop(future)
            try:
                outcome = future.result()
            except Exception as error:  # whatever went wrong on another machine
                outcome = Outcome(stem=stem, problem=f"{type(error).__name__}: {error}")
            yield outcome


def make_on_worker(job: Job, orders: Orders) -> Outcome:
    """A task takes one of its Dask worker's threads, and that thread's share of its memory."""
    host = dask_module("distributed").get_worker()
    with _workers_lock:
        if orders not in _workers:
            _workers.clear()
            threadpool_limits(1, user_api="blas")
            limit = host.memory_manager.memory_limit
            share = int(0.7 * limit / host.state.nthreads) if limit else None  # Dask pauses at 0.8
            allowed = min(filter(None, (share, orders.memory)), default=None)
            worker = Worker(replace(orders, threads=orders.threads or 1, memory=allowed))
            # Blocks are sized to a GPU's free memory, so its tasks take turns.
            on_gpu = select_device(orders.device, 1).is_gpu
            _workers[orders] = worker, threading.Lock() if on_gpu else nullcontext()
        worker, turn = _workers[orders]
    with turn:
        return worker.make(job)
