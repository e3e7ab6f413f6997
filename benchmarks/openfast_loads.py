"""A turbine's loads in our fields and in TurbSim's, and the proxies beside them. Exits 1 on a miss.

Give the model's .fst, and after it any folder to keep the runs in; finished runs are not repeated.
OPENFAST and TURBSIM name the programs. The speeds suit a turbine that is rated near 2 m/s.
"""

import csv
import math
import os
import shutil
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import numpy as np
from processes import TIDESYNTH, turbsim_program

from tidesynth.analysis.rotor import damage_equivalent_range
from tidesynth.io.openfast.model import Model
from tidesynth.io.openfast.outputs import has_output, read_loads

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from decks import deck

DURATION, SETTLING = 330, 30
SPEED, INTENSITY, SEEDS = 1.9, 10, 32
SPEEDS, INTENSITIES, SEEDS_EACH = (1.3, 1.9, 2.5), (6, 10, 14), 6
CHANNELS, EXPONENTS = ("RootMyb1", "RootMxb1", "RotThrust"), (4, 10)
PROXIES, PROXY_EXPONENT = {"RootMyb1": "moment", "RotThrust": "thrust"}, 10
MOST_ERRORS = 3
ROWS_ACROSS_THE_ROTOR = 10


def deck_for(model: Model, speed: float, intensity: float, seed: int = 1) -> str:
    """Kaimal spectra that are the same at all heights, where TurbSim and we should agree."""
    geometry = model.geometry
    spacing = geometry.diameter / ROWS_ACROSS_THE_ROTOR
    columns = ROWS_ACROSS_THE_ROTOR + 3
    top = max(points[:, 2].max() for points in geometry.parts.values()) + spacing
    # TurbSim puts the top row half a width above the hub.
    columns = max(columns, 2 * math.ceil((top - geometry.hub_height) / spacing - 1e-6) + 1)
    size, hub = (columns - 1) * spacing, round(geometry.hub_height, 3)
    return deck(
        RandSeed1=seed,
        WrADTWR=True,
        TimeStep=0.2,
        AnalysisTime=DURATION,
        URef=speed,
        IECturbc=intensity,
        PLExp=0.143,
        **dict.fromkeys(("NumGrid_Y", "NumGrid_Z"), columns),
        **dict.fromkeys(("GridWidth", "GridHeight"), size),
        **dict.fromkeys(("HubHt", "RefHt"), hub),
        **{f"SCMod{n}": '"IEC"' for n in "123"},
        **{f"InCDec{n}": '"8.8 0.004"' for n in "123"},
    )


def batch(model: Model, folder: Path, speed: float, intensity: float, seeds: int) -> Path:
    name = f"speed-{speed}_intensity-{intensity}_of-{seeds}"
    (folder / f"{name}.inp").write_text(deck_for(model, speed, intensity))
    (folder / f"{name}.toml").write_text(
        f"base = '{name}.inp'\nseeds = '1-{seeds}'\n"
        f"openfast = {{ model = '{model.files[0]}', settling = {SETTLING} }}\n"
    )
    rotor = {
        "diameter": model.geometry.diameter,
        "rpm": model.modules.structure.number("RotSpeed"),
        "blades": len(model.modules.blades),
        "wohler_exponent": PROXY_EXPONENT,
    }
    keys = [f"--set=rotor.{key}={value}" for key, value in rotor.items()]
    call([*TIDESYNTH, "batch", f"{name}.toml", "-o", name, "--threads=1", *keys], folder)
    return folder / name


def with_turbsims_fields(model: Model, ours: Path, turbsim: Path) -> Path:
    """The same runs, with only the .bts files changed."""
    theirs, unfinished = (ours.with_name(f"{ours.name}_{end}") for end in ("turbsim", "partial"))
    if not theirs.exists():
        skipped = shutil.ignore_patterns("*.out", "*.outb", "*.bts")
        shutil.copytree(ours, unfinished, ignore=skipped, dirs_exist_ok=True)
        for seed, row in enumerate(rows(ours / "load_cases.csv"), 1):
            path = (unfinished / row["file"]).with_suffix(".inp")
            path.write_text(deck_for(model, SPEED, INTENSITY, seed))
            call([turbsim, path.name], path.parent)
        unfinished.rename(theirs)
    return theirs


def call(command: list[str | Path], folder: Path) -> None:
    one_core = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=one_core, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")


