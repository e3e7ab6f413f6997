"""Writing a batch's manifest and tables from its receipts."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tidesynth.batch import tables
from tidesynth.batch.roster import Roster
from tidesynth.batch.tables import Receipt
from tidesynth.errors import InputError
from tidesynth.io.common.staging import staged
from tidesynth.io.common.windows import FileInUse
from tidesynth.io.fields.manifest import MANIFEST, MANIFEST_VERSION

if TYPE_CHECKING:
    from tidesynth.batch.loadset.fatigue import Fatigue

_ONLY_IN_RECEIPTS = ("format_version", "resolved", "statistics", "study", "notes")


@dataclass(frozen=True)
class Published:
    names: list[str]
    """Of the files that were written."""
    fields: int
    unlisted: int
    """Fields that are there, but that their study no longer has."""
    fatigue: "Fatigue | None"
    foreign: list[str]
    """Tables that were not written, because someone's own file has that name."""
    outdated: list[str]
    """Tables that could not be brought up to date, because another program has them open."""


def publish(folder: Path, marks: Path, whole: Sequence[Receipt], roster: Roster) -> Published:
    """``marks`` is the folder that records which tables are ours, even once they are edited."""
    receipts = list(filter(roster.lists, whole))
    unlisted = [receipt for receipt in whole if not roster.lists(receipt)]
    texts = {
        MANIFEST: _manifest(receipts, unlisted),
        tables.SUMMARY: tables.table_text(tables.SUMMARY, tables.summary_rows(receipts)),
    }
    rows, fatigue = dict[str, list[tables.Row]](), None
    if roster.studies:
        fields = tables.load_case_rows(receipts, roster)
        rows[tables.BLADED] = tables.bladed_rows(folder, fields)
        fatigue = _fatigue(fields, roster)
        rows[tables.LIFETIME] = fatigue.to_dict()["loads"] if fatigue else []
        texts[tables.LOAD_CASES] = tables.table_text(tables.LOAD_CASES, [row for row, _ in fields])
        texts |= {name: tables.table_text(name, each) for name, each in rows.items() if each}
        texts[tables.NOTES] = tables.notes_text(receipts)
    of_studies = [*rows, tables.LOAD_CASES, tables.NOTES] if roster.studies else []
    taken = {n for n in of_studies if (folder / n).exists() and not (marks / f"{n}.ours").exists()}
    for name in set(of_studies) & texts.keys() - taken:
        with staged(marks / name) as staging:
            staging.write_text(marks / f"{name}.ours", "")
    names = [name for name in texts if name not in taken]
    wanted = {name: texts.get(name) for name in (*names, *(rows.keys() - texts.keys() - taken))}
    outdated = [n for n in _write(folder, marks, wanted) if not _holds(folder / n, wanted[n])]
    names, foreign = [n for n in names if n not in outdated], sorted(taken & texts.keys())
    return Published(names, len(receipts), len(unlisted), fatigue, foreign, outdated)


def _write(folder: Path, marks: Path, texts: dict[str, str | None]) -> list[str]:
    """Write each text, or remove the table that has none. Returns the tables that are in use."""
    try:
        with staged(folder / MANIFEST) as staging:
            for name, text in texts.items():
                if text is None:
                    staging.retire(folder / name)
                    staging.retire(marks / f"{name}.ours")
                else:
                    staging.write_text(folder / name, text)
    except FileInUse as error:
        held = error.path.name
        if held == MANIFEST or held not in texts:
            raise
        return [held, *_write(folder, marks, {n: t for n, t in texts.items() if n != held})]
    return []


def _holds(path: Path, text: str | None) -> bool:
    with suppress(OSError, UnicodeError):
        return path.read_text(encoding="utf-8") == text
    return False


def _fatigue(fields: list[tuple[tables.Row, Receipt]], roster: Roster) -> "Fatigue | None":
    if any(case["hours"] for case in roster.cases.values()):
        from tidesynth.batch.loadset.fatigue import proxy_fatigue, with_hours

        with suppress(InputError):
            fatigue = proxy_fatigue(with_hours(fields, roster))
            return fatigue if fatigue.loads else None
    return None


def _manifest(receipts: Sequence[Receipt], unlisted: Sequence[Receipt]) -> str:
    cases = {receipt["fingerprint"]: receipt["resolved"] for receipt in receipts}
    fields = [{k: v for k, v in each.items() if k not in _ONLY_IN_RECEIPTS} for each in receipts]
    manifest: dict[str, Any] = {
        "format_version": MANIFEST_VERSION,
        "fields": fields,
        "cases": cases,
    }
    if unlisted:
        manifest["unlisted"] = [entry["path"] for each in unlisted for entry in each["files"]]
    return json.dumps(manifest, indent=1) + "\n"
