"""The least that a field of some size costs: its inverse FFT, quantising and writing.

There is no start-up, coherence, phase or transposition. Run it as ``floor.py SIDE STEPS``; it
prints seconds. It has a process of its own so that its array is new memory, as a field's is.
"""

import sys
import time
from pathlib import Path

import numpy as np

from tidesynth.kernels.quantise import LARGEST_COUNT, extremes, quantise
from tidesynth.machine import select_device


def main(side: int, steps: int) -> None:
    device = select_device("cpu")
    shape = (side, 2 * (steps // 2 + 1))
    coefficients = np.random.default_rng(0).standard_normal(shape, "f4").view("c8")
    np.fft.irfft(coefficients, steps)

    start = time.perf_counter()
    series = np.empty((3 * side, side, steps), "f4")
    list(device.map(lambda row: np.fft.irfft(coefficients, steps, out=row), series))
    velocity = series.reshape(3, steps, side * side)
    gain = LARGEST_COUNT / np.abs(extremes(device, velocity)).max(axis=(0, 2))
    with Path("floor.bin").open("wb") as file:
        for counts in quantise(device, velocity, np.zeros(3), gain):
            file.write(counts.data)
    print(time.perf_counter() - start)
    Path("floor.bin").unlink()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
