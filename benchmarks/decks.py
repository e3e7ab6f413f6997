"""Our mean, sigma, spectra and coherence beside TurbSim's, for each deck in a folder.

python benchmarks/decks.py FOLDER [--points 7] [--steps 4096] [--csv FILE]

TURBSIM names OpenFAST's program, and TURBSIM_1 names TurbSim 1.06, for decks in its layout. Each
deck is run in a copy, with at most so many points a side and steps, and with all of its analysis
time made usable. Exits 1 if a deck differs by other than what tidesynth printed for it.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from scipy import stats

import tidesynth
from tidesynth.io.common.text import read_text
from tidesynth.io.turbsim.deck import Deck, looks_like_deck
from tidesynth.target.target import Target

OURS, THEIRS = 12, 6
# Of one false alarm in a deck.
RISK = 1e-3
# What no count of seeds removes: differences too small to be printed, and 16-bit files.
FLOOR = {"mean": 0.002, "sigma": 0.01, "spectrum": 0.02, "coherence": 0.01}


def small_copy(path: Path, folder: Path, points: int, steps: int) -> Deck:
    deck = Deck.read(path)
    edits = {name: False for name in deck.lines if name.startswith("Wr") and name != "WrADTWR"}
    edits |= {name: min(deck.integer(name), points) for name in ("NumGrid_Y", "NumGrid_Z")}
    if deck.word("TurbModel") != "TIMESR":
        seconds = deck.number("AnalysisTime")
        edits["TimeStep"] = max(deck.number("TimeStep"), float(f"{seconds / steps:.2g}"))
        edits |= (
            {"UsableTime": seconds} if deck.word("UsableTime") != "ALL" or deck.version == 1 else {}
        )
    for name in ("UserFile", "ProfileFile"):
        try:
            used = deck.file(name)
        except tidesynth.InputError:
            continue
        shutil.copy(used, folder / used.name)
        edits |= {name: f'"{used.name}"'} if name in deck.lines else {}
    (folder / "deck.inp").write_text(deck.changed(edits | {"WrADFF": True}).source)
    return Deck.read(folder / "deck.inp")


def turbsim_fields(deck: Deck) -> list[tidesynth.Field] | str:
    """Or why there are none."""
    if not (program := os.environ.get(name := "TURBSIM_1" if deck.version == 1 else "TURBSIM")):
        return f"{name} is not set"
    edits, fields, run = {}, [], deck.path.with_name("run.inp")
    if deck.is_older and deck.version > 1:
        # TurbSim 5 reads this line as WrACT, and has another default profile.
        edits["Clockwise"] = False
        if deck.word("WindProfileType") in ("DEFAULT", "") and deck.word("TurbModel") in (
            "IECKAI",
            "IECVKM",
            "RIVER",
            "USRINP",
        ):
            edits["WindProfileType"] = "IEC"
    for seed in range(1, THEIRS + 1):
        run.write_text(deck.changed(edits | {"RandSeed1": seed, "RandSeed2": "RANLUX"}).source)
        alone = os.environ | {"OMP_NUM_THREADS": "1"}
        done = subprocess.run(
            [program, run.name],
            cwd=run.parent,
            capture_output=True,
            env=alone,
            stdin=subprocess.DEVNULL,
        )
        try:
            fields.append(tidesynth.read_field(run.with_suffix(".bts")))
            run.with_suffix(".bts").unlink()
        except tidesynth.InputError:
            return " ".join(done.stdout.decode(errors="replace").split())[-160:]
    return fields


def statistics(field: tidesynth.Field, turn: np.ndarray) -> dict[str, np.ndarray]:
    """Along each row's mean flow. Sigma is at the bottom row, the hub and the top row."""
    velocity = field.velocity.astype(float)
    along = np.einsum("zji,jtzy->itzy", turn, velocity - velocity.mean(axis=1, keepdims=True))
    heights = 0, field.grid.hub_height, np.inf
    sigma = [np.interp(heights, field.z, np.sqrt(v.var(axis=0).mean(axis=1))) for v in along]
    transform = np.fft.rfft(along, axis=1)
    edges = np.geomspace(4, 0.9 * transform.shape[1], 5).astype(int)

    def in_bands(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.add.reduceat((first * second.conj()).real.mean(axis=(2, 3)), edges, axis=1)[
            :, :-1
        ]

    pairs = (transform[..., 1:], transform[..., :-1]), (transform[:, :, 1:], transform[:, :, :-1])
    tiny = (1e-4 * field.speed) ** 2
    return {
        "mean": velocity.mean(axis=(1, 3)) / field.speed,
        "sigma": np.log(np.square(sigma) + tiny) / 2,
        "spectrum": np.log(in_bands(transform, transform) / along.shape[1] ** 2 + tiny),
        "coherence": np.array(
            [
                in_bands(a, b)
                / np.sqrt(in_bands(a, a) * in_bands(b, b) + tiny * along.shape[1] ** 2)
                for a, b in pairs
            ]
        ),
    }


def printed_ratios(case: tidesynth.Case) -> np.ndarray:
    ratios = np.ones((3, 3))
    said = next((text for text in case.warnings if "over TurbSim's" in text), "")
    for name, *values in re.findall(r"([uvw]) (\d+\.\d+), (\d+\.\d+), (\d+\.\d+)", said):
        ratios["uvw".index(name)] = values
    return ratios


def compare(deck: Deck) -> dict[str, object]:
    case = tidesynth.load_case(deck.path)
    if isinstance(theirs := turbsim_fields(deck), str):
        tidesynth.prepare(case, device="cpu").sample(1)
        return {"verdict": "runs, but not in TurbSim", "detail": theirs}
    turn, found = Target(case).rotation(case.grid.z), {}
    for name, each in (
        ("ours", case),
        ("like", case.updated({"synthesis.like_turbsim": deck.version})),
    ):
        plan = tidesynth.prepare(each, device="cpu", threads=1)
        fields = [plan.sample(seed) for seed in range(OURS)]
        found[name] = [statistics(field, turn) for field in fields]
    if fields[0].velocity.shape != theirs[0].velocity.shape:
        return {
            "verdict": "DIFFERS",
            "detail": f"{fields[0].velocity.shape} for {theirs[0].velocity.shape}",
        }
    found["theirs"] = [statistics(field, turn) for field in theirs]
    printed, count = printed_ratios(case), 2 * sum(v.size for v in found["ours"][0].values())
    score = stats.t.isf(RISK / 2 / count, OURS - 1) * np.sqrt(1 / OURS + 1 / THEIRS)
    # TurbSim's mean is exact only over the record that the usable part is cut from.
    cut = 1 - case.time.steps / case.time.synthesised_steps
    floors = FLOOR | {
        "mean": FLOOR["mean"] + 4 * cut * np.exp(found["ours"][0]["sigma"]).max() / case.flow.speed
    }
    row, faults = {}, []
    for key, floor in floors.items():
        ours, like, peer = (
            np.array([each[key] for each in found[n]]) for n in ("ours", "like", "theirs")
        )
        gap = ours.mean(axis=0) - peer.mean(axis=0)
        if key == "mean":
            # Leave out the rows of which we print that TurbSim's mean is another.
            edges = [float(z) for z in re.findall(r"The row at (\S+) m", str(case.warnings))]
            above = np.abs(case.grid.z[:, None] - [*edges, np.inf]).min(axis=1) > 0.01
            above = np.broadcast_to(above & (Target(case).mean_speed(case.grid.z) > 0), gap.shape)
            ours, like, peer, gap = ours[:, above], like[:, above], peer[:, above], gap[above]
        row[key] = round(float(gap.flat[np.abs(gap).argmax()]), 3)
        excess = np.abs(like.mean(axis=0) - peer.mean(axis=0)) - score * like.std(axis=0, ddof=1)
        faults += [f"{key} with --like-turbsim"] * bool(excess.max() > floor)
        if key == "sigma":
            row |= {
                "u_printed": printed[0].tolist(),
                "u_measured": np.exp(gap[0]).round(2).tolist(),
            }
            gap = gap - np.log(printed)
            gap -= gap.clip(-0.005 / printed, 0.005 / printed)  # the last digit printed
        if key in ("mean", "sigma") or (printed == 1).all():
            spread = np.maximum(ours.std(axis=0, ddof=1), like.std(axis=0, ddof=1))
            # The shear between rows moves a spectrum more than it moves sigma.
            if key != "spectrum" or deck.word("TurbModel") not in ("TIDAL", "RIVER"):
                faults += [key] * bool((np.abs(gap) - score * spread).max() > floor)
    verdict = "DIFFERS" if faults else "agrees" if (printed == 1).all() else "differs as printed"
    return {"verdict": verdict, **row, "detail": ", ".join(faults)}


def main() -> int:
    warnings.simplefilter("ignore", tidesynth.InputWarning)
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--points", type=int, default=7)
    parser.add_argument("--steps", type=int, default=4096)
    parser.add_argument("--only", default="", help="a pattern that the path must hold")
    parser.add_argument("--csv", type=Path)
    asked, rows = parser.parse_args(), []
    print("Largest ours less TurbSim's: mean / U, log sigma, log spectrum and coherence")
    for path in sorted(asked.folder.rglob("*")):
        try:
            if not (re.search(asked.only, str(path)) and looks_like_deck(read_text(path))):
                continue
        except tidesynth.InputError:
            continue
        row = {"deck": str(path.relative_to(asked.folder))}
        with tempfile.TemporaryDirectory() as scratch:
            try:
                # As it stands, and not only in its copy.
                tidesynth.load_case(path)
                deck = small_copy(path, Path(scratch), asked.points, asked.steps)
                row |= {"model": deck.word("TurbModel"), **compare(deck)}
            except tidesynth.InputError as error:
                row |= {"verdict": "refused", "detail": str(error).removeprefix(f"{path}: ")[:160]}
        print("  ".join(str(value) for value in row.values()), flush=True)
        rows.append(row)
    print(dict(Counter(row["verdict"] for row in rows)))
    if asked.csv:
        with asked.csv.open("w", newline="") as file:
            table = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            table.writeheader()
            table.writerows(rows)
    return int(any(row["verdict"] == "DIFFERS" for row in rows))


if __name__ == "__main__":
    raise SystemExit(main())
