"""Timing whole processes, on Linux or macOS."""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from tidesynth.machine import allotted_threads

TIDESYNTH = [sys.executable, "-m", "tidesynth"]
SHARED_CASES = Path(__file__).resolve().parents[2] / "shared" / "cases"


@dataclass(frozen=True)
class Timing:
    seconds: float
    """The median of the runs."""
    fastest: float
    slowest: float
    peak_bytes: int

    def __str__(self) -> str:
        spread = f"{self.fastest:.2f} to {self.slowest:.2f}"
        return f"{self.seconds:.2f} s ({spread}), {self.peak_bytes / 1e6:.0f} MB"


def measure(
    command: list[str | Path],
    folder: Path,
    runs: int = 1,
    env: dict[str, str] | None = None,
    clear: str = "",
) -> Timing:
    """Wall time and peak resident memory, start-up included. ``clear`` names an output folder."""
    times, peak = [], 0
    for _ in range(runs):
        start = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, env=os.environ | (env or {})
        )
        _, status, usage = os.wait4(process.pid, 0)
        times.append(time.perf_counter() - start)
        if status:
            raise SystemExit(f"failed: {' '.join(map(str, command))}")
        if clear:
            shutil.rmtree(folder / clear)
        peak = max(peak, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
    return Timing(statistics.median(times), min(times), max(times), peak)


def devices() -> Iterator[str]:
    """The CPU, and then the GPU if there is one; each is announced."""
    for device in ("cpu", "gpu"):
        # In a child, so that CUDA's memory is not counted in every later child's peak.
        code = f"import tidesynth.machine as m; print(m.select_device('{device}').description)"
        found = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
        print(found.stdout.strip() or f"no {device}", flush=True)
        if found.returncode == 0:
            yield device


def reference_case(suffix: str = ".toml") -> Path:
    path = (SHARED_CASES / "reference").with_suffix(suffix)
    if not path.exists():
        print(f"skipped: {path} is absent")
        raise SystemExit(0)
    return path


def turbsim_program() -> Path | None:
    if program := os.environ.get("TURBSIM"):
        return Path(program).resolve()
    print("TurbSim skipped: set TURBSIM to its path")
    return None


def time_turbsim(program: Path, deck: str, folder: Path) -> Timing:
    """TurbSim at its best: OpenMP over frequencies, with BLAS on one thread."""
    (folder / "deck.inp").write_text(deck)
    env = {"OMP_NUM_THREADS": str(allotted_threads()), "OPENBLAS_NUM_THREADS": "1"}
    return measure([program, "deck.inp"], folder, env=env)
