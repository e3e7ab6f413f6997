"""What a batch folder holds: a receipt for each field, and the manifest built from them.

Each field has its own receipt, so processes share a folder without locks. A receipt is renamed
into place before its files, so a file with no receipt is known to be someone else's.
"""

import csv
import io
import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tidesynth.batch.fingerprint import current_fingerprint
from tidesynth.batch.study import Job
from tidesynth.errors import InputError
from tidesynth.io.common.checksums import checksum, parts_of
from tidesynth.io.common.staging import PARTIAL_SUFFIX, remove, staged
from tidesynth.io.fields.formats import FORMATS
from tidesynth.io.fields.manifest import MANIFEST, MANIFEST_VERSION, Listed, Manifest, listed_files
from tidesynth.schema.versions import check_version

SUMMARY = "summary.csv"

CASE_HEADING = "# Written by tidesynth batch, which replaces it.\n"
_FOREIGN = "is there already, but no batch wrote it"
_FIRST_COLUMNS = ("case", "number", "seed")

Receipt = dict[str, Any]


def describe_file(path: Path, name: str) -> dict[str, Any]:
    return {"path": name, "sha256": checksum(path), **_stamp(parts_of(path))}


def _stamp(parts: list[Path]) -> dict[str, int]:
    facts = [part.stat() for part in parts]
    newest = max((fact.st_mtime_ns for fact in facts), default=0)
    return {"bytes": sum(fact.st_size for fact in facts), "modified_ns": newest}


