"""The tables that a batch hands over."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.roster import Roster
from tidesynth.io.fields.formats import FORMATS

SUMMARY, LOAD_CASES, BLADED, LIFETIME, NOTES = (
    "summary.csv",
    "load_cases.csv",
    "bladed.csv",
    "lifetime.csv",
    "notes.txt",
)
RUNS = "openfast"
FIRST_COLUMNS = {
    SUMMARY: ("case", "number", "seed"),
    LOAD_CASES: ("file", "load_case", "tide", "speed", "seed", "hours_per_year"),
    BLADED: ("file", "load_case", "tide"),
    LIFETIME: ("load", "unit"),
}
NOTES_HEADING = "Notes and warnings on each case, written by tidesynth batch.\n"

Row = dict[str, Any]
Receipt = dict[str, Any]
_WAVE_KEYS = ("model", "height", "period", "direction", "gamma", "spreading")
_NOT_FOR_BLADED = ("file", "speed", "yaw", "openfast_run")


def table_text(name: str, rows: Sequence[Mapping[str, Any]]) -> str:
    headings = list(dict.fromkeys([*FIRST_COLUMNS[name], *(key for row in rows for key in row)]))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    table.writerow(map(_as_text, headings))
    table.writerows([_as_text(row.get(key)) for key in headings] for row in rows)
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running the user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell


def summary_rows(receipts: Sequence[Receipt]) -> list[Row]:
    swept = dict.fromkeys(key for receipt in receipts for key in receipt["settings"])
    rows = []
    for receipt in receipts:
        row = {key: receipt[key] for key in FIRST_COLUMNS[SUMMARY]} | swept | receipt["settings"]
        rows.append(row | receipt["statistics"] | {"fingerprint": receipt["fingerprint"]})
    return rows


def main_file(receipt: Receipt, preferred: Iterable[str] = FORMATS) -> str | None:
    """The field's own file in the first of these formats that it has."""
    paths = [entry["path"] for entry in receipt["files"]]
    stem = f"{receipt['case']}_seed{receipt['number']}"
    names = (stem + FORMATS[name].suffix for name in preferred)
    return next((p for name in names for p in paths if PurePosixPath(p).name == name), None)


def run_of(field_file: str) -> str:
    """The OpenFAST run of a ``.bts``."""
    return f"{RUNS}/{field_file.removesuffix('.bts')}.fst"


def load_case_rows(receipts: Sequence[Receipt], roster: Roster) -> list[tuple[Row, Receipt]]:
    """A row for each field of a study, in the study's order. One of a changed case is left out."""
    cases = roster.cases
    order = {name: place for place, name in enumerate(cases)}
    current = [
        receipt
        for receipt in receipts
        if current_fingerprint(receipt) == cases.get(receipt["case"], {}).get("fingerprint")
    ]
    seeds = Counter(receipt["case"] for receipt in current)
    current.sort(key=lambda receipt: order[receipt["case"]])
    return [(_row(each, cases[each["case"]], seeds[each["case"]]), each) for each in current]


def _row(receipt: Receipt, duty: Mapping[str, Any], seeds: int) -> Row:
    case, field_file = receipt["resolved"], main_file(receipt, ["bts"])
    sea = case.get("waves") or duty["sea"] or {}
    return {
        "file": main_file(receipt),
        "load_case": duty["load_case"],
        "tide": duty["tide"] or case.get("site", {}).get("tide"),
        "speed": case["flow"]["speed"],
        "seed": receipt["number"],
        "hours_per_year": duty["hours"] and float(f"{duty['hours'] / seeds:.10g}"),
        "case": receipt["case"],
        "phase_seed": receipt["seed"],
        "duration": case["time"]["duration"],
        "turbulence": duty["turbulence"],
        "yaw": case["flow"]["yaw"],
        "state": duty["state"],
        "waves": "in the field" if "waves" in case else "in the load code" if sea else "none",
        **{f"wave_{key}": sea.get(key) for key in _WAVE_KEYS},
        "events": " ".join(event["kind"] for event in case.get("events", ())),
        **({"openfast_run": run_of(field_file)} if duty["openfast"] and field_file else {}),
    }


def bladed_rows(folder: Path, fields: Sequence[tuple[Row, Receipt]]) -> list[Row]:
    """Each Bladed file's sheet, beside its load case."""
    from tidesynth.io.fields.bladed import sheet_values

    rows = []
    for row, receipt in fields:
        if path := main_file(receipt, ["bladed"]):
            own = {key: value for key, value in row.items() if key not in _NOT_FOR_BLADED}
            own["water_depth"] = receipt["resolved"]["flow"].get("depth")
            rows.append(own | sheet_values(folder / path) | {"file": path})
    return rows


def notes_text(receipts: Sequence[Receipt]) -> str:
    said: dict[str, dict[str, None]] = {}
    for receipt in receipts:
        lines = [f"  Warning: {text}" for text in receipt["warnings"]]
        lines += [f"  Note: {text}" for text in receipt.get("notes", ())]
        said.setdefault(receipt["case"], {}).update(dict.fromkeys(lines))
    cases = ("\n".join(["", name, *lines, ""]) for name, lines in said.items() if lines)
    return NOTES_HEADING + "".join(cases)
