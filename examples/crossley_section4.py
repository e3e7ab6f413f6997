"""A four-beam profiler's intensity over the input's, in waves: Crossley et al., section 4.

The flow is 1 m/s in 50 m of water, read 10 m below the surface, with u, v and w resolved from the
beams ping by ping. Run it as: python examples/crossley_section4.py
"""

import subprocess
import sys
import tempfile
from itertools import product

import numpy as np
import xarray

SETTINGS = [
    "flow.depth=50",
    "grid.hub_height=37",
    "flow.profile.exponent=0.1429",
    "time.step=0.5",
    "time.duration=1200",
]
MOUNTING = ["--beams=4", "--noise=0", "--blank=39", "--cells=1", "--mount-height=0", "--device=cpu"]
SIGMA_U, SIGMA_W = 0.08, 0.06


def tidesynth(folder: str, *words: str) -> None:
    subprocess.run(
        [sys.executable, "-m", "tidesynth", *words],
        cwd=folder,
        check=True,
        stdout=subprocess.DEVNULL,
    )


def ratios(folder: str, waves: list[str]) -> str:
    settings = [f"--set={each}" for each in SETTINGS + waves]
    tidesynth(folder, "sample", "fall-of-warness.toml", "-o", "r.nc", *MOUNTING, *settings)
    record = xarray.load_dataset(f"{folder}/r.nc")
    x, _, first, second = record["beam2inst_orientmat"].values @ record["vel"].values[:, 0]
    return f"u {np.std(x) / SIGMA_U:.2f}  w {np.std(first + second) / 2 / SIGMA_W:.2f}"


with tempfile.TemporaryDirectory() as scratch:
    tidesynth(scratch, "init", "--example", "fall-of-warness")
    print("no waves:", ratios(scratch, []))
    for direction, height, period in product((0, 180), (1, 3), (5, 8)):
        keys = {
            "model": "jonswap",
            "gamma": 1,
            "spreading": 1,
            "direction": direction,
            "height": height,
            "period": period,
        }
        found = ratios(scratch, [f"waves.{key}={value}" for key, value in keys.items()])
        print(f"{'opposing' if direction else 'following'}, {height} m, {period} s:", found)
