"""Sorting a batch into what is done, what cannot be done, and what is left; and its cost."""

import math
import time
from collections.abc import Generator
from dataclasses import dataclass, field
from itertools import groupby

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.ledger import Ledger
from tidesynth.batch.study import Job
from tidesynth.batch.worker import Orders, Outcome, Worker, field_statistics
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.io.fields.formats import disk_needed
from tidesynth.kernels.device import Device
from tidesynth.synth.choice import generator_of
from tidesynth.synth.plan import Plan

_PROBE_POINT_STEPS = 2_000_000
_MOST_PROBES = 3
# Writing and checksums, beside synthesis, for each format.
_WRITING_SHARE = 0.3


@dataclass(eq=False)
class Backlog:
    done: int = 0
    todo: list[Job] = field(default_factory=list)
    """To make, to give new load proxies, or to read for validation."""
    other_rotor: int = 0
    refused: list[Outcome] = field(default_factory=list)
    disk: int = 0
    """Bytes that the rest will take, at most."""


def survey(jobs: list[Job], orders: Orders) -> Backlog:
    ledger, backlog = Ledger(orders.folder), Backlog()
    ledger.check_own({job.variant.name for job in jobs})
    # Any one old seed of a case shows that the case has changed, even if it is not asked for now.
    earlier: dict[str, dict[str, str]] = {}
    for stem in [] if orders.overwrite else ledger.stems():
        if receipt := ledger.receipt(stem):
            earlier.setdefault(receipt["case"], {})[current_fingerprint(receipt)] = stem
    for variant, group in groupby(jobs, key=lambda job: job.variant):
        problem = variant.problem
        for fingerprint, stem in earlier.get(variant.name, {}).items():
            if variant.case and fingerprint != variant.fingerprint:
                problem = (
                    f"{orders.folder / stem} was made from a case that has since changed; use "
                    "another folder, or --overwrite with all its seeds"
                )
        for job in group:
            try:
                if problem or variant.case is None:
                    raise InputError(problem)
                missing = ledger.missing(job, orders.formats, orders.overwrite)
            except InputError as error:
                backlog.refused.append(Outcome(stem=job.stem, problem=str(error)))
                continue
            backlog.done += not missing
            again = not missing and ledger.has_another_rotor(job)
            backlog.other_rotor += again
            backlog.todo += [job] * bool(missing or again or orders.measuring)
            backlog.disk += disk_needed(variant.case, missing)
    return backlog


def run_here(jobs: list[Job], orders: Orders) -> Generator[Outcome, None, None]:
    worker = Worker(orders)
    yield from map(worker.make, jobs)


def estimate_seconds(jobs: list[Job], orders: Orders, device: Device) -> float:
    """A rough time on this machine, from timing a short record for each mix of solvers."""
    rates: dict[frozenset[str], tuple[float, float]] = {}
    total = 0.0
    for variant, group in groupby(jobs, key=lambda job: job.variant):
        case = variant.case
        assert case is not None
        try:
            kind = frozenset(generator_of(case).method(case, name) for name in COMPONENTS)
            if kind not in rates:
                may_probe = len(rates) < _MOST_PROBES
                rates[kind] = _probe(case, device) if may_probe else max(rates.values())
        except InputError:
            continue  # it will fail at once
        set_up, each = rates[kind]
        each *= 1 + _WRITING_SHARE * len(orders.formats)
        total += case.grid.ny * case.grid.nz * case.time.steps * (set_up + each * len(list(group)))
    return total


def _probe(case: Case, device: Device) -> tuple[float, float]:
    """Seconds for each point and step: to set a case up, and to make a seed."""
    points = case.grid.ny * case.grid.nz
    steps = min(case.time.steps, max(64, math.ceil(_PROBE_POINT_STEPS / points)))
    short, times = case.updated({"time.duration": steps * case.time.step}), []
    plan = Plan(short, device, factor_memory=1 << 28)
    for seed in range(2):
        start = time.perf_counter()
        field_statistics(plan.sample(seed))
        times.append((time.perf_counter() - start) / (points * steps))
    # The first seed also pays for imports.
    return min(max(times[0] - times[1], 0.0), 4 * times[1]), times[1]
