"""How often correct fields fail validation, over varied cases. Exits 1 above 1 in 100.

python benchmarks/false_alarms.py [RUNS]           one case a run
python benchmarks/false_alarms.py RUNS --studies   a study of 400 fields a run
python benchmarks/false_alarms.py RUNS --events    one case with events or wakes a run
"""

import argparse
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import tidesynth
from tidesynth.batch.ledger import Ledger
from tidesynth.batch.run import run_here
from tidesynth.batch.study import Job, Variant
from tidesynth.batch.worker import Orders

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from trials import varied_case, varied_load_case, varied_tensor_case

STUDY_FIELDS = 400


def case_failures(number: int, events: bool = False) -> list[str]:
    warnings.simplefilter("ignore", tidesynth.InputWarning)
    plain = varied_case if number % 3 else varied_tensor_case
    case, seeds = (varied_load_case if events else plain)(number)
    plan, suffix = tidesynth.prepare(case, device="cpu", threads=1), (".bts", ".wnd")[number % 2]
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(seeds):
            field = plan.sample(1000 * number + seed)
            tidesynth.write_field(field, Path(folder, f"{seed}{suffix}"), device="cpu", threads=1)
        return tidesynth.validate(folder, case, threads=1).failed


def study_failures(number: int) -> list[str]:
    """From 4 cases of 100 seeds to 40 of 10, made as a batch makes them."""
    cases, jobs = (4, 10, 20, 40)[number % 4], []
    for trial in range(100 * number, 100 * number + cases):
        case, _ = (varied_case if trial % 10 else varied_tensor_case)(trial)
        variant = Variant(name=f"trial-{trial}", case=case, columns={}, own_phases=True)
        jobs += [Job(variant, seed) for seed in range(STUDY_FIELDS // cases)]
    with tempfile.TemporaryDirectory() as folder:
        orders = Orders(folder=Path(folder), formats=("bts",), device="cpu", threads=1)
        if problems := [each.problem for each in run_here(jobs, orders) if each.problem]:
            raise SystemExit(problems[0])
        Ledger(orders.folder).publish()
        return tidesynth.validate(folder, threads=1).failed


def main() -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("runs", type=int, nargs="?", default=600)
    parser.add_argument("--studies", action="store_true")
    parser.add_argument("--events", action="store_true")
    parser.add_argument("--processes", type=int)
    asked, failed = parser.parse_args(), 0
    trial = study_failures if asked.studies else partial(case_failures, events=asked.events)
    with ProcessPoolExecutor(asked.processes) as pool:
        for number, names in enumerate(pool.map(trial, range(asked.runs))):
            failed += bool(names)
            if names or number % 20 == 19:
                print(f"run {number}: {', '.join(names) or 'passed'}", flush=True)
    print(f"{failed} of {asked.runs} runs failed")
    return int(failed > asked.runs / 100)


if __name__ == "__main__":
    raise SystemExit(main())
