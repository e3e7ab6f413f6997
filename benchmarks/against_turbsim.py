"""Whole processes beside TurbSim and the floor, on the CPU and on any GPU. Exits 1 on a miss."""

import re
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from processes import (
    TIDESYNTH,
    Timing,
    devices,
    measure,
    reference_case,
    time_turbsim,
    turbsim_program,
)

STEPS = 6000
LOCAL = [
    f"--set=turbulence.{name}.coherence.{setting}"
    for name, decay in zip("uvw", (8.8, 6.5, 4.5), strict=True)
    for setting in ("speed=local", f"decay={decay}")
]
MOST_FLOORS = 6
MOST_GROWTH = 12


@dataclass(frozen=True)
class Row:
    name: str
    side: int
    least_speed_up: int | None
    words: tuple[str, ...] = ()
    fields: int = 1
    runs: int = 7

    def time(self, folder: Path, device: str) -> Timing:
        command = ["generate"] if self.fields == 1 else ["batch", f"--seeds=1-{self.fields}"]
        grid = [f"--set=grid.{key}={self.side}" for key in ("ny", "nz")]
        words = [*command, reference_case(), *grid, *self.words, f"--device={device}", "-oout"]
        return measure([*TIDESYNTH, *words], folder, self.runs, clear="out")


REFERENCE = Row("reference", 31, 50)
BATCH = Row("batch of 30, each", 31, 150, fields=30, runs=3)
ROWS = [
    REFERENCE,
    Row("three local coherences", 31, 25, tuple(LOCAL)),
    BATCH,
    Row("65 x 65", 65, 500, runs=5),
    Row("101 x 101", 101, None, runs=5),
]


def floor_seconds(side: int, folder: Path) -> float:
    command = [
        sys.executable,
        Path(__file__).resolve().with_name("floor.py"),
        str(side),
        str(STEPS),
    ]
    return statistics.median(float(subprocess.check_output(command, cwd=folder)) for _ in range(5))


def turbsim_seconds(folder: Path) -> dict[int, float]:
    """By the grid's side. At 65 it is scaled from the difference between two short records."""
    if not (program := turbsim_program()):
        return {}

    def run(side: int, steps: int) -> float:
        deck = re.sub(r"\S+(?= +NumGrid_)", str(side), reference_case(".inp").read_text())
        deck = re.sub(r"\S+(?= +AnalysisTime)", str(steps / 10), deck)
        timing = time_turbsim(program, deck, folder)
        print(f"TurbSim, {side} x {side} x {steps}: {timing}", flush=True)
        return timing.seconds

    short, long = run(65, 12), run(65, 36)
    return {31: run(31, STEPS), 65: long + (long - short) / 24 * (STEPS - 36)}


def speed_missed(row: Row, timing: Timing, floor: float, theirs: float | None) -> bool:
    each = timing.seconds / row.fields
    text = f"{row.name}: {timing}; {each:.2f} s a field, {each / floor:.1f} floors of {floor:.2f} s"
    print(text + (f"; {theirs / each:.0f}x TurbSim's {theirs:.0f} s" if theirs else ""), flush=True)
    if row.least_speed_up is None:
        return each > MOST_FLOORS * floor
    return theirs is not None and theirs < row.least_speed_up * each


def growth_missed(timings: dict[Row, Timing], folder: Path, device: str) -> bool:
    """With the record's length, and with the number of seeds."""
    missed = False
    for row in ROWS[:2]:
        longer = Row(row.name, row.side, None, (*row.words, "--set=time.duration=6000"), runs=3)
        short, long = timings[row], longer.time(folder, device)
        growth = long.seconds / short.seconds, long.peak_bytes / short.peak_bytes
        print(f"{row.name}, ten times as long: {long}; {growth[0]:.1f}x and {growth[1]:.1f}x")
        missed |= max(growth) > MOST_GROWTH
    few = Row("", 31, None, fields=5, runs=1).time(folder, device)
    print(f"batch of 5: {few}")
    return missed or timings[BATCH].peak_bytes > 1.1 * few.peak_bytes


def main() -> int:
    missed = False
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        theirs = turbsim_seconds(folder)
        for device in devices():
            timings = {}
            for row in ROWS:
                timings[row] = row.time(folder, device)
                floor = floor_seconds(row.side, folder)
                missed |= speed_missed(row, timings[row], floor, theirs.get(row.side))
            missed |= growth_missed(timings, folder, device)
            if device == "cpu":
                missed |= timings[REFERENCE].peak_bytes > 2 * 12 * STEPS * 31**2 + 250e6
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
