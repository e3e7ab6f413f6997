"""Study files, and the cases and seeds that they stand for."""

import hashlib
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any

from tidesynth.batch.fingerprint import fingerprint_of
from tidesynth.batch.loadset.duty import Duty, Entry
from tidesynth.batch.loadset.keys import OpenFast, Seeds, StudyFile
from tidesynth.batch.loadset.level import with_sigma_times
from tidesynth.batch.sweeps import MOST_CASES, Setting, changed, check_apart, joined, sweep_axes
from tidesynth.case.case import LARGEST_SEED, Case
from tidesynth.errors import InputError
from tidesynth.io.cases.case import case_from_keys, read_case_keys
from tidesynth.io.common.toml import about
from tidesynth.schema.base import fold_key
from tidesynth.schema.keys import apply_changes, checked, dotted_keys
from tidesynth.schema.versions import check_version

MOST_FIELDS = 1_000_000
LOAD_SET = "load set"
"""A load set's name among a folder's studies. Its files are named for their load cases alone."""
_LONGEST_NAME = 180


@dataclass(frozen=True, kw_only=True, eq=False)
class Variant:
    """One case of a batch, or the reason why it cannot be made."""

    name: str
    case: Case | None
    problem: str = ""
    columns: Mapping[str, Any]
    own_phases: bool = False
    study: str = ""
    duty: Duty | None = None
    folder: str = ""
    """Where its files go, inside the batch's folder."""
    seeds: tuple[int, ...] = ()
    """Those that its file lists, whichever are asked for now."""

    @cached_property
    def fingerprint(self) -> str:
        assert self.case is not None
        return fingerprint_of(self.case, self.own_phases)


@dataclass(frozen=True, eq=False)
class Job:
    variant: Variant
    number: int
    """The seed as the user asked for it, and as the file is named."""

    @property
    def stem(self) -> str:
        return f"{self.variant.name}_seed{self.number}"

    @property
    def seed(self) -> int:
        """The seed that reproduces the field. Fifteen digits at most, so a spreadsheet keeps it."""
        if not self.variant.own_phases:
            return self.number
        return int.from_bytes(hashlib.sha256(self.stem.encode(errors="replace")).digest()[:6])


@dataclass(frozen=True, eq=False)
class Batch:
    """Everything that a case or study file asks for."""

    jobs: list[Job]
    """Case by case."""
    study: str = ""
    """Empty for the seeds of a case file."""
    openfast: OpenFast | None = None
    remarks: list[tuple[str, str]] = field(default_factory=list)
    """Each with a label, such as ``"Assumed"``."""

    @cached_property
    def variants(self) -> list[Variant]:
        return list(dict.fromkeys(job.variant for job in self.jobs))


def load_batch(
    path: Path, seeds: str | None, changes: Mapping[str, Any], folders: bool = False
) -> Batch:
    keys, asked = read_case_keys(path), parse_seeds(seeds) if seeds else None
    if "base" not in map(fold_key, keys):
        if folders:
            raise InputError(f"--folders: {path} has no load cases; leave the flag out")
        case = case_from_keys(keys, path, changes)
        variant = Variant(name=path.stem, case=case, columns={})
        return Batch([Job(variant, number) for number in asked or [case.seed]])
    with about(path):
        check_version(dict(dotted_keys(keys)).get("format_version", 1), 1)
        study = checked(StudyFile, keys | ({"folders": True} if folders else {}))
    variants, remarks = _variants(study, path, changes)
    if sum(len(asked or variant.seeds) for variant in variants) > MOST_FIELDS:
        raise InputError(f"{path}: asks for over {MOST_FIELDS} fields; split the study")
    jobs = [Job(variant, number) for variant in variants for number in asked or variant.seeds]
    if openfast := study.openfast:
        model = path.parent / openfast.model.replace("\\", "/")
        openfast = openfast.model_copy(update={"model": str(model)})
    return Batch(jobs, variants[0].study, openfast, list(dict.fromkeys(remarks)))


def parse_seeds(text: str) -> list[int]:
    """Such as ``1-30`` or ``1,5,10-12``."""
    runs = []
    for part in text.split(","):
        found = re.fullmatch(r"\s*(\d{1,19})\s*(?:[-\u2013]\s*(\d{1,19})\s*)?", part)
        if not found or not int(found[1]) <= int(found[2] or found[1]) <= LARGEST_SEED:
            raise InputError(
                f"seeds: {part.strip()!r} is not a seed or a rising range; write them as 1-30 or "
                "1,5,10-12"
            )
        runs.append(range(int(found[1]), int(found[2] or found[1]) + 1))
    if sum(run.stop - run.start for run in runs) > MOST_FIELDS:
        raise InputError(f"seeds: that is over {MOST_FIELDS} of them; give fewer")
    return sorted({seed for run in runs for seed in run})


