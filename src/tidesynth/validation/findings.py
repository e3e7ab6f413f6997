"""What a validation found, as data and as text."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tidesynth._version import __version__
from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.field import Field
from tidesynth.reporting.plain import (
    TERMINAL_WIDTH,
    burst_sentence,
    labelled,
    narrow_table,
    plain_data,
)
from tidesynth.validation.checks.check import Check
from tidesynth.validation.measured.statistics import Statistics
from tidesynth.validation.measured.survey import Sums

HEADINGS = ["Check", "Worst at", "Target", "Measured", "Band", "Verdict"]
FAILURE_MARK = "<< FAIL"
"""Stands out in a log, which has no colour."""

_SLICE_STEPS = 1200


@dataclass(frozen=True, eq=False)
class Slices:
    """Cuts through the first field, kept for the report."""

    across: Floats
    """(component, z, y) at the first step."""
    along: Floats
    """(component, time, z) on the middle column."""
    level: Floats
    """(component, time, y) on the hub's row."""

    @classmethod
    def of(cls, source: Field, hub_row: int) -> "Slices":
        start, middle = source.velocity[:, :_SLICE_STEPS], source.grid.ny // 2
        return cls(start[:, 0].copy(), start[..., middle].copy(), start[:, :, hub_row].copy())


@dataclass(frozen=True, kw_only=True, eq=False)
class FieldRecord:
    """What is kept of each field."""

    name: str
    seed: int | None
    sha256: str | None
    companions: dict[str, str]
    """By name, the checksums of files that a load code reads with it."""
    as_listed: bool | None
    """Whether its checksum is the manifest's, if it is in one."""
    repeats: str | None
    sums: Sums


@dataclass(frozen=True, kw_only=True, eq=False)
class Findings:
    """What ``Validation`` and its report share."""

    case: Case | None
    fields: tuple[str, ...]
    checks: tuple[Check, ...]
    causes: tuple[str, ...]
    """Likely causes of any failures."""
    notes: tuple[str, ...]
    _records: tuple[FieldRecord, ...] = field(repr=False)
    _statistics: Statistics = field(repr=False)
    _outline: str = field(repr=False)
    _slices: Slices = field(repr=False)
    _site_basis: tuple[str, ...] = field(default=(), repr=False)
    """What a pass against the site rests on, to be read with the verdict."""

    @property
    def failed(self) -> list[str]:
        """The names of the checks that failed."""
        return [check.name for check in self.checks if not check.passed]

    @property
    def passed(self) -> bool:
        """Whether no check failed or was inconclusive; also true when there was no target."""
        return self.outcome in ("pass", "not judged")

    @property
    def outcome(self) -> str:
        """``"pass"``, ``"fail"``, ``"inconclusive"`` or ``"not judged"``."""
        if not self.checks:
            return "not judged"
        if self.failed:
            return "fail"
        return "pass" if all(check.conclusive for check in self.checks) else "inconclusive"

    @property
    def verdict(self) -> str:
        """One line, which starts with ``PASS``, ``FAIL``, ``INCONCLUSIVE`` or ``NO TARGET``."""
        if not self.checks:
            return "NO TARGET: statistics only"
        if self.outcome == "inconclusive":
            return "INCONCLUSIVE: too few seeds, or too rough a site, to show the tolerance"
        if self.passed:
            on_site = sum(check.against == "site" for check in self.checks)
            share = f", {on_site} of them against the site" if on_site else ""
            return f"PASS: all {len(self.checks)} checks are within their bands{share}"
        return f"FAIL: {len(self.failed)} of {len(self.checks)} checks are outside their bands"

    def to_dict(self) -> dict[str, Any]:
        """Export the checks and the measured statistics.

        Returns
        -------
        dict
            Plain data for JSON. What is undefined or not judged is ``None``, as is ``"passed"``
            when there was no target.
        """
        return plain_data(
            {
                "format_version": 1,
                "tidesynth_version": __version__,
                "passed": self.passed if self.checks else None,
                "verdict": self.outcome,
                "failed": self.failed,
                "causes": self.causes,
                "notes": self.notes,
                "fields": self.fields,
                "files": self._files(),
                "case": self.case and self.case.to_dict(),
                "checks": [check.to_dict() for check in self.checks],
                "statistics": self._statistics.to_dict(),
            }
        )

    def __str__(self) -> str:
        above = [("Fields", f"{len(self.fields)} of {self._outline}")]
        if self.case:
            above.append(("Case", self.case.name or "unnamed"))
        below = [("Rotor", text) for text in self._rotor_lines()]
        below.append(("Bursts", burst_sentence(self._statistics.bursts())))
        below += [("Note", text) for text in self.notes]
        below += [("Likely", text) for text in self.causes]
        return self._text(above, self._brief_table() if self.checks else self._overview(), below)

    def _text(
        self, above: list[tuple[str, str]], table: list[list[str]], below: list[tuple[str, str]]
    ) -> str:
        """Labelled lines around a table, and the verdict last."""
        head, foot = ([labelled(*line, TERMINAL_WIDTH) for line in part] for part in (above, below))
        return "\n".join([*head, "", *narrow_table(table), "", *foot, self.verdict])

    def _files(self) -> list[dict[str, Any]]:
        alone = [check for check in self.checks if "field" in check.axes]
        outside, hub = [check.strain > 1 for check in alone], self._statistics.survey.hub_row
        return [
            {
                **{
                    key: getattr(record, key)
                    for key in ("name", "seed", "sha256", "companions", "repeats")
                },
                "hub_mean": record.sums["mean"][0, hub],
                "sigma": np.sqrt(record.sums["variance"].mean(axis=1)),
                "failed": [c.name for c, bad in zip(alone, outside, strict=True) if bad[number]],
            }
            for number, record in enumerate(self._records)
        ]

    def _brief_table(self) -> list[list[str]]:
        """Failures come last, by the verdict. The report and the JSON have units and places."""
        rows = [["Check", "Target", "Measured", "Band", ""]]
        for check in sorted(self._telling_checks(), key=lambda c: (not c.passed, not c.conclusive)):
            _, _, *values, verdict = check.cells()
            rows.append([check.name, *values, verdict.split()[0] if check.passed else FAILURE_MARK])
        return rows

    def _telling_checks(self) -> list[Check]:
        """Every failure, and for each quantity with none, the check nearest its limit."""
        families: dict[tuple[str, str], list[Check]] = {}
        for check in self.checks:
            families.setdefault((check.against, check.quantity), []).append(check)
        shown = []
        for checks in families.values():
            failed = [check for check in checks if not (check.passed and check.conclusive)]
            shown += failed or [max(checks, key=lambda check: check.strain.max())]
        return shown

    def _overview(self) -> list[list[str]]:
        """The main statistics at the bottom, hub and top rows."""
        data, rows = self._statistics.to_dict(), self._statistics.survey.key_rows
        units = {"mean": "m/s", "sigma": "m/s", "intensity": "", "length": "m"}
        keys = {f"{key}_{name}": unit for key, unit in units.items() for name in COMPONENTS}
        keys |= {"stress_uw": "m2/s2", "tke": "m2/s2", "anisotropy": "", "dissipation_u": "m2/s3"}
        keys |= {"skewness_u": "", "kurtosis_u": ""}
        table = [["Statistic", *(f"z = {data['z'][row]:.4g} m" for row in rows)]]
        for key, unit in keys.items():
            cells = ["-" if np.isnan(value) else f"{value:.4g}" for value in data[key][rows]]
            table.append([f"{key.replace('_', ' ')}{', ' * bool(unit)}{unit}", *cells])
        return table

    def _rotor_lines(self) -> list[str]:
        if not (rotor := self._statistics.rotor()):
            return []
        lines = [
            f"{rotor['diameter']:g} m; rotor-averaged speed {rotor['averaged_speed']:.4g} m/s, "
            f"with sigma {rotor['averaged_speed_sigma']:.3g} m/s"
        ]
        if rotor["rpm"]:
            lines.append(
                f"At {rotor['rpm']:g} rpm, 1 Hz damage-equivalent ranges (m = "
                f"{rotor['wohler_exponent']:g}) are {rotor['thrust_proxy_del']:.3g} of the steady "
                f"thrust and {rotor['moment_proxy_del']:.3g} of the steady blade moment. These are "
                "quasi-steady proxies for comparing fields, not loads"
            )
        return lines
