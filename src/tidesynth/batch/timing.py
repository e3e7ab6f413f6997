"""How long a seed takes on this machine, for ``tidesynth doctor --benchmark``."""

import time
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from tidesynth.batch.run import run_here
from tidesynth.batch.study import Job, Variant
from tidesynth.batch.worker import Orders, field_statistics
from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.io.common.staging import remove
from tidesynth.kernels.device import Device
from tidesynth.kernels.quantise import extremes, quantise
from tidesynth.synth.memory import check_memory
from tidesynth.synth.plan import Plan
from tidesynth.synth.resident.pipeline import seeds_together

SEEDS = 24


def seconds_in_memory(case: Case, device: Device) -> float:
    """From a seed to its counts and statistics on the host, once the case is set up."""
    plan = Plan(case, device, factor_memory=check_memory(case, device) // 2)
    size = seeds_together(case, device)

    def make(first: int) -> int:
        fields = plan._sample_held(range(first, first + size))
        for made in fields:
            extremes(device, made.velocity)
            for _ in quantise(device, made.velocity, np.zeros(3), np.full(3, 4000.0)):
                pass
            field_statistics(made, device)
        return len(fields)

    make(0)
    done, start = 0, time.perf_counter()
    while done < SEEDS:
        done += make(size + done)
    return (time.perf_counter() - start) / done


def seconds_in_a_batch(case: Case, device: Device) -> float:
    """With set-up, checksums and ``.bts`` files, each of which is deleted once it is written."""
    variant = Variant(name="benchmark", case=case, columns={})
    jobs = [Job(variant, number) for number in range(SEEDS)]
    with TemporaryDirectory(prefix="tidesynth-") as name:
        choice = "gpu" if device.is_gpu else "cpu"
        orders = Orders(folder=Path(name), formats=("bts",), device=choice, threads=device.threads)
        start = time.perf_counter()
        with closing(run_here(jobs, orders)) as outcomes:
            for outcome in outcomes:
                if outcome.problem:
                    raise InputError(f"--benchmark: {outcome.problem}")
                remove(orders.folder / f"{outcome.stem}.bts")
        return (time.perf_counter() - start) / SEEDS
