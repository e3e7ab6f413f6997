"""A 456-field load set against its fields alone, and killed on the way. Exits 1 above 1.2 times.

python benchmarks/load_set.py [MODEL.fst HUB_HEIGHT DEPTH]   with a model, its runs are written too
"""

import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from processes import TIDESYNTH, measure

ROUNDS, KILLS = 3, 4
GRID = ["--set=grid.ny=21", "--set=grid.nz=21", "--device=cpu"]
# The same cases and seeds from the library, with no checksums, receipts, proxies or tables.
ALONE = """
import sys, pathlib, itertools, tidesynth
from tidesynth.batch.study import load_batch
from tidesynth.io.cases.case import parse_settings
batch = load_batch(pathlib.Path("load-set.toml"), "1-3", parse_settings(sys.argv[1:]))
for variant, jobs in itertools.groupby(batch.jobs, lambda job: job.variant):
    plan = tidesynth.prepare(variant.case, device="cpu")
    for job in jobs:
        tidesynth.write_field(plan.sample(job.seed), f"out/{job.stem}.bts", device="cpu")
"""


def checksums(folder: Path) -> dict[str, str]:
    fields = json.loads((folder / "manifest.json").read_text())["fields"]
    return {file["path"]: file["sha256"] for field in fields for file in field["files"]}


def survives_kills(batch: list, folder: Path, seconds: float) -> bool:
    measure([*batch, "-o", "whole"], folder)
    moments, kept = random.Random(1), {}
    for _ in range(KILLS):
        with subprocess.Popen(
            [*batch, "-o", "killed"], cwd=folder, stdout=subprocess.DEVNULL
        ) as run:
            time.sleep(seconds * moments.uniform(0.1, 0.25))
            run.kill()
        kept = {path: path.stat().st_mtime_ns for path in folder.glob("killed/*/*.bts")} | kept
    measure([*batch, "-o", "killed"], folder)
    print(f"killed {KILLS} times, with {len(kept)} fields made by then")
    whole, killed = folder / "whole", folder / "killed"
    return (
        checksums(whole) == checksums(killed)
        and all(path.stat().st_mtime_ns == then for path, then in kept.items())
        and all(
            table.read_bytes() == (killed / table.name).read_bytes()
            for table in whole.glob("*.csv")
        )
        and len([*whole.rglob("*")]) == len([*killed.rglob("*")])
    )


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        folder, words = Path(scratch), GRID
        measure([*TIDESYNTH, "init", "--example=load-set"], folder)
        if sys.argv[1:]:
            model, hub_height, depth = sys.argv[1:]
            with (folder / "load-set.toml").open("a") as study:
                study.write(f"[openfast]\nmodel = {json.dumps(str(Path(model).resolve()))}\n")
            words = [*GRID, f"--set=grid.hub_height={hub_height}", f"--set=flow.depth={depth}"]
        batch = [*TIDESYNTH, "batch", "load-set.toml", "--seeds=1-3", *words]
        settings = [word.removeprefix("--set=") for word in words if word.startswith("--set=")]
        commands = [*batch, "-o", "out"], [sys.executable, "-c", ALONE, *settings]
        rounds = [
            [measure(c, folder, clear="out").seconds for c in commands] for _ in range(ROUNDS)
        ]
        ratio = statistics.median(whole / alone for whole, alone in rounds)
        for whole, alone in rounds:
            print(f"the set {whole:.1f} s, its fields alone {alone:.1f} s")
        print(f"{ratio:.2f} times its fields alone")
        whole = survives_kills(batch, folder, rounds[0][0])
        print("nothing was lost" if whole else "THE RESUMED SET DIFFERS")
    return int(ratio > 1.2 or not whole)


if __name__ == "__main__":
    raise SystemExit(main())
