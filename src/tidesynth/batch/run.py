"""Sorting a batch into what is done, what cannot be done, and what is left; and its cost."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.ledger import Ledger, changed_case
from tidesynth.batch.study import Job, Variant
from tidesynth.batch.tables import Receipt
from tidesynth.batch.worker import Orders, Outcome, Worker, field_statistics
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.io.fields.formats import copies_needed, disk_needed
from tidesynth.kernels.device import Device, every_gpu
from tidesynth.machine import select_device
from tidesynth.synth.advice import summarise
from tidesynth.synth.choice import generator_of
from tidesynth.synth.memory import check_memory
from tidesynth.synth.plan import Plan
from tidesynth.target.target import Target

_PROBE_POINT_STEPS = 2_000_000
_MOST_PROBES = 3
_MOST_FORESEEN = 500
# Writing and checksums, beside synthesis, for each format.
_WRITING_SHARE = 0.3


@dataclass(eq=False)
class Backlog:
    done: int = 0
    todo: list[Job] = field(default_factory=list)
    """To make, to give new load proxies, or to read for validation."""
    other_rotor: int = 0
    refused: list[Outcome] = field(default_factory=list)
    renamed: str = ""
    """The name under which the folder seems to hold this study already."""
    disk: int = 0
    """Bytes that the rest will take, at most."""


def survey(
    jobs: list[Job], orders: Orders, problems: Callable[[Variant], list[str]] = lambda _: []
) -> Backlog:
    """``problems`` says why a case is not worth making."""
    ledger, backlog = Ledger(orders.folder), Backlog()
    ledger.check_own({job.variant.name for job in jobs}, orders.overwrite)
    # Any one old seed of a case shows that the case has changed, even if it is not asked for now.
    earlier: dict[str, dict[str, tuple[str, Receipt]]] = {}
    for stem in [] if orders.overwrite else ledger.stems():
        if receipt := ledger.receipt(stem):
            earlier.setdefault(receipt["case"], {})[current_fingerprint(receipt)] = stem, receipt
    for variant, group in groupby(jobs, key=lambda job: job.variant):
        problem = variant.problem or "; ".join(problems(variant))
        for fingerprint, (stem, receipt) in earlier.get(variant.name, {}).items():
            if variant.case and fingerprint != variant.fingerprint:
                problem = (
                    f"{orders.folder / stem} {changed_case(receipt, variant)}; use another "
                    "folder, or --overwrite with all its seeds"
                )
        backlog.renamed = backlog.renamed or _earlier_name(variant, earlier)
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


def _earlier_name(variant: Variant, earlier: dict[str, dict[str, tuple[str, Receipt]]]) -> str:
    if not (variant.case and variant.name.startswith(variant.study)) or variant.name in earlier:
        return ""
    ending = variant.name.removeprefix(variant.study)
    alike = (name for name in earlier if variant.fingerprint in earlier[name])
    return next((n.removesuffix(ending) for n in alike if variant.study and n.endswith(ending)), "")


def memory_problems(variant: Variant, orders: Orders, device: Device) -> list[str]:
    """What a worker would say, for a dry run."""
    assert variant.case is not None
    try:
        check_memory(
            variant.case, device, copies_needed(variant.case, orders.formats), orders.memory
        )
    except InputError as error:
        return [str(error)]
    return []


def foreseen(jobs: list[Job], device: Device) -> Iterator[Outcome]:
    """The notes and warnings that each case will have."""
    for variant in list(dict.fromkeys(job.variant for job in jobs))[:_MOST_FORESEEN]:
        assert variant.case is not None
        try:
            summary = summarise(Target(variant.case), device)
            yield Outcome(stem=variant.name, warnings=summary.warnings, notes=summary.notes)
        except InputError as error:
            yield Outcome(stem=variant.name, problem=str(error))


def run_here(jobs: list[Job], orders: Orders) -> Generator[Outcome, None, None]:
    device = select_device(orders.device, orders.threads)
    if device.is_gpu:
        from tidesynth.batch.gpus import run_on_gpus

        yield from run_on_gpus(jobs, orders, every_gpu(device))
    else:
        yield from Worker(orders, _device=device).make_all(jobs)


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
    short, times = case.updated({"time.duration": steps * case.time.step, "events": None}), []
    plan = Plan(short, device, factor_memory=1 << 28)
    for seed in range(2):
        start = time.perf_counter()
        field_statistics(plan._sample_held([seed])[0], device)
        times.append((time.perf_counter() - start) / (points * steps))
    # The first seed also pays for imports.
    return min(max(times[0] - times[1], 0.0), 4 * times[1]), times[1]
