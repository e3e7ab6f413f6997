"""What a batch folder holds: a receipt for each field, and the manifest built from them.

Each field has its own receipt, so processes share a folder without locks. A receipt is renamed
into place before its files, so a file with no receipt is known to be someone else's.
"""

import json
import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path, PurePosixPath
from typing import Any

from tidesynth.batch import tables
from tidesynth.batch.fingerprint import changes_since, current_fingerprint
from tidesynth.batch.publishing import Published, publish
from tidesynth.batch.roster import Roster, run_stamp
from tidesynth.batch.study import Batch, Job, Variant
from tidesynth.batch.tables import Receipt, Row
from tidesynth.errors import InputError
from tidesynth.io.common.checksums import checksum, parts_of
from tidesynth.io.common.staging import PARTIAL_SUFFIX, check_path, remove
from tidesynth.io.fields.formats import FORMATS
from tidesynth.io.fields.manifest import (
    MANIFEST,
    MANIFEST_VERSION,
    Listed,
    Manifest,
    listed_files,
    manifest_for,
)
from tidesynth.schema.versions import check_version

CASE_HEADING = "# Written by tidesynth batch, which replaces it.\n"
_FOREIGN = "is there already, but no batch wrote it"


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

    def stamp_path(self, stem: str) -> Path:
        """Says what the field's OpenFAST run was written from."""
        return self.receipts_folder / f"{stem}.run"

    def has_current_run(self, duty: Row, receipt: Receipt) -> bool:
        with suppress(OSError):
            stamp = self.stamp_path(f"{receipt['case']}_seed{receipt['number']}")
            return stamp.read_text(encoding="utf-8") == run_stamp(duty, receipt)
        return False

    @property
    def roster(self) -> Roster:
        return Roster.read(self.receipts_folder)

    def enrol(self, batch: Batch, runs: str) -> None:
        if batch.study:
            self.roster.with_batch(batch, runs).write(self.receipts_folder, batch.study)

    def home(self, job: Job, receipt: Receipt | None) -> PurePosixPath:
        """The folder of a field's files. Those that are made already stay where they are."""
        paths = [PurePosixPath(entry["path"]) for entry in receipt["files"]] if receipt else []
        homes = (path.parent for path in paths if (self.folder / path).exists())
        return next(homes, PurePosixPath(job.variant.folder))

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

    def check_paths(self, jobs: Sequence[Job], formats: Sequence[str]) -> None:
        """Refuse, before any field is made, names that this system cannot take."""
        # Seeds rise, so a case's last has its longest name.
        for variant, job in {job.variant: job for job in jobs}.items():
            files = (self.folder / variant.folder / (job.stem + FORMATS[f].suffix) for f in formats)
            for path in (self.receipt_path(job.stem), *files, self.case_path(variant.name)):
                check_path(path)

    def check_own(self, case_names: Iterable[str], overwrite: bool) -> None:
        """Refuse a folder where the batch's lists or cases would replace someone's files."""
        openings = {self.case_path(name): CASE_HEADING.strip() for name in case_names}
        # Beside receipts the lists are ours, even if a spreadsheet has saved them since.
        if not self.receipts_folder.exists():
            openings[self.folder / tables.SUMMARY] = ",".join(tables.FIRST_COLUMNS[tables.SUMMARY])
            openings[self.folder / MANIFEST] = f'{{"format_version":{MANIFEST_VERSION},"fields":'
        for path, opening in openings.items():
            with suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
                if not "".join(file.read(200).split()).startswith("".join(opening.split())):
                    remedy = "move it, or choose another folder with -o"
                    raise InputError(f"{path} {_FOREIGN}; {remedy}")
        if not (overwrite or self.receipts_folder.exists()) and any(
            each.path.exists() for each in Manifest(self.folder).listed.values()
        ):
            raise InputError(
                f"{self.folder}: holds a batch, but not its hidden .receipts folder; copy that "
                "too, use another folder, or make everything again with --overwrite"
            )

    def check_not_listed(self, stem: str) -> None:
        """Refuse to replace, from outside, a field that a batch vouches for."""
        paths = [each.path for each in self.listed(stem).values()]
        # It may be a load case's folder.
        paths += [each.path for each in Ledger(self.folder.resolve().parent).listed(stem).values()]
        known = manifest_for(self.folder).listed
        paths += [known[name].path for name in known if name.startswith((f"{stem}.", f"{stem}-"))]
        for path in paths:
            if path.parent.resolve() == self.folder.resolve() and path.exists():
                raise InputError(
                    f"{path}: belongs to a batch, whose manifest holds its checksum; choose "
                    "another folder, or run the batch with --overwrite"
                )

    def check_replaceable(self, stem: str, path: Path, overwrite: bool) -> None:
        listed = (self.receipt(stem) or {"files": []})["files"]
        if path.exists() and all(self.folder / entry["path"] != path for entry in listed):
            self._refuse(overwrite, path.relative_to(self.folder).as_posix(), _FOREIGN)

    def missing(self, job: Job, formats: Sequence[str], overwrite: bool) -> list[str]:
        """The formats still to write. Raises rather than trust or replace another's file."""
        receipt, missing = self.receipt(job.stem), []
        name, earlier = job.variant.name, receipt["case"] if receipt else ""
        if earlier != name and earlier.casefold() == name.casefold():
            raise InputError(
                f"{self.folder / job.stem} was made as {earlier!r}, and this disk ignores letter "
                "case; spell the name as it was, or use another folder"
            )
        if receipt and current_fingerprint(receipt) != job.variant.fingerprint:
            self._refuse(overwrite, job.stem, changed_case(receipt, job.variant))
            return list(formats)
        for name in formats:
            entries = [e for e in receipt["files"] if e["format"] == name] if receipt else []
            main = str(self.home(job, receipt) / (job.stem + FORMATS[name].suffix))
            if not entries and (self.folder / main).exists():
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

    def clear_leftovers(self, jobs: Sequence[Job]) -> None:
        """Remove what killed runs of these jobs left. Other shards' work in hand is not touched."""
        stems = {job.stem for job in jobs}
        homes = {job.variant.duty.load_case if job.variant.duty else "" for job in jobs} | {""}
        tops = (self.folder, self.folder / tables.RUNS)
        for folder in (self.receipts_folder, *(top / home for top in tops for home in homes)):
            for path in folder.glob(f".*{PARTIAL_SUFFIX}"):
                found = re.match(r"\.(.*_seed\d+)[._-]", path.name)
                if found and found[1] in stems:
                    remove(path)

    def finished(self) -> list[Receipt]:
        """The receipts of fields whose files are there, by case and seed."""
        return list(filter(self.roster.lists, self._whole()))

    def _whole(self) -> list[Receipt]:
        """With those that a study has since lost."""

        @cache
        def names_in(home: str) -> set[str]:
            return set(os.listdir(self.folder / home)) if (self.folder / home).is_dir() else set()  # noqa: PTH208

        def is_there(path: str) -> bool:
            home, _, name = path.rpartition("/")
            return name in names_in(home)

        found, labels = [], dict[str, str]()
        for receipt in filter(None, map(self.receipt, self.stems())):
            partial = {e["format"] for e in receipt["files"] if not is_there(e["path"])}
            if files := [entry for entry in receipt["files"] if entry["format"] not in partial]:
                # Seeds of one case show one fingerprint, whichever releases made them.
                label = labels.setdefault(current_fingerprint(receipt), receipt["fingerprint"])
                found.append(receipt | {"files": files, "fingerprint": label})
        return sorted(found, key=lambda receipt: (receipt["case"], receipt["number"]))

    def publish(self) -> Published:
        """Write the manifest and the tables.

        Another shard may finish meanwhile and be overwritten with an older list, so this looks
        again after writing. Whoever writes last has then seen everything.
        """
        written = None
        while (receipts := self._whole()) != written:
            published, written = (
                publish(self.folder, self.receipts_folder, receipts, self.roster),
                receipts,
            )
        return published


def changed_case(receipt: Receipt, variant: Variant) -> str:
    assert variant.case is not None
    changes = changes_since(receipt, variant.case, variant.own_phases)
    return f"was made from a case that has since changed ({changes})"
