"""Making one field of a batch, wherever that runs."""

import json
import threading
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from tidesynth._version import __version__
from tidesynth.analysis.rotor import Rotor, usual_rpm
from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.ledger import CASE_HEADING, Ledger, describe_file
from tidesynth.batch.study import Job
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.io.cases.case import case_text
from tidesynth.io.common.inputs import is_input
from tidesynth.io.common.staging import DiskFull, staged
from tidesynth.io.common.text import read_text
from tidesynth.io.fields.formats import FORMATS, caveats, copies_needed
from tidesynth.io.fields.manifest import MANIFEST_VERSION
from tidesynth.kernels.device import Device
from tidesynth.machine import available_memory, select_device
from tidesynth.reporting.plain import plain_data
from tidesynth.synth.memory import check_memory, memory_needed
from tidesynth.synth.plan import Plan
from tidesynth.validation.measured.loads import proxy_figures, proxy_statistics
from tidesynth.validation.measured.rotor_view import rotor_view

if TYPE_CHECKING:
    from tidesynth.validation.measurement import Measurement

# Bytes. Ctrl-C waits for the fields in hand, and a second large one is much memory for its gain.
_LARGEST_OVERLAPPED = 600_000_000


@dataclass(frozen=True, kw_only=True)
class Orders:
    """What is the same for every job."""

    folder: Path
    formats: tuple[str, ...]
    device: str = "auto"
    threads: int | None = None
    memory: int | None = None
    """Bytes that one job may use; by default, whatever is allotted."""
    overwrite: bool = False
    measuring: bool = False
    """Whether each outcome carries what validation needs."""


@dataclass(frozen=True)
class Outcome:
    stem: str
    problem: str = ""
    disk_full: bool = False
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    was_there: bool = False
    measurement: "Measurement | None" = None


