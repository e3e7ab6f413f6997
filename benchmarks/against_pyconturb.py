"""Whole processes beside PyConTurb, on a grid that it can finish. Skips without it."""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from processes import TIDESYNTH, devices, measure, reference_case

SIDE = 15

# The reference grid and record, with IEC coherence in all three components, in float32.
# PyConTurb 2.7's .bts writer fails on NumPy 2.4, so it is let off with a plain array.
THEIRS = f"""
import numpy as np
from pyconturb import gen_spat_grid, gen_turb

points = gen_spat_grid(np.linspace(-12, 12, {SIDE}), np.linspace(8, 32, {SIDE}))
field = gen_turb(
    points, T=600, nt=6000, coh_model="iec3d", u_ref=2.5, z_ref=20, l_c=30, seed=1, dtype=np.float32
)
np.save("field.npy", field.to_numpy())
"""


def main() -> None:
    if not find_spec("pyconturb"):
        print("skipped: PyConTurb is not installed")
        return
    words = ["generate", reference_case(), f"--set=grid.ny={SIDE}", f"--set=grid.nz={SIDE}"]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        theirs = measure([sys.executable, "-c", THEIRS], folder)
        print(f"PyConTurb: {theirs}")
        for device in devices():
            ours = measure([*TIDESYNTH, *words, f"--device={device}"], folder, runs=7)
            print(f"tidesynth: {ours}; {theirs.seconds / ours.seconds:.0f}x")


if __name__ == "__main__":
    main()
