"""Thirty seeds of the reference case. Exits 1 above 1/100 of TurbSim, or if memory grows."""

import tempfile
from pathlib import Path

from processes import TIDESYNTH, measure, reference_case, time_turbsim, turbsim_program

from tidesynth.machine import allotted_threads


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder, command = Path(scratch), [*TIDESYNTH, "batch", reference_case(), "--device", "cpu"]
        few, many = (measure([*command, f"--seeds=1-{n}", f"-o{n}"], folder) for n in (5, 30))
        print(f"5 seeds: {few}\n30 seeds: {many}; {many.seconds / 30:.2f} s a field")
        missed = many.peak_bytes > 1.1 * few.peak_bytes
        if program := turbsim_program():
            deck = reference_case(".inp").read_text()
            theirs = time_turbsim(program, deck, folder, allotted_threads())
            print(f"TurbSim: {theirs}; {30 * theirs.seconds / many.seconds:.0f}x for each field")
            missed |= 30 * theirs.seconds < 100 * many.seconds
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
