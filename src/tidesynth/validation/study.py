"""The outcome of validating a study: every case against its own target, with one verdict."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

from tidesynth.validation.findings import FAILURE_MARK
from tidesynth.validation.result import Validation

_MOST_CASES_EXPLAINED, _MOST_CHECKS_NAMED = 5, 6


@dataclass(frozen=True, kw_only=True, eq=False)
class StudyValidation(Validation):
    """Its checks, causes and fields are those of all its cases."""

    _cases: Mapping[str, Validation] = field(repr=False)

    @property
    def failed(self) -> list[str]:
        return [f"{name}: {check}" for name, case in self._cases.items() for check in case.failed]

    @property
    def outcome(self) -> str:
        outcome, unjudged = super().outcome, any(not case.checks for case in self._cases.values())
        return "inconclusive" if outcome == "pass" and unjudged else outcome

    @property
    def verdict(self) -> str:
        outcomes = [case.outcome for case in self._cases.values()]
        if self.outcome == "fail":
            return f"{super().verdict}, in {outcomes.count('fail')} of {len(outcomes)} cases"
        if self.outcome == "inconclusive" and "inconclusive" not in outcomes:
            return f"INCONCLUSIVE: {outcomes.count('not judged')} case(s) have no target"
        return super().verdict

    def to_dict(self) -> dict[str, Any]:
        cases = {name: case.to_dict() for name, case in self._cases.items()}
        first = next(iter(cases.values()))
        return {
            **{key: first[key] for key in ("format_version", "tidesynth_version")},
            "passed": self.passed if self.checks else None,
            "verdict": self.outcome,
            **{key: list(getattr(self, key)) for key in ("failed", "causes", "fields")},
            "cases": cases,
        }

    def to_html(self) -> str:
        from tidesynth.validation.report import render_study

        return render_study(self, self._cases)

    def __str__(self) -> str:
        rows = [["Case", "Fields", "Checks", "Failed", "Verdict"]]
        # Failures come last, where a long table has not scrolled them away.
        for name, case in sorted(self._cases.items(), key=lambda pair: not pair[1].passed):
            counts = (str(len(part)) for part in (case.fields, case.checks, case.failed))
            rows.append([name, *counts, case.outcome.replace("fail", FAILURE_MARK)])
        size = f"{len(self._cases)} cases, {len(self.fields)} fields"
        basis = [("Site", text) for text in self._site_basis]
        return self._text([("Study", size)], rows, basis + self._explanations())

    def _explanations(self) -> list[tuple[str, str]]:
        failing = [(name, case) for name, case in self._cases.items() if case.failed]
        lines = []
        for name, case in failing[:_MOST_CASES_EXPLAINED]:
            named, rest = case.failed[:_MOST_CHECKS_NAMED], case.failed[_MOST_CHECKS_NAMED:]
            more = f" and {len(rest)} more" * bool(rest)
            lines.append(("FAIL", f"{name}: {', '.join(named)}{more}"))
            lines += [("Likely", text) for text in case.causes]
        if others := failing[_MOST_CASES_EXPLAINED:]:
            lines.append(("FAIL", f"{len(others)} more case(s); --report and --json explain each"))
        return lines


def study_of(cases: Mapping[str, Validation]) -> StudyValidation:
    first = replace(next(iter(cases.values())), case=None)
    keys = {each.name: getattr(first, each.name) for each in fields(first)}
    for key in ("fields", "checks"):
        keys[key] = tuple(part for case in cases.values() for part in getattr(case, key))
    for key in ("causes", "notes"):
        keys[key] = tuple(
            f"{n}: {text}" for n, case in cases.items() for text in getattr(case, key)
        )
    keys["_site_basis"] = _shared_basis(cases)
    return StudyValidation(**keys, _cases=cases)


def _shared_basis(cases: Mapping[str, Validation]) -> tuple[str, ...]:
    """Each kind of remark once, with the number of cases that it holds for."""
    kinds = defaultdict[str, list[tuple[str, str]]](list)
    for name, case in cases.items():
        for text in case._site_basis:
            kinds[re.sub(r"[\d.]+", "", text)].append((name, text))
    said = []
    for alike in kinds.values():
        name, text = alike[0]
        if len(alike) < len(cases) or any(other != text for _, other in alike):
            text = f"In {len(alike)} of {len(cases)} cases, such as {name}: {text}"
        said.append(text)
    return tuple(said)
