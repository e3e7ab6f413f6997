"""The report's tables."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from tidesynth.case.case import Case
from tidesynth.reporting.page import Cell, Page
from tidesynth.validation.checks.check import Check
from tidesynth.validation.findings import HEADINGS, Findings

# Each family, and how its quantities start.
_FAMILIES = {
    "Mean": ("mean", "shear"),
    "Sigma": ("sigma", "TKE", "anisotropy"),
    "Stress": ("stress", "cospectrum"),
    "Spectra": ("spectrum", "dissipation"),
    "Length": ("length",),
    "Coherence": ("lateral", "vertical"),
    "Moments": ("skewness", "kurtosis"),
    "Events": ("event",),
    "Files": ("grid and clock", "manifest"),
}
_COLUMNS = [*_FAMILIES, "Each field", "Site", "Other"]
_WORDS = {"pass": "PASS", "fail": "FAIL", "inconclusive": "unsure", "not judged": "not judged"}


def family_of(check: Check) -> str:
    if check.against == "site":
        return "Site"
    named = (name for name, starts in _FAMILIES.items() if check.quantity.startswith(starts))
    return next(named, "Each field" if "field" in check.axes else "Other")


def add_matrix(page: Page, cases: Sequence[tuple[Cell, Findings]]) -> None:
    """A row for each case, and a column for each family in which any check was made."""
    grouped = [defaultdict[str, list[Check]](list) for _ in cases]
    for families, (_, case) in zip(grouped, cases, strict=True):
        for check in case.checks:
            families[family_of(check)].append(check)
    columns = [name for name in _COLUMNS if any(name in families for families in grouped)]
    rows: list[Sequence[str | Cell]] = [["Case", "Fields", "Verdict", *columns]]
    for families, (name, case) in zip(grouped, cases, strict=True):
        cells = (_family_cell(families[column]) for column in columns)
        rows.append([name, str(len(case.fields)), Cell(_WORDS[case.outcome], case.outcome), *cells])
    page.table(rows, kind="matrix")


def _family_cell(checks: Sequence[Check]) -> Cell:
    if not checks:
        return Cell("-")
    if failed := sum(not check.passed for check in checks):
        return Cell(f"FAIL {failed}/{len(checks)}", "fail")
    sure = all(check.conclusive for check in checks)
    return Cell("ok", "pass") if sure else Cell("unsure", "inconclusive")


def add_checks(page: Page, checks: Sequence[Check]) -> None:
    failures = [number for number, check in enumerate(checks, 1) if not check.passed]
    page.table([HEADINGS, *(check.cells() for check in checks)], failures)


def add_files(page: Page, result: Findings) -> None:
    """A row for each seed, numbered as the checks number them."""
    files = result._files()
    rows: list[Sequence[str | Cell]] = [
        ["File and SHA-256", "Seed", "Hub mean, m/s", *(f"Sigma {c}, m/s" for c in "uvw"), "Alone"]
    ]
    for number, file in enumerate(files, 1):
        said = [f"Fails: {', '.join(file['failed'])}."] * bool(file["failed"])
        said += [f"Repeats {file['repeats']}."] * bool(file["repeats"])
        said += [f"With {name}, {sha256}." for name, sha256 in file["companions"].items()]
        alone = "FAIL" if file["failed"] else "repeat" if file["repeats"] else "ok"
        rows.append(
            [
                Cell(
                    f"{number}. {file['name']}", checksum=file["sha256"] or "", note=" ".join(said)
                ),
                "-" if file["seed"] is None else str(file["seed"]),
                *(f"{value:.4f}" for value in (file["hub_mean"], *file["sigma"])),
                alone if result.checks or said else "-",
            ]
        )
    page.table(rows, [number for number, file in enumerate(files, 1) if file["failed"]])


def add_case_keys(page: Page, case: Case) -> None:
    page.table([["Table", "Keys"], *_key_rows(case.to_dict())], kind="prose")


def _key_rows(keys: Mapping[str, Any], table: str = "") -> Iterator[list[str]]:
    """A row for each table of the case file."""
    inner = {key: value for key, value in keys.items() if isinstance(value, Mapping)}
    if "." in table:
        inner = {}
    plain = (f"{key} = {_written(value)}" for key, value in keys.items() if key not in inner)
    if text := "; ".join(plain):
        yield [table or "case", text]
    for key, value in inner.items():
        yield from _key_rows(value, f"{table}.{key}" if table else key)


def _written(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)
