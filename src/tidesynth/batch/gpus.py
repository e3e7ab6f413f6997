"""A batch on every GPU of a node.

Each GPU has a thread that makes groups of seeds, and others that bring each field's bytes down and
write them while the next group is made.
"""

import math
import threading
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from queue import SimpleQueue

from tidesynth.batch.ledger import Ledger
from tidesynth.batch.study import Job
from tidesynth.batch.worker import Orders, Outcome, Worker
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.kernels.device import Device
from tidesynth.machine import available_memory
from tidesynth.synth.memory import memory_needed
from tidesynth.synth.plan import Plan
from tidesynth.synth.resident.pipeline import field_bytes, is_resident, seeds_together


@dataclass(eq=False)
class _GpuWorker(Worker):
    """Writes fields that were made ahead."""

    _ready: dict[str, tuple[Plan, Device, Field]] = field(default_factory=dict)

    def make_ahead(self, jobs: list[Job]) -> None:
        """Those of one case. Whatever goes wrong here will do so again for its own job."""
        ledger, orders = Ledger(self.orders.folder), self.orders
        with suppress(InputError, MemoryError):
            if wanted := [j for j in jobs if ledger.missing(j, orders.formats, orders.overwrite)]:
                plan, device = self._prepared(wanted[0])
                fields = plan._sample_held([job.seed for job in wanted])
                for job, made in zip(wanted, fields, strict=False):
                    self._ready[job.stem] = plan, device, made

    def is_ready(self, job: Job) -> bool:
        return job.stem in self._ready

    def _sampled(self, job: Job) -> tuple[Plan, Device, Field]:
        return self._ready.pop(job.stem, None) or super()._sampled(job)


def run_on_gpus(
    jobs: list[Job], orders: Orders, devices: list[Device]
) -> Generator[Outcome, None, None]:
    """Outcomes as they come. Closing this lets the fields that are being written finish."""
    groups, stop = deque(_groups(jobs, devices)), threading.Event()
    results: SimpleQueue[Outcome | BaseException] = SimpleQueue()
    devices, cramped = devices[: len(groups)], threading.Lock()

    def drive(device: Device) -> None:
        try:
            with device.card.own_stream():
                _drive(device, len(devices), orders, groups, results, stop, cramped)
        except BaseException as error:
            results.put(error)

    threads = [threading.Thread(target=drive, args=(device,)) for device in devices]
    for thread in threads:
        thread.start()
    try:
        for _ in jobs:
            if isinstance(result := results.get(), BaseException):
                raise result
            yield result
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _groups(jobs: list[Job], devices: list[Device]) -> Iterator[list[Job]]:
    """Each is of one case, fits on any of the cards, and leaves work for the others."""
    for variant, alike in groupby(jobs, key=lambda job: job.variant):
        assert variant.case is not None
        seeds, fair = list(alike), math.ceil(len(jobs) / len(devices))
        size = min(fair, *(seeds_together(variant.case, device) for device in devices))
        yield from (seeds[start : start + size] for start in range(0, len(seeds), size))


def _drive(
    device: Device,
    gpus: int,
    orders: Orders,
    groups: deque[list[Job]],
    results: "SimpleQueue[Outcome | BaseException]",
    stop: threading.Event,
    cramped: threading.Lock,
) -> None:
    """The GPUs take turns, by ``cramped``, at fields too large for a share of the host."""
    device = replace(device, threads=max(1, device.threads // gpus))
    memory = (orders.memory or available_memory()) // gpus
    worker = _GpuWorker(orders, _device=device)
    writing: deque[Future[None]] = deque()

    def write(job: Job) -> None:
        try:
            with device.card.own_stream():
                if not stop.is_set():
                    results.put(worker.make(job))
        except BaseException as error:
            results.put(error)

    with ThreadPoolExecutor(device.threads) as writers:
        while not stop.is_set():
            try:
                group = groups.popleft()
            except IndexError:
                return
            case = group[0].variant.case
            assert case is not None
            # The host may have to hold each too: for validation, or if the card fills up.
            room = (memory - memory_needed(case, device)) // (2 * field_bytes(case))
            fits = device.resident_bytes // field_bytes(case) if is_resident(case, device) else 1
            with cramped if room < 0 else nullcontext():
                worker.make_ahead(group)
                for job in group:
                    if worker.is_ready(job):
                        writing.append(writers.submit(write, job))
                    else:
                        write(job)  # here, since only this thread may sample
                while len(writing) > max(0, min(max(len(group), device.threads), fits, room)):
                    writing.popleft().result()
