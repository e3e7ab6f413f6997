"""The host's share of a seed on a GPU, and so the most that any GPU could gain. No GPU is timed.

A seed is made, written as .bts to the null device and measured as a batch does it, on one thread:
once on the CPU, and once on the tests' stand-in with the time of its arithmetic and copies taken
out. What is left is processor time that no card could save. The stand-in's own bookkeeping stays
in, in place of CuPy's. With PYTHONPATH naming an older src folder, this measures that.
"""

import hashlib
import inspect
import os
import statistics
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from processes import reference_case

from tidesynth import load_case
from tidesynth.batch.worker import field_statistics
from tidesynth.io.fields import bts
from tidesynth.kernels.device import open_device
from tidesynth.synth.plan import Plan

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
from standin import StandIn

# The stand-in is slow, so it makes as few groups as hold this many seeds.
SEEDS = 5
CASES = {
    "reference": {},
    "local speed": {f"turbulence.{name}.coherence.speed": "local" for name in "uvw"},
    "tensor": {
        "turbulence": {
            "tensor": {"model": "mann", "length_scale": 9, "gamma": 2.8},
            "u": {"sigma": 0.25},
        }
    },
    "waves, bursts": {
        "waves": {"model": "jonswap", "height": 2, "period": 8, "spreading": 6},
        "turbulence.intermittency.kurtosis": 4,
    },
    "11 x 11": {"grid.ny": 11, "grid.nz": 11},
    "65 x 65": {"grid.ny": 65, "grid.nz": 65},
}
NOWHERE = SimpleNamespace(path_for=lambda path: Path(os.devnull))


class PooledStandIn(StandIn):
    """Unmapping a large array is taken out too, since CuPy would only return it to a pool."""

    def __init__(self, memory):
        self._large = []
        super().__init__(memory)

    def wrap(self, result):
        owns = isinstance(result, np.ndarray) and result.base is None and result.nbytes > 1 << 20
        if owns or isinstance(result, bytearray):
            with self._as_the_device():
                # The list, the loop and the call each hold a reference.
                self._large = [each for each in self._large if sys.getrefcount(each) > 3]
            self._large.append(result)
        return super().wrap(result)


def measure(case, device, cupy):
    """For a seed after the first: seconds in all and in statistics, bytes up and down, calls."""
    plan, size = Plan(case, device, factor_memory=1 << 31), 1
    if holds := hasattr(plan, "_sample_held"):
        from tidesynth.synth.resident.pipeline import seeds_together

        size = seeds_together(case, device)
    where = [device] * (len(inspect.signature(field_statistics).parameters) - 1)

    def clock():
        return time.process_time() - cupy.device_seconds

    def counters():
        return clock(), cupy.bytes["upload"], cupy.bytes["download"], cupy.calls.total()

    rounds = []
    for seeds in [[0], *(range(first, first + size) for first in range(1, 1 + SEEDS, size))]:
        before, measuring = counters(), 0.0
        for field in plan._sample_held(seeds) if holds else map(plan.sample, seeds):
            bts.write(field, Path("field.bts"), NOWHERE, device)
            start = clock()
            field_statistics(field, *where)
            measuring += clock() - start
        seconds, *rest = (b - a for a, b in zip(before, counters(), strict=True))
        rounds.append([each / size for each in (seconds, measuring, *rest)])
    return [statistics.median(column) for column in zip(*rounds[1:], strict=True)]


def checksum_seconds(size):
    content, start = bytes(size), time.process_time()
    hashlib.sha256(content)
    return time.process_time() - start


def main():
    path = reference_case()
    titles = (
        "CPU, s",
        "host, s",
        "statistics",
        "most gain",
        "up, B",
        "down/file",
        "calls",
        "SHA-256",
    )
    print(f"{'A seed':<14}" + "".join(f"{title:>11}" for title in titles))
    for name in sys.argv[1:] or CASES:
        case, cupy = load_case(path, CASES[name]), PooledStandIn(memory=16 << 30)
        sys.modules["cupy"] = cupy
        size = 6 * case.time.steps * case.grid.ny * case.grid.nz
        cpu = measure(case, open_device("cpu", 1), cupy)[0]
        host, measuring, up, down, calls = measure(case, open_device("gpu", 1), cupy)
        print(
            f"{name:<14}{cpu:>11.4f}{host:>11.4f}{measuring:>11.4f}{cpu / host:>11.1f}{up:>11.0f}"
            f"{down / size:>11.3f}{calls:>11.0f}{checksum_seconds(size):>11.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
