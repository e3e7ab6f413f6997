"""Validating a batch against making it. Exits 1 if it takes longer, or if its memory grows."""

import shutil
import statistics
import tempfile
from pathlib import Path

from processes import TIDESYNTH, Timing, measure, reference_case

SEEDS, ROUNDS = 30, 3


def one_round(folder: Path) -> dict[str, Timing]:
    batch = [*TIDESYNTH, "batch", reference_case(), f"--seeds=1-{SEEDS}", "--device=cpu", "-o"]
    validate, few = [*TIDESYNTH, "validate"], [f"a/reference_seed{n}.bts" for n in range(1, 11)]
    times = {
        "batch": measure([*batch, "a"], folder),
        "validate": measure([*validate, "a"], folder),
        "validate, ten": measure([*validate, *few], folder),
        "validate --report": measure([*validate, "a", "--report", "a.html"], folder),
        "batch --validate": measure([*batch, "b", "--validate"], folder, clear="b"),
    }
    shutil.rmtree(folder / "a")
    return times


def main() -> int:
    with tempfile.TemporaryDirectory() as scratch:
        rounds = [one_round(Path(scratch)) for _ in range(ROUNDS)]
    seconds = {name: statistics.median(r[name].seconds for r in rounds) for name in rounds[0]}
    memory = {name: max(r[name].peak_bytes for r in rounds) for name in rounds[0]}
    for name, taken in seconds.items():
        ratio = taken / seconds["batch"]
        print(f"{name:18}{taken:6.2f} s, {ratio:.2f} of the batch, {memory[name] / 1e6:.0f} MB")
    grows = memory["validate"] > 1.2 * memory["validate, ten"]
    return int(seconds["validate"] > seconds["batch"] or grows)


if __name__ == "__main__":
    raise SystemExit(main())
