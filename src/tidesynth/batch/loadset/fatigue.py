"""A finished load set's lifetime fatigue: its proxies, and the loads of its OpenFAST runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tidesynth.analysis.rotor import damage_equivalent_range
from tidesynth.batch.loadset.lifetime import (
    MOST_SEEDS,
    WANTED_ERROR,
    Lifetime,
    lifetime,
    lifetime_proxies,
)
from tidesynth.batch.roster import Roster
from tidesynth.batch.study import LOAD_SET
from tidesynth.batch.tables import Receipt, Row
from tidesynth.errors import InputError
from tidesynth.reporting.plain import labelled, narrow_table
from tidesynth.site.description import HOURS_A_YEAR

_USUAL_EXPONENTS = (4.0, 10.0)
_FEW_SEEDS = 6


@dataclass(frozen=True)
class Fatigue:
    hours: float
    fields: int
    loads: list[Lifetime]
    notes: list[str]

    def to_dict(self) -> dict[str, Any]:
        loads = [asdict(each) for each in self.loads]
        return {"hours_per_year": self.hours, "fields": self.fields, "loads": loads}

    def __str__(self) -> str:
        rows = [["Load", "Unit", "m", "Range at 1 Hz", "Error", "Seeds needed"]]
        for each in self.loads:
            error = "-" if each.relative_error is None else f"{each.relative_error:.1%}"
            figures = f"{each.exponent:g}", f"{each.equivalent_range:.4g}", error
            rows.append([each.load, each.unit, *figures, str(each.seeds_needed or "-")])
        said = (
            f"{self.fields} fields stand for {self.hours:.0f} of the year's {HOURS_A_YEAR:.0f} "
            "hours. These ranges, at 1 Hz all year, do the same damage"
        )
        needed = [each.seeds_needed for each in self.loads if each.seeds_needed]
        advice = "The error from the seeds needs two or more a case"
        if needed and max(needed) == MOST_SEEDS:
            advice = "The seeds scatter too widely for their number to help; lengthen time.duration"
        elif needed:
            advice = (
                f"{max(needed)} seeds a case would give every load here a standard error under "
                f"{WANTED_ERROR:.0%}"
            )
        lines = [labelled("Lifetime", said), *narrow_table(rows), labelled("Seeds", advice)]
        return "\n".join([*lines, *(labelled("Note", text) for text in self.notes)])


def with_hours(fields: Sequence[tuple[Row, Receipt]], roster: Roster) -> list[tuple[Row, Receipt]]:
    """The fields that count towards fatigue. Raises unless they are the whole year's."""
    cases = roster.studies.get(LOAD_SET, {})
    timed = {name: case["hours"] for name, case in cases.items() if case["hours"] != 0}
    if None in timed.values() or not timed:
        raise InputError(
            "its fields have no hours a year; give the study load case 1.1, and a table of hours "
            "or a site from a record of 14 days or more"
        )
    if missing := timed.keys() - {row["case"] for row, _ in fields}:
        raise InputError(
            f"{len(missing)} case(s) with hours have no field yet, such as {min(missing)}; run "
            "the batch again to finish it"
        )
    return [(row, receipt) for row, receipt in fields if row["hours_per_year"]]


def proxy_fatigue(timed: Sequence[tuple[Row, Receipt]]) -> Fatigue:
    notes = ["The proxies have no controller, so they overstate loads above rated speed"]
    if any(row["waves"] == "in the load code" for row, _ in timed):
        notes.append("The proxies do not see the waves that the load code adds")
    return _fatigue([row for row, _ in timed], list(lifetime_proxies(timed)), notes)


def _fatigue(rows: list[Row], loads: list[Lifetime], notes: list[str]) -> Fatigue:
    if 1 < len(rows) / len({row["case"] for row in rows}) < _FEW_SEEDS:
        notes.append(f"With under {_FEW_SEEDS} seeds a case, the error and the advice are rough")
    return Fatigue(sum(row["hours_per_year"] for row in rows), len(rows), loads, notes)


def openfast_fatigue(
    folder: Path,
    timed: Sequence[tuple[Row, Receipt]],
    channels: Sequence[str] | None,
    exponents: Sequence[float] | None,
    progress: Callable[[float], None],
) -> Fatigue:
    from tidesynth.io.openfast.outputs import has_output, read_loads

    rows = [row for row, _ in timed]
    runs = [folder / row["openfast_run"] for row in rows]
    if unrun := [run for run in runs if not has_output(run)]:
        raise InputError(
            f"{unrun[0]}: has no output. Of the {len(runs)} runs that count for fatigue, "
            f"{len(unrun)} still lack one; run OpenFAST on each, or ask for --proxies"
        )
    ranges, units = defaultdict[tuple[str, float], list[float]](list), dict[str, str]()
    for count, run in enumerate(runs, 1):
        loads = read_loads(run, channels)
        channels, units = list(loads.channels), loads.units
        step = float(loads.time[-1] - loads.time[0]) / (loads.time.size - 1)
        for name, series in loads.channels.items():
            for exponent in dict.fromkeys(exponents or _USUAL_EXPONENTS):
                ranges[name, exponent].append(damage_equivalent_range(series, step, exponent))
        progress(count / len(runs))
    found = [lifetime(name, units[name], m, rows, each) for (name, m), each in ranges.items()]
    return _fatigue(rows, found, [])
