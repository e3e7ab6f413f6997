"""The reference case as whole processes, side by side with TurbSim. Exits 1 on a missed target."""

import tempfile
from pathlib import Path

from processes import TIDESYNTH, measure, reference_case, time_turbsim, turbsim_program

from tidesynth import load_case
from tidesynth.machine import allotted_threads

LEAST_SPEED_UP = 25


def main() -> int:
    path, threads = reference_case(), allotted_threads()
    case = load_case(path)
    memory_limit = 2 * 12 * case.time.steps * case.grid.ny * case.grid.nz + 250e6
    with tempfile.TemporaryDirectory() as scratch:
        folder, command = Path(scratch), [*TIDESYNTH, "generate", path, "--device", "cpu"]
        ours = measure(command, folder, runs=7)
        print(f"tidesynth, {threads} threads: {ours}; limit {memory_limit / 1e6:.0f} MB")
        print(f"tidesynth, 1 thread: {measure([*command, '--threads', '1'], folder, runs=3)}")
        missed = ours.peak_bytes >= memory_limit
        if program := turbsim_program():
            theirs = time_turbsim(program, reference_case(".inp").read_text(), folder, threads)
            print(f"TurbSim, {threads} threads: {theirs}")
            print(f"speed-up: {theirs.seconds / ours.seconds:.0f}x; at least {LEAST_SPEED_UP}x")
            missed |= theirs.seconds < LEAST_SPEED_UP * ours.seconds
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