def shard_of(jobs: list[Job], shard: str) -> list[Job]:
    """Part I of N. Parts are runs of the list, so that seeds still share their factors."""
    found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", shard)
    if not found or not 1 <= int(found[1]) <= int(found[2]):
        raise InputError(f"--shard: {shard!r} is not I/N with I from 1 to N; write it as 3/10")
    index, count = int(found[1]), int(found[2])
    return jobs[(index - 1) * len(jobs) // count : index * len(jobs) // count]


def _variants(
    study: StudyFile, path: Path, changes: Mapping[str, Any]
) -> tuple[list[Variant], list[tuple[str, str]]]:
    source = path.parent / study.base.replace("\\", "/") if isinstance(study.base, str) else path
    base = read_case_keys(source) if isinstance(study.base, str) else study.base
    remarks: list[tuple[str, str]] = []
    with about(path):
        base = apply_changes(base, changes)
        if study.openfast and "synthesis.tower" not in dict(dotted_keys(base)):
            base = apply_changes(base, {"synthesis.tower": True})
        if study.load_cases:
            from tidesynth.batch.loadset.climate import Climate
            from tidesynth.batch.loadset.expansion import entries_of

            name, entries = (
                LOAD_SET,
                entries_of(Climate(study, base, path, source, remarks), changes),
            )
        else:
            name = study.name or path.stem
            entries = list(_swept(study, name, base, source, changes))
        numbers = {
            given: _listed_seeds(given or study.seeds) for given in {e.seeds for e in entries}
        }
    variants: dict[str, Variant] = {}
    for entry in entries:
        label = entry.setting.label
        if label.casefold() in variants or len(label) > _LONGEST_NAME:
            raise InputError(
                f"{path}: sweep: {label!r:.80} is repeated or too long as a file name; give "
                "distinct, short labels"
            )
        try:
            case, problem = _case_of(entry, base, source), ""
        except InputError as error:
            case, problem = None, str(error).replace("\n", "; ")
        variants[label.casefold()] = Variant(
            name=label,
            case=case,
            problem=problem,
            columns=entry.setting.columns,
            own_phases=study.phases == "independent",
            study=name,
            duty=entry.duty,
            folder=entry.duty.load_case * study.folders,
            seeds=numbers[entry.seeds],
        )
    if not any(variant.case for variant in variants.values()):
        raise InputError(next(iter(variants.values())).problem)
    return list(variants.values()), remarks


def _listed_seeds(given: Seeds) -> tuple[int, ...]:
    return tuple(
        parse_seeds(",".join(map(str, given if isinstance(given, tuple) else [given or 1])))
    )


def _case_of(entry: Entry, base: Mapping[str, Any], source: Path) -> Case:
    with about(source):
        keys = changed(base, entry.setting.keys)
    case = case_from_keys(keys, source, {"name": entry.setting.label})
    with about(source):
        return with_sigma_times(case, entry.sigma_factor)


def _swept(
    study: StudyFile, name: str, base: Mapping[str, Any], source: Path, changes: Mapping[str, Any]
) -> Iterator[Entry]:
    axes = [list(_conditions(study, base, source)), *sweep_axes(study.sweep)]
    check_apart(axes, changes)
    if math.prod(map(len, axes)) > MOST_CASES:
        raise InputError(f"sweep: the sweeps make over {MOST_CASES} cases; split the study")
    for settings in product(*axes):
        yield Entry(setting=joined([Setting(name), *settings]), duty=Duty(load_case=name))


def _conditions(study: StudyFile, base: Mapping[str, Any], source: Path) -> Iterator[Setting]:
    for tide in study.tides or [None]:
        of_tide = {"site.tide": tide} if tide else {}
        speeds: Any = study.speeds
        if speeds == "measured":
            from tidesynth.io.cases.site import measured_speeds

            speeds = measured_speeds(apply_changes(base, of_tide), source.parent)
        for speed in speeds or [None]:
            keys = of_tide | ({} if speed is None else {"flow.speed": speed})
            labels = [tide, None if speed is None else f"speed-{speed:g}"]
            yield Setting("_".join(filter(None, labels)), keys, keys)