@dataclass(eq=False)
class Worker:
    """Keeps the latest case's plan, so that its seeds share their factors."""

    orders: Orders
    _plan: tuple[str, Plan] | None = None
    _described: tuple[str, str] | None = None
    _device: Device | None = None
    _one_at_a_time: AbstractContextManager[Any] = field(default_factory=nullcontext)
    _lock: threading.Lock = field(default_factory=threading.Lock)

    def make_all(self, jobs: Sequence[Job]) -> Generator[Outcome, None, None]:
        """In order. The next field is begun while one is written, which leaves cores idle."""
        if not self._may_overlap(jobs):
            yield from map(self.make, jobs)
            return
        self._one_at_a_time, running = threading.Lock(), deque[Future[Outcome]]()
        with ThreadPoolExecutor(2) as pool:
            for job in jobs:
                running.append(pool.submit(self.make, job))
                if len(running) == 2:
                    yield running.popleft().result()
            yield from (each.result() for each in running)

    def _may_overlap(self, jobs: Sequence[Job]) -> bool:
        orders = self.orders
        device = self._device = self._device or select_device(orders.device, orders.threads)
        cases = {job.variant: job.variant.case for job in jobs}.values()
        largest = max((memory_needed(case, device) for case in cases if case), default=0)
        room = min(_LARGEST_OVERLAPPED, (orders.memory or available_memory()) // 4)
        return device.threads > 1 and not device.is_gpu and largest < room

    def make(self, job: Job) -> Outcome:
        """Write what is missing of one field. Safe to repeat."""
        ledger = Ledger(self.orders.folder)
        try:
            missing = ledger.missing(job, self.orders.formats, self.orders.overwrite)
            made, outcome = None, Outcome(stem=job.stem, was_there=not missing)
            if missing or ledger.has_another_rotor(job):
                made, warnings = self._write(job, missing, ledger)
                assert made.summary is not None
                outcome = replace(outcome, warnings=warnings, notes=made.summary.notes)
            if self.orders.measuring:
                # A file that was there already must be read.
                made = made if self.orders.formats[0] in missing else None
                outcome = replace(outcome, measurement=self._measure(job, made, ledger))
            return outcome
        except InputError as error:
            return Outcome(stem=job.stem, problem=str(error), disk_full=isinstance(error, DiskFull))
        except MemoryError:
            self._plan = None
            return Outcome(job.stem, problem="out of memory; use fewer points, steps or threads")

    def _measure(self, job: Job, made: Field | None, ledger: Ledger) -> "Measurement":
        from tidesynth.validation.measurement import Gauge
        from tidesynth.validation.sources import Entry

        orders = self.orders
        gauge = Gauge(case=job.variant.case, device=select_device("cpu", orders.threads))
        name = job.stem + FORMATS[orders.formats[0]].suffix
        listed = ledger.listed(job.stem)[name]
        if made is None:
            return gauge.measure_file(Entry(str(listed.path), listed.path, listed))
        checksums = {name: listed.checksums[name]} | listed.checksums
        found = gauge.measure(str(listed.path), made)
        return replace(found, checksums=checksums, listed=listed, unwritten=True)

    def _prepared(self, job: Job) -> tuple[Plan, Device]:
        orders, case = self.orders, job.variant.case
        assert case is not None
        with self._lock:
            device = self._device = self._device or select_device(orders.device, orders.threads)
            if self._plan is None or self._plan[0] != job.variant.fingerprint:
                self._plan = None
                copies = copies_needed(case, orders.formats)
                spare = check_memory(case, device, copies, orders.memory)
                plan = Plan(case, device, factor_memory=spare // 2)
            elif (plan := self._plan[1]).case.name != case.name or plan.case.rotor != case.rotor:
                # Such as the same flow under another sea, which the load code adds.
                plan = copy(plan)
                plan.case = case
            self._plan = job.variant.fingerprint, plan
            if self._described != (job.variant.name, job.variant.fingerprint):
                path = Ledger(orders.folder).case_path(job.variant.name)
                text = CASE_HEADING + case_text(case)
                # A batch may be run from this very file.
                if not is_input(path) or read_text(path) != text:
                    with staged(path) as staging:
                        staging.write_text(path, text)
                self._described = job.variant.name, job.variant.fingerprint
            return plan, device

    def _sampled(self, job: Job) -> tuple[Plan, Device, Field]:
        with self._one_at_a_time:
            plan, device = self._prepared(job)
            return plan, device, plan._sample_held([job.seed])[0]

    def _write(self, job: Job, missing: list[str], ledger: Ledger) -> tuple[Field, tuple[str, ...]]:
        plan, device, made = self._sampled(job)
        earlier = ledger.receipt(job.stem) or {"files": []}
        home = ledger.home(job, earlier)
        folder = self.orders.folder / home
        assert made.summary is not None
        # Another release may round or draw differently, so its formats are not mixed with ours.
        same = earlier.get("version") == __version__
        if missing and not (same and current_fingerprint(earlier) == job.variant.fingerprint):
            missing = list(dict.fromkeys([*missing, *(e["format"] for e in earlier["files"])]))
        kept = [entry for entry in earlier["files"] if entry["format"] not in missing]
        with staged(folder / job.stem) as staging, ThreadPoolExecutor(1) as beside:
            # Writing and checksums leave a core idle.
            idle = device.threads > 1 and not device.is_gpu
            statistics = beside.submit(field_statistics, made, device) if idle else None
            receipt_path, files = staging.path_for(ledger.receipt_path(job.stem)), []
            for name in missing:
                kind, before = FORMATS[name], len(staging.paths)
                kind.write(made, folder / (job.stem + kind.suffix), staging, device)
                for final in staging.paths[before:]:
                    entry = describe_file(staging.temporary(final), str(home / final.name))
                    files.append({"format": name} | entry)
                    # Old files go first, so that the new receipt never stands beside them.
                    staging.retire(final)
            for final in set(staging.affected) - {ledger.receipt_path(job.stem)}:
                ledger.check_replaceable(job.stem, final, self.orders.overwrite)
            warnings = (*made.summary.warnings, *caveats(made, missing))
            row = statistics.result() if statistics else field_statistics(made, device)
            receipt = {
                "format_version": MANIFEST_VERSION,
                "case": job.variant.name,
                "study": job.variant.study,
                "number": job.number,
                "seed": job.seed,
                "fingerprint": job.variant.fingerprint,
                "settings": job.variant.columns,
                "files": kept + files,
                "version": __version__ if missing else earlier["version"],
                "device": device.description if missing else earlier["device"],
                "warnings": warnings if missing else earlier["warnings"],
                "notes": made.summary.notes,
                "statistics": plain_data(row),
                "resolved": plan.case.to_dict(),
            }
            receipt_path.write_text(json.dumps(receipt, default=str), encoding="utf-8")
        return made._on_host(device) if self.orders.measuring else made, warnings


def proxy_rotor(case: Case) -> Rotor | None:
    """The case's rotor; what it leaves out is the largest that fits, at a usual speed."""
    keys = dict(case.rotor) if case.rotor else {"diameter": case.grid.largest_rotor}
    if case.grid.rotor_problem(keys["diameter"]):
        return None
    keys["rpm"] = keys.get("rpm") or usual_rpm(case.flow.speed, keys["diameter"])
    return Rotor(hub_height=case.grid.hub_height, **keys)


def field_statistics(made: Field, device: Device | None = None) -> dict[str, Any]:
    """One row of the summary table. A ``device`` is needed if the field is on it."""
    assert made.case and made.summary and made.summary.realised_sigma is not None
    rotor = proxy_rotor(made.case)
    view = (device or Device()).where_held(partial(rotor_view, made, rotor), made.velocity)
    row: dict[str, Any] = {"hub_speed": np.linalg.norm(view.hub[0])}
    for index, name in enumerate(COMPONENTS):
        row[f"sigma_{name}"] = np.sqrt(np.mean(made.summary.realised_sigma[index] ** 2))
        row[f"target_sigma_{name}"] = np.sqrt(np.mean(made.summary.target_sigma[index] ** 2))
        row[f"hub_sigma_{name}"] = view.hub[1, index]
    row["hub_intensity_u"] = view.hub[1, 0] / made.speed
    if rotor:
        row |= {"rotor_diameter": rotor.diameter, "rotor_rpm": rotor.rpm}
        row |= {"rotor_speed": view.disc[0], "rotor_speed_sigma": view.disc[1]}
        row |= proxy_figures(proxy_statistics(rotor, *view.loads, made.step), rotor)
    return row
