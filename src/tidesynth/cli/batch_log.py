"""What ``tidesynth batch`` prints."""

import re
from collections import Counter, defaultdict
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tidesynth.batch.loadset.runs import Runs
    from tidesynth.batch.run import Backlog
    from tidesynth.batch.study import Batch, Job
    from tidesynth.batch.worker import Outcome

# Of sentences that differ only in their numbers, so many are printed.
_SHOWN_ALIKE = {"Note": 4, "Warning": 8, "Assumed": 4, "Refused": 20}


def say(label: str, text: str) -> None:
    """One line, however long, so that a log can be searched."""
    print(f"{label:<10}{''.join(c if c.isprintable() else ' ' for c in text)}", flush=True)


class Log:
    """Says each thing once, so that a large study's warnings can still be read."""

    def __init__(self, is_study: bool) -> None:
        self._is_study = is_study
        self._said = defaultdict[tuple[str, str], set[str]](set)

    def once(self, label: str, text: str, about: str = "") -> None:
        alike = self._said[label, re.sub(r"[-+]?[\d.]+", "", text)]
        if text not in alike:
            alike.add(text)
            if len(alike) <= _SHOWN_ALIKE[label] or not self._is_study:
                say(label, f"{about}: {text}" if about else text)

    def tell(self, outcome: "Outcome") -> bool:
        """Returns whether it failed."""
        if outcome.problem:
            say("Failed", f"{outcome.stem}: {outcome.problem}")
        for label, texts in (("Warning", outcome.warnings), ("Note", outcome.notes)):
            for text in texts:
                self.once(label, text, outcome.stem)
        return bool(outcome.problem)

    def close(self, written: bool) -> None:
        held = Counter[str]()
        for (label, _), alike in self._said.items():
            held[label] += max(len(alike) - _SHOWN_ALIKE[label], 0) * self._is_study
        for label, count in (+held).items():
            where = "; notes.txt has each case's" * (written and label in ("Note", "Warning"))
            say(label, f"{count} more like those above, but for their numbers{where}")

    def describe(
        self, batch: "Batch", jobs: "list[Job]", backlog: "Backlog", runs: "Runs | None"
    ) -> None:
        """What there is to do, what the cases assume, and each distinct refusal."""
        from tidesynth.machine import format_bytes

        to_make = len(jobs) - backlog.done - len(backlog.refused)
        counts = f"{backlog.done} done, {to_make} to make, {len(backlog.refused)} refused"
        if backlog.other_rotor:
            counts += f"; {backlog.other_rotor} of those done need load proxies for the new rotor"
        say("Fields", f"{len(jobs)} of {len({job.variant for job in jobs})} case(s): {counts}")
        _describe_load_cases(batch)
        say("Disk", f"up to {format_bytes(backlog.disk)} more")
        self._describe_cases(backlog)
        for label, text in batch.remarks:
            say(label, text)
        if backlog.renamed:
            say(
                "Warning",
                f"The folder holds these cases under the name {backlog.renamed}. Seeds follow a "
                f'study\'s name; to keep those fields, add name = "{backlog.renamed}" to the study',
            )
        for variant in dict.fromkeys(job.variant for job in jobs if job.variant.case):
            for text in runs.warnings(variant) if runs else ():
                self.once("Warning", text, variant.name)
        for outcome in backlog.refused:
            self.once("Refused", outcome.problem, outcome.stem)

    def _describe_cases(self, backlog: "Backlog") -> None:
        from tidesynth.analysis.rotor import TIP_SPEED_RATIO
        from tidesynth.case.advice import defaults_of

        variants = dict.fromkeys(job.variant for job in backlog.todo)
        cases = [variant.case for variant in variants if variant.case]
        if cases:
            say("Defaults", ", ".join(defaults_of(cases[0])))
        for text in (text for case in cases for text in case.assumed):
            self.once("Assumed", text)
        if not all(case.rotor and case.rotor.rpm for case in cases):
            size = "" if all(case.rotor for case in cases) else "the largest rotor that fits, and "
            say("Assumed", f"Load proxies use {size}a tip-speed ratio of {TIP_SPEED_RATIO:g}")


def _describe_load_cases(batch: "Batch") -> None:
    fields, hours = Counter[str](), defaultdict[str, float](float)
    for job in batch.jobs:
        if (duty := job.variant.duty) and duty.tide:
            fields[duty.load_case] += 1
    for variant in batch.variants:
        if variant.duty:
            hours[variant.duty.load_case] += variant.duty.hours or 0
    for name, count in fields.items():
        spent = f", for {hours[name]:.0f} hours a year" * bool(hours[name])
        say("Load case", f"{name}: {count} fields{spent}")