def rows(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return sorted(csv.DictReader(file), key=lambda row: int(row.get("number") or row["seed"]))


def figures(folder: Path) -> dict[tuple[str, str | int], np.ndarray]:
    """By seed, each channel's mean and its damage-equivalent range at each exponent."""
    found: dict[tuple[str, str | int], list[float]] = {}
    for row in rows(folder / "load_cases.csv"):
        run = folder / row["openfast_run"]
        if not has_output(run):
            call([Path(os.environ["OPENFAST"]).resolve(), run.name], run.parent)
        loads = read_loads(run, CHANNELS)
        step = np.diff(loads.time).mean()
        for name, series in loads.channels.items():
            found.setdefault((name, "mean"), []).append(series.mean())
            for m in EXPONENTS:
                found.setdefault((name, m), []).append(damage_equivalent_range(series, step, m))
    return {key: np.array(values) for key, values in found.items()}


def pooled(values: np.ndarray, exponent: str | int) -> tuple[float, float]:
    """Damage is averaged over the seeds. The relative standard error is the jackknife's."""
    power, count = 1 if isinstance(exponent, str) else exponent, len(values)
    damage = values**power
    without_each = ((damage.sum() - damage) / (count - 1)) ** (1 / power)
    whole = damage.mean() ** (1 / power)
    return whole, np.sqrt(count - 1) * without_each.std() / abs(whole)


def turbsim_missed(model: Model, folder: Path, turbsim: Path) -> bool:
    ours = batch(model, folder, SPEED, INTENSITY, SEEDS)
    mine, theirs = figures(ours), figures(with_turbsims_fields(model, ours, turbsim))
    print(f"{SEEDS} seeds each at {SPEED} m/s and {INTENSITY} %: ours, TurbSim's, and the ratio")
    misses = []
    for (name, exponent), values in mine.items():
        (a, of_a), (b, of_b) = pooled(values, exponent), pooled(theirs[name, exponent], exponent)
        error = a / b * np.hypot(of_a, of_b)
        print(
            f"{name:<10} {exponent:<5} {a:7.1f} +/- {a * of_a:4.1f} {b:7.1f} +/- {b * of_b:4.1f}"
            f"  {a / b:.3f} +/- {error:.3f}",
            flush=True,
        )
        misses.append(abs(a / b - 1) > MOST_ERRORS * error)
    return any(misses)


def compare_proxies(model: Model, folder: Path) -> None:
    folders = [batch(model, folder, *case, SEEDS_EACH) for case in product(SPEEDS, INTENSITIES)]
    loads = [figures(each) for each in folders]
    tables = [rows(each / "summary.csv") for each in folders]
    shape = len(SPEEDS), len(INTENSITIES), SEEDS_EACH
    print(
        f"Logarithms of ranges at m = {PROXY_EXPONENT}, the proxies times the speed squared: "
        "correlation, and scatter of the ratio"
    )
    for (name, proxy), suffix in product(PROXIES.items(), ("", "_regulated")):
        column = f"{proxy}_proxy_del{suffix}"
        real = np.log([each[name, PROXY_EXPONENT] for each in loads]).reshape(shape)
        guess = np.log([[float(row[column]) for row in table] for table in tables]).reshape(shape)
        guess += 2 * np.log(SPEEDS)[:, None, None]
        print(f"{name} and {column}")
        for label, axes in (("seeds", (2,)), ("intensities too", (1, 2)), ("all", (0, 1, 2))):
            a, b = (each - each.mean(axis=axes, keepdims=True) for each in (real, guess))
            freedom = a.size - a.sum(axis=axes).size
            correlation = np.corrcoef(a.ravel(), b.ravel())[0, 1]
            scatter, alone = (np.sqrt((each**2).sum() / freedom) for each in (a - b, a))
            print(f"  {label:<16} {correlation:.2f}  {scatter:.1%}; the load's own is {alone:.1%}")
        for label, axes in (("speed", (1, 2)), ("intensity", (0, 2))):
            ratio = (real - guess).mean(axis=axes)
            print(f"  load over proxy, by {label}: {np.exp(ratio - ratio[0]).round(2)}", flush=True)


def main() -> int:
    if len(sys.argv) < 2 or not os.environ.get("OPENFAST"):
        print("skipped: give a model's .fst, and set OPENFAST to the program that runs it")
        return 0
    model = Model.read(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[2] if sys.argv[2:] else scratch).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        turbsim = turbsim_program()
        missed = turbsim is not None and turbsim_missed(model, folder, turbsim)
        compare_proxies(model, folder)
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
