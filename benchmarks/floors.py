"""Each model's time over the floor's or the reference's, on the CPU. Exits 1 on a miss.

python benchmarks/floors.py [ROUNDS] [PATTERN]

Every row runs once in each round, so that a machine that drifts moves them all alike.
"""

import re
import statistics
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from processes import TIDESYNTH, Timing, measure, reference_case

STEPS, SEEDS = 6000, 41
SITE_CASE = """
site = { file = "site.toml", tide = "flood", tensor = false }
grid = { ny = 31, nz = 31, width = 24.0, height = 24.0, hub_height = 20.0 }
time = { duration = 600.0, step = 0.1 }
flow.speed = 2.5
waves = { model = "jonswap", height = 2.0, period = 8.0, spreading = 10 }
turbulence.intermittency.kurtosis = 4
"""


def coherence(model: str, **keys: object) -> tuple[str, ...]:
    """A value that is a tuple has one for each component."""
    tables = (
        ",".join(
            f"{key}={value[n] if isinstance(value, tuple) else value!r}"
            for key, value in keys.items()
        )
        for n in range(3)
    )
    return tuple(
        f"turbulence.{name}.coherence={{model={model!r},{table}}}"
        for name, table in zip("uvw", tables, strict=True)
    )


@dataclass(frozen=True)
class Row:
    name: str
    over: str = "reference"
    most: float | None = None
    settings: tuple[str, ...] = ()
    case: str = ""
    seeds: int = 1

    def time(self, folder: Path) -> Timing:
        command = ["generate"] if self.seeds == 1 else ["batch", f"--seeds=1-{self.seeds}"]
        words = [self.case or reference_case(), *(f"--set={each}" for each in self.settings)]
        return measure([*TIDESYNTH, *command, *words, "-oout"], folder, clear="out")


LOCAL = coherence("iec", decay=(8.8, 6.5, 4.5), length_scale=30, speed="local")
KARMAN = {"length_y": 10, "length_z": 5}
ROWS = [
    Row("reference", "floor 31", 5),
    Row("a seed in a batch", "floor 31", 1.8, seeds=SEEDS),
    Row("start-up", "import numpy", 2, ("grid.ny=2", "grid.nz=2", "time.duration=1")),
    Row("101 x 101", "floor 101", 2.5, ("grid.ny=101", "grid.nz=101")),
    Row("three coherences at local speed", most=1.3, settings=LOCAL),
    Row("von Karman coherence", most=1.3, settings=coherence("von-karman", **KARMAN)),
    Row(
        "von Karman at local speed",
        most=2.5,
        settings=coherence("von-karman", **KARMAN, speed="local"),
    ),
    Row("site, stress, waves and bursts", most=2, case="from-site.toml"),
    Row("float64", settings=("synthesis.precision=float64",)),
]


def floor_seconds(side: int, folder: Path) -> float:
    script = Path(__file__).resolve().with_name("floor.py")
    return float(
        subprocess.check_output([sys.executable, script, str(side), str(STEPS)], cwd=folder)
    )


def fit_a_site(folder: Path) -> None:
    """To a virtual profiler in the reference flow, with a stress."""
    flow = ["--set=time.duration=3600", "--set=time.step=0.5", "--set=turbulence.stress_uw=-0.01"]
    profiler = ["--cells=14", "--cell-size=2", "--blank=5"]
    measure([*TIDESYNTH, "sample", reference_case(), "-orecord.nc", *flow, *profiler], folder)
    measure([*TIDESYNTH, "fit", "record.nc", "-osite.toml", "--depth=40"], folder)
    (folder / "from-site.toml").write_text(SITE_CASE)


def main(rounds: str = "5", pattern: str = "") -> int:
    rows = [row for row in ROWS if row is ROWS[0] or re.search(pattern, row.name)]
    with tempfile.TemporaryDirectory() as scratch:
        folder, found, memory = Path(scratch), [], {}
        if any(row.case for row in rows):
            fit_a_site(folder)
        for _ in range(int(rounds)):
            seconds = {
                "import numpy": measure([sys.executable, "-c", "import numpy"], folder).seconds
            }
            for name in {row.over for row in rows if row.over.startswith("floor")}:
                seconds[name] = floor_seconds(int(name.split()[1]), folder)
            for row in rows:
                timing = row.time(folder)
                seconds[row.name], memory[row.name] = timing.seconds / row.seeds, timing.peak_bytes
            found.append(seconds)
    median, missed = (
        {name: statistics.median(each[name] for each in found) for name in found[0]},
        False,
    )
    for row in rows:
        ratio = median[row.name] / median[row.over]
        missed |= ratio > (row.most or ratio)
        print(
            f"{row.name:32}{median[row.name]:7.3f} s {memory[row.name] / 1e6:5.0f} MB "
            f"{ratio:5.2f} x {row.over} ({median[row.over]:.3f} s), aim {row.most}"
        )
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main(*sys.argv[1:]))
