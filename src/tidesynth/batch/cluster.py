"""Running a batch on Dask. Workers write their own files, and send back only a few words."""

import threading
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from threadpoolctl import threadpool_limits

from tidesynth.batch import pool
from tidesynth.batch.jobqueue import queue_cluster
from tidesynth.batch.queues import Resources
from tidesynth.batch.study import Job
from tidesynth.batch.worker import Orders, Outcome, Worker
from tidesynth.errors import InputError
from tidesynth.machine import select_device
from tidesynth.remote import connect, dask_module

# State of a worker process, kept between tasks.
_workers: dict[Orders, tuple[Worker, AbstractContextManager[Any]]] = {}
_workers_lock = threading.Lock()


def run_on_queue(
    jobs: list[Job], orders: Orders, system: str, resources: Resources, count: int
) -> Generator[Outcome, None, None]:
    """Troubles that the batch outlives are among the warnings of the next outcome."""
    orders = replace(orders, threads=orders.threads or resources.cores)
    with ExitStack() as stack:
        try:
            cluster = stack.enter_context(queue_cluster(system, resources, orders.device == "gpu"))
            client = stack.enter_context(connect(cluster))
            queued = stack.enter_context(closing(pool.Pool(cluster, system, count, orders.folder)))
        except InputError:
            raise
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise InputError(
                f"--cluster: the queue cannot be used: {error}; check the {system} settings in "
                "Dask's jobqueue.yaml"
            ) from None
        stems = _submit(client, jobs, orders)
        failures = stack.enter_context(_tending(queued, client, stems))
        for worker, outcome in _outcomes(client, stems):
            if failures:
                raise failures[0]
            if worker:
                queued.credit(worker)
            notices = [queued.notices.popleft() for _ in range(len(queued.notices))]
            yield replace(
                outcome, warnings=(*outcome.warnings, *(f"--cluster: {n}" for n in notices))
            )


def run_on_dask(jobs: list[Job], orders: Orders, scheduler: Any) -> Generator[Outcome, None, None]:
    """A lost worker's fields are made by another."""
    with connect(scheduler) as client:
        for _, outcome in _outcomes(client, _submit(client, jobs, orders)):
            yield outcome


@contextmanager
def _tending(queued: pool.Pool, client: Any, stems: dict[Any, str]) -> Iterator[list[Exception]]:
    """In a thread, since a wait for Dask has no end. A failure cancels the tasks, to end it."""
    stop, failures = threading.Event(), list[Exception]()

    def tend() -> None:
        try:
            while not stop.is_set():
                queued.tend(len(stems))
                stop.wait(pool.TICK)
        except Exception as error:
            failures.append(error)
            client.cancel(list(stems.copy()))

    thread = threading.Thread(target=tend, daemon=True)
    thread.start()
    try:
        yield failures
    finally:
        stop.set()
        thread.join()


def _submit(client: Any, jobs: list[Job], orders: Orders) -> dict[Any, str]:
    """Each field's stem by its future. In order, so that a worker meets a case's seeds together."""
    orders = replace(orders, folder=orders.folder.resolve())
    return {
        client.submit(_make_and_sign, job, orders, pure=False, priority=-index): job.stem
        for index, job in enumerate(jobs)
    }


def _outcomes(client: Any, stems: dict[Any, str]) -> Iterator[tuple[str, Outcome]]:
    """Each with the name of its worker, if one finished it. Empties ``stems`` as it goes."""
    distributed = dask_module("distributed")
    for future in distributed.as_completed(list(stems), loop=client.loop):
        try:
            worker, outcome = future.result()
        except distributed.KilledWorker:
            problem = "every worker that tried it died; give them more memory or wall time"
            worker, outcome = "", Outcome(stem=stems[future], problem=problem)
        except Exception as error:  # whatever went wrong on another machine
            problem = f"{type(error).__name__}: {error}"
            worker, outcome = "", Outcome(stem=stems[future], problem=problem)
        del stems[future]
        future.release()
        yield worker, outcome


def _make_and_sign(job: Job, orders: Orders) -> tuple[str, Outcome]:
    return str(dask_module("distributed").get_worker().name), make_on_worker(job, orders)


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
