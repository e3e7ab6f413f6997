"""Which cases and seeds each study of a folder now has, so that what it has lost is not listed."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tidesynth.batch.study import Batch, Variant
from tidesynth.io.common.staging import staged
from tidesynth.io.fields.manifest import MANIFEST_VERSION
from tidesynth.schema.versions import check_version

_SUFFIX = ".study"


@dataclass(frozen=True)
class Roster:
    """By study and case: the fingerprint, the file's seeds, any that it dropped, and the duty."""

    studies: dict[str, dict[str, dict[str, Any]]]

    @classmethod
    def read(cls, folder: Path) -> "Roster":
        studies = {}
        for path in sorted(folder.glob(f"*{_SUFFIX}")):
            # A damaged one is written again when its study is next run.
            with suppress(OSError, json.JSONDecodeError, UnicodeError, KeyError, TypeError):
                keys = json.loads(path.read_text(encoding="utf-8"))
                check_version(keys["format_version"], MANIFEST_VERSION, f"{path}: ")
                studies[keys["study"]] = keys["cases"]
        return cls(studies)

    def with_batch(self, batch: Batch, runs: str) -> "Roster":
        """``runs`` stands for the OpenFAST model and its settings, if there is one."""
        before, asked = self.studies.get(batch.study, {}), defaultdict[str, set[int]](set)
        for job in batch.jobs:
            asked[job.variant.name].add(job.number)
        # For a case that comes back, whose own seeds are forgotten.
        ever = {seed for case in before.values() for seed in (*case["seeds"], *case["dropped"])}
        cases = {}
        for variant in batch.variants:
            old = before.get(variant.name, {"seeds": ever, "dropped": []})
            dropped = {*old["seeds"], *old["dropped"]} - {*variant.seeds} - asked[variant.name]
            cases[variant.name] = {
                "fingerprint": variant.case and variant.fingerprint,
                "seeds": variant.seeds,
                "dropped": sorted(dropped),
                "openfast": runs,
                **_duty(variant),
            }
        return Roster(self.studies | {batch.study: cases})

    def write(self, folder: Path, study: str) -> None:
        path = folder / f"{study}{_SUFFIX}"
        keys = {"format_version": MANIFEST_VERSION, "study": study, "cases": self.studies[study]}
        with staged(path) as staging:
            staging.write_text(path, json.dumps(keys))

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        return {name: case for cases in self.studies.values() for name, case in cases.items()}

    def lists(self, receipt: Mapping[str, Any]) -> bool:
        name = receipt["case"]
        for cases in self.studies.values():
            if name in cases:
                return receipt["number"] not in cases[name]["dropped"]
        if "study" in receipt:
            return receipt["study"] not in self.studies
        # Up to 0.3.0, only a receipt's name and settings show its study.
        return not (receipt["settings"] and name.startswith(tuple(f"{s}_" for s in self.studies)))


def _duty(variant: Variant) -> dict[str, Any]:
    assert variant.duty is not None
    return asdict(variant.duty) | {"sea": variant.duty.sea and variant.duty.sea.model_dump()}


def run_stamp(duty: Mapping[str, Any], receipt: Mapping[str, Any]) -> str:
    """Changes whenever the field's OpenFAST run must. ``duty`` is its case's entry in a roster."""
    field = [
        entry["path"] + entry["sha256"] for entry in receipt["files"] if entry["format"] == "bts"
    ]
    facts = [field, duty["openfast"], duty["sea"], duty["state"]]
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()