@dataclass(frozen=True)
class Ledger:
    folder: Path

    @property
    def receipts_folder(self) -> Path:
        return self.folder / ".receipts"

    def receipt_path(self, stem: str) -> Path:
        return self.receipts_folder / f"{stem}.json"

    def receipt(self, stem: str) -> Receipt | None:
        """``None`` if there is none, or it is damaged."""
        try:
            receipt = json.loads(self.receipt_path(stem).read_text(encoding="utf-8"))
            version = receipt["format_version"]
        except (OSError, ValueError, KeyError, TypeError):
            return None
        check_version(version, MANIFEST_VERSION, f"{self.folder}: ")
        return receipt

    def listed(self, stem: str) -> dict[str, Listed]:
        receipt = self.receipt(stem)
        return listed_files(self.folder, receipt, receipt["resolved"]) if receipt else {}

    def stems(self) -> list[str]:
        return sorted(path.stem for path in self.receipts_folder.glob("*.json"))

    def case_path(self, name: str) -> Path:
        return self.folder / "cases" / f"{name}.toml"

    def check_own(self, case_names: Iterable[str]) -> None:
        """Refuse a folder where the batch's lists or cases would replace someone's files."""
        openings = {self.case_path(name): CASE_HEADING.strip() for name in case_names}
        # Beside receipts the lists are ours, even if a spreadsheet has saved them since.
        if not self.receipts_folder.exists():
            openings[self.folder / SUMMARY] = ",".join(_FIRST_COLUMNS)
            openings[self.folder / MANIFEST] = f'{{"format_version":{MANIFEST_VERSION},"fields":'
        for path, opening in openings.items():
            with suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
                if not "".join(file.read(200).split()).startswith("".join(opening.split())):
                    remedy = "move it, or choose another folder with -o"
                    raise InputError(f"{path} {_FOREIGN}; {remedy}")

    def check_not_listed(self, stem: str) -> None:
        """Refuse to replace, from outside, a field that a batch vouches for."""
        names = [entry["path"] for entry in (self.receipt(stem) or {"files": []})["files"]]
        names += [n for n in Manifest(self.folder).listed if n.startswith((f"{stem}.", f"{stem}-"))]
        for name in names:
            if (path := self.folder / name).exists():
                raise InputError(
                    f"{path}: belongs to a batch, whose manifest holds its checksum; choose "
                    "another folder, or run the batch with --overwrite"
                )

    def check_replaceable(self, stem: str, path: Path, overwrite: bool) -> None:
        listed = (self.receipt(stem) or {"files": []})["files"]
        if path.exists() and all(entry["path"] != path.name for entry in listed):
            self._refuse(overwrite, path.name, _FOREIGN)

    def missing(self, job: Job, formats: Sequence[str], overwrite: bool) -> list[str]:
        """The formats still to write. Raises rather than trust or replace another's file."""
        receipt, missing = self.receipt(job.stem), []
        if receipt and current_fingerprint(receipt) != job.variant.fingerprint:
            self._refuse(overwrite, job.stem, "was made from a case that has since changed")
            return list(formats)
        for name in formats:
            entries = [e for e in receipt["files"] if e["format"] == name] if receipt else []
            if not entries and (self.folder / (main := job.stem + FORMATS[name].suffix)).exists():
                self._refuse(overwrite, main, _FOREIGN)
            present = [entry for entry in entries if (self.folder / entry["path"]).exists()]
            altered = [entry["path"] for entry in present if not self._is_unaltered(entry)]
            if altered:
                self._refuse(overwrite, altered[0], "has changed since it was written")
            if not entries or altered or len(present) < len(entries):
                missing.append(name)
        return missing

    def has_another_rotor(self, job: Job) -> bool:
        """Whether the field's load proxies are for a rotor that the case no longer has."""
        receipt, case = self.receipt(job.stem), job.variant.case
        rotor = case.rotor.model_dump(exclude_none=True) if case and case.rotor else None
        return receipt is not None and receipt["resolved"].get("rotor") != rotor

    def _refuse(self, overwrite: bool, name: str, why: str) -> None:
        if not overwrite:
            raise InputError(f"{self.folder / name} {why}; use another folder, or --overwrite")

    def _is_unaltered(self, entry: dict[str, Any]) -> bool:
        path = self.folder / entry["path"]
        # Reading terabytes to resume would be slow, so the checksum is for files that look touched.
        if _stamp(parts_of(path)).items() <= entry.items():
            return True
        return checksum(path) == entry["sha256"]

    def clear_leftovers(self, jobs: Iterable[Job]) -> None:
        """Remove what killed runs of these jobs left. Other shards' work in hand is not touched."""
        stems = {job.stem for job in jobs}
        for folder in (self.folder, self.receipts_folder):
            for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
                found = re.match(r"\.(.*_seed\d+)[.-]", path.name)
                if found and found[1] in stems:
                    remove(path)

    def finished(self) -> list[Receipt]:
        """The receipts of fields whose files are there, by case and seed."""
        present, found = set(os.listdir(self.folder)), []  # noqa: PTH208
        labels: dict[str, str] = {}
        for receipt in filter(None, map(self.receipt, self.stems())):
            partial = {e["format"] for e in receipt["files"] if e["path"] not in present}
            if files := [entry for entry in receipt["files"] if entry["format"] not in partial]:
                # Seeds of one case show one fingerprint, whichever releases made them.
                label = labels.setdefault(current_fingerprint(receipt), receipt["fingerprint"])
                found.append(receipt | {"files": files, "fingerprint": label})
        return sorted(found, key=lambda receipt: (receipt["case"], receipt["number"]))

    def publish(self) -> int:
        """Write the manifest and the summary table; return how many fields they list.

        Another shard may finish meanwhile and be overwritten with an older list, so this looks
        again after writing. Whoever writes last has then seen everything.
        """
        written = None
        while (receipts := self.finished()) != written:
            with staged(self.folder / MANIFEST) as staging:
                staging.write_text(self.folder / MANIFEST, _manifest(receipts))
                staging.write_text(self.folder / SUMMARY, _summary(receipts))
            written = receipts
        return len(receipts)


def _manifest(receipts: list[Receipt]) -> str:
    cases = {receipt["fingerprint"]: receipt["resolved"] for receipt in receipts}
    hidden = ("format_version", "resolved", "statistics")
    fields = [{key: value for key, value in r.items() if key not in hidden} for r in receipts]
    manifest = {"format_version": MANIFEST_VERSION, "fields": fields, "cases": cases}
    return json.dumps(manifest, indent=1) + "\n"


def _summary(receipts: list[Receipt]) -> str:
    swept = dict.fromkeys(key for receipt in receipts for key in receipt["settings"])
    rows = []
    for receipt in receipts:
        row = {key: receipt[key] for key in _FIRST_COLUMNS} | swept | receipt["settings"]
        rows.append(row | receipt["statistics"] | {"fingerprint": receipt["fingerprint"]})
    headings = list(dict.fromkeys([*_FIRST_COLUMNS, *(key for row in rows for key in row)]))
    text = io.StringIO()
    table = csv.writer(text, lineterminator="\n")
    for cells in [headings, *([row.get(key) for key in headings] for row in rows)]:
        table.writerow(map(_as_text, cells))
    return text.getvalue()


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running the user's text as a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell
