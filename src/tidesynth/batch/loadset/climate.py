"""What a load set takes from its site or its own tables: tides, speeds, hours and seas."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.batch.loadset.keys import LoadCase, Sea, StudyFile
from tidesynth.errors import InputError
from tidesynth.io.cases.site import measured_speeds, site_at_hub
from tidesynth.schema.base import fold_key, fold_name, suggest
from tidesynth.schema.keys import apply_changes, dotted_keys
from tidesynth.site.description import HOURS_A_YEAR, SiteDescription
from tidesynth.site.occurrence import Occurrence, bin_edges, occurrence_at

TIDES = ("flood", "ebb")
# Rounding, and a leap year.
_LONGEST_YEAR = 1.01 * HOURS_A_YEAR
# Shares or per cent add up to no more than this.
_FEWEST_HOURS = 101.0


@dataclass(eq=False)
class Climate:
    study: StudyFile
    base: Mapping[str, Any]
    path: Path
    """The study's file."""
    source: Path
    """The base's."""
    remarks: list[tuple[str, str]] = field(default_factory=list)

    @cached_property
    def site(self) -> tuple[SiteDescription, float] | None:
        """With the hub height."""
        has_site = "site" in map(fold_key, self.base)
        return site_at_hub(self.base, self.source.parent) if has_site else None

    def tides(self, load_case: LoadCase) -> list[str]:
        if asked := load_case.tides or self.study.tides or (not self.site and TIDES):
            return list(dict.fromkeys(asked))
        assert self.site
        found = [tide for tide in TIDES if any(f.tide == tide for f in self.site[0].classes)]
        if len(found) == 1:
            (other,) = set(TIDES) - set(found)
            said = (
                f"The site has only the {found[0]}, so the {other} and its hours are left out. To "
                f'give it the {found[0]}\'s flow, add tides = ["flood", "ebb"] and '
                f'{other}.set = {{ "site.tide" = "{found[0]}" }}'
            )
            self.remarks.append(("Warning", said))
        return found

    def speeds(self, load_case: LoadCase, tide: str) -> tuple[Floats, Floats]:
        """The hub speeds, rising, and the edges of the bins that they stand for."""
        asked, turbine = load_case.speeds, self.study.turbine
        if asked in ("peak-spring", "mean-spring"):
            speeds = np.array([self._spring(fold_key(asked), tide)])
        else:
            speeds = np.unique(self._operating(tide) if asked == "operating" else asked)
        edges = bin_edges(speeds)
        if load_case.state == "operating":
            edges = np.clip(edges, turbine.cut_in or 0, turbine.cut_out or np.inf)
            if asked == "operating":
                edges[[0, -1]] = turbine.cut_in or edges[0], turbine.cut_out or edges[-1]
        return speeds, edges

    def _operating(self, tide: str) -> Any:
        study, turbine = self.study, self.study.turbine
        if study.speeds == "measured":
            keys = apply_changes(self.base, {"site.tide": self._measured_on(tide)})
            return measured_speeds(keys, self.source.parent)
        if study.speeds:
            return study.speeds
        if not (turbine.cut_in and turbine.cut_out):
            raise InputError(
                "turbine: give cut_in and cut_out, in m/s at the hub, or list the study's speeds"
            )
        # No sliver of a step is left before cut-out.
        below = np.arange(
            turbine.cut_in, turbine.cut_out - turbine.speed_step / 4, turbine.speed_step
        )
        return np.round([turbine.cut_in, *below, turbine.cut_out], 6)

    def _spring(self, key: str, tide: str) -> float:
        if stated := getattr(getattr(self.study, tide), key):
            return stated
        if not (speed := getattr(self._of_site(tide), key, np.nan)) > 0:
            why = "; a site gives it only from a record of 14 days or more" * bool(self.site)
            raise InputError(f"{tide}.{key}: missing; give that speed at the hub in m/s{why}")
        return round(float(speed), 2)

    def occurrence(self, tide: str) -> Occurrence | None:
        if not self.study.hours:
            return self._of_site(tide)
        if tide not in self._table:
            raise InputError(f"hours: has none for the {tide}; add them, or leave out that tide")
        return self._table[tide]

    def occurrences(self) -> list[Occurrence]:
        """Of every tide that has hours, whether or not a load case is on it."""
        found = self._table.values() if self.study.hours else map(self._of_site, TIDES)
        return list(filter(None, found))

    def _of_site(self, tide: str) -> Occurrence | None:
        return occurrence_at(self.site[0], tide, self.site[1]) if self.site else None

    def _measured_on(self, tide: str) -> str:
        return dict(dotted_keys(getattr(self.study, tide).set)).get("site.tide", tide)

    @cached_property
    def _table(self) -> dict[str, Occurrence]:
        given = self.study.hours
        assert given is not None
        columns = {
            tide: (np.array(given.speed), np.array(getattr(given, tide)))
            for tide in TIDES
            if getattr(given, tide)
        }
        if given.file:
            from tidesynth.io.measurements.tables.hours import read_hours

            try:
                columns = read_hours(self.path.parent / given.file.replace("\\", "/"))
            except InputError as error:
                raise InputError(f"hours: {error}") from None
        if both := columns.get("both"):
            self.remarks.append(("Assumed", "The table's hours are half flood and half ebb"))
            columns = dict.fromkeys(TIDES, (both[0], both[1] / 2))
        total = sum(hours.sum() for _, hours in columns.values())
        if not _FEWEST_HOURS < total <= _LONGEST_YEAR:
            raise InputError(
                f"hours: add up to {total:g}; give the hours in one year, which has "
                f"{HOURS_A_YEAR:g}, not shares or a lifetime's"
            )
        for tide, (speeds, _) in columns.items():
            if np.unique(speeds).size < speeds.size or speeds.max() > 20:
                raise InputError(f"hours: give each speed of the {tide} once, in m/s")
        return {tide: Occurrence.about(*column) for tide, column in columns.items()}

    def seas(self, name: str) -> list[tuple[Sea, float]]:
        """The sea states of this name, each with its share of the time."""
        known = {fold_name(key): seas for key, seas in self.study.sea_states.items() if seas}
        known.setdefault("calm", (Sea(height=0),))
        if (name := fold_name(name)) == "cut-out" and name not in known and "operating" in known:
            self.remarks.append(("Assumed", "The cut-out sea is the highest operating one"))
            return [(max(known["operating"], key=lambda sea: sea.height), 1.0)]
        if name not in known:
            hint = f" (or {suggest(name, known)})" * (len(known) > 1)
            raise InputError(
                f"sea_states.{name}: missing; give its height and period, or height = 0 for calm "
                f"water{hint}"
            )
        shares = [sea.share for sea in known[name]]
        if any(shares) and not all(shares):
            raise InputError(f"sea_states.{name}: give every entry a share of the time, or none")
        weights = np.array([share or 1.0 for share in shares])
        return list(zip(known[name], weights / weights.sum(), strict=True))
