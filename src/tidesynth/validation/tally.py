"""The fields of one case: measured as they come, and then judged."""

from bisect import bisect
from dataclasses import dataclass, field, replace

import numpy as np

from tidesynth.case.advice import LIKE_TURBSIM
from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.site.result import Site
from tidesynth.validation.checks.case import case_checks
from tidesynth.validation.checks.causes import likely_causes, turbsims_cause
from tidesynth.validation.checks.check import Check, risk_shared_by
from tidesynth.validation.checks.comparison import Comparison
from tidesynth.validation.checks.each_field import KEPT, at_most, each_field_checks
from tidesynth.validation.checks.effect_causes import effect_causes
from tidesynth.validation.checks.events import check_events, faint_notes, searches
from tidesynth.validation.checks.means import check_point_means
from tidesynth.validation.checks.omitted import omitted_notes
from tidesynth.validation.checks.site import SiteTarget, site_target
from tidesynth.validation.findings import FieldRecord
from tidesynth.validation.measured.statistics import Statistics
from tidesynth.validation.measured.survey import Sums
from tidesynth.validation.measurement import Measurement
from tidesynth.validation.repeats import Repeats
from tidesynth.validation.result import Validation
from tidesynth.validation.setting import Setting

_MOST_NAMED = 5


@dataclass(frozen=True, kw_only=True)
class Request:
    case: Case | None = None
    site: Site | None = None
    tide: str | None = None
    tolerance: float | None = None
    allow_other_grid: bool = False

    def __post_init__(self) -> None:
        if self.tolerance is not None and (self.site is None or not 0 < self.tolerance < 1):
            raise InputError("tolerance: give it with a site, as a share such as 0.05 for 5 %")


@dataclass(eq=False)
class Tally:
    request: Request
    records: list[FieldRecord] = field(default_factory=list)
    _first: Measurement | None = None
    _site: SiteTarget | None = None
    _totals: Sums = field(default_factory=dict)
    _repeats: Repeats = field(default_factory=Repeats)
    _unwritten: int = 0
    _places: list[int] = field(default_factory=list)

    def add(self, found: Measurement, place: int = 0) -> None:
        """Fields are listed in order of ``place``, and then as they came."""
        request, header, listed = self.request, found.setting.header, found.listed
        if not self._first:
            self._first = replace(found, sums={})
            if request.site:
                self._site = site_target(request.site, request.tide, found.setting.case, header)
        first = self._first.setting
        first.header.check_same_grid(header)
        if request.case is None and not listed:
            first.header.check_same_case(header, first.case)
        projections = found.sums["projections"]
        if projections.shape != self._totals.get("projections", projections).shape:
            raise InputError(
                f"{header.name}: has another length or other events than {first.header.name}; "
                "validate them separately"
            )
        # A repeat is judged alone like any other, but it is no new sample.
        if not (repeats := self._repeats.earlier(header.name, found.signature)):
            self._totals = {k: self._totals.get(k, 0.0) + value for k, value in found.sums.items()}
        self._unwritten += found.unwritten
        index = bisect(self._places, place)
        self._places.insert(index, place)
        self.records.insert(
            index,
            FieldRecord(
                name=header.name,
                seed=found.seed,
                sha256=next(iter(found.checksums.values()), None),
                companions=dict(list(found.checksums.items())[1:]),
                as_listed=listed.checksums.items() <= found.checksums.items() if listed else None,
                repeats=repeats,
                sums={key: found.sums[key].astype(np.float32) for key in KEPT},
            ),
        )

    def judge(self, cases: int = 1) -> Validation:
        """As one of so many ``cases``, which share the risk of a false alarm."""
        if not self._first:
            raise InputError(
                "fields: none given; name .bts, .wnd, .hawc or .zarr files, or a folder"
            )
        with risk_shared_by(cases):
            return self._judge(self._first)

    def _judge(self, first: Measurement) -> Validation:
        setting, site = first.setting, self._site
        records, notes, causes = self.records, self._notes(first), list[str]()
        names = [record.name for record in records if not record.repeats]
        means = {key: total / len(names) for key, total in self._totals.items()}
        statistics, checks = Statistics(setting.survey, means, len(names)), list[Check]()
        if target := setting.target or (site and site.target):
            source = Comparison(target, statistics, bool(setting.case and setting.case.constraints))
            alone = list(each_field_checks(source, [record.sums for record in records]))
            if setting.target:
                checks = [check for check in case_checks(source) if check.judged.any()]
                timed = searches(source)
                checks += check_point_means(source, setting.is_on_own_clock)
                checks += check_events(timed, [record.sums for record in records])
                causes = list(effect_causes(source, checks, timed))
                causes += turbsims_cause(source, checks) or likely_causes(
                    source, checks, after_effects=bool(causes)
                )
                notes += [*faint_notes(timed), *omitted_notes(source, checks + alone)]
            # A site's levels have errors of their own, so only a case judges those of one field.
            checks += [check for check in alone if setting.target or not check.component]
            checks += self._identity_checks(setting, causes)
            causes += self._odd_ones(checks)
        if site:
            of_site = site.checks(statistics, self.request.tolerance)
            checks += [check for check in of_site if check.judged.any()]
            notes += site.notes(checks)
        return Validation(
            case=setting.case,
            fields=tuple(names),
            checks=tuple(checks),
            causes=tuple(causes),
            notes=tuple(notes),
            _records=tuple(records),
            _statistics=statistics.condensed(),
            _outline=setting.header.outline,
            _slices=first.slices,
            _site_basis=tuple(site.basis()) if site else (),
        )

    def _notes(self, first: Measurement) -> list[str]:
        notes, listed = list(first.setting.notes), first.listed
        if listed and first.setting.case and not self.request.case:
            copy = listed.folder / "cases" / f"{listed.case_name}.toml"
            notes.append(f"The case is from the batch's manifest; {copy} is a copy")
        if first.setting.case and first.setting.case.synthesis.like_turbsim:
            notes.append(f"The fields are judged against the model. {LIKE_TURBSIM}")
        if self._unwritten:
            notes.append(
                f"{self._unwritten} field(s) were measured as they were made, before they were "
                "written; tidesynth validate measures the files"
            )
        if repeated := [record for record in self.records if record.repeats]:
            notes.append(
                f"{len(repeated)} repeated field(s) are not pooled; for one, {repeated[0].name} is "
                f"a copy of {repeated[0].repeats}, or shares its phases"
            )
        return notes

    def _identity_checks(self, setting: Setting, causes: list[str]) -> list[Check]:
        """Whether these are the files that the case, and any manifest, describe."""
        checks = []
        if setting.case and not self.request.allow_other_grid:
            differences = setting.header.differences(setting.case)
            checks.append(at_most("grid and clock", np.full(len(self.records), len(differences))))
            if differences:
                unlike = ", and ".join(differences)
                causes.append(f"the fields' {unlike}; --allow-other-grid accepts that")
        if any(record.as_listed is not None for record in self.records):
            altered = [record.as_listed is False for record in self.records]
            checks.append(at_most("manifest's checksum", np.array(altered)))
        return checks

    def _odd_ones(self, checks: list[Check]) -> list[str]:
        said = []
        for check in checks:
            if "field" in check.axes and not check.passed and check.quantity != "grid and clock":
                odd = [self.records[n].name for n in np.flatnonzero(check.strain > 1)]
                if check.component and len(odd) > len(self.records) / 2 and _pooled_fails(checks):
                    continue  # they are not the odd ones, and the pooled checks say more
                more = f" and {len(odd) - _MOST_NAMED} more" * (len(odd) > _MOST_NAMED)
                said.append(f"{check.name} fails in {', '.join(odd[:_MOST_NAMED])}{more}")
        return said


def _pooled_fails(checks: list[Check]) -> bool:
    return any(not check.passed and "field" not in check.axes for check in checks)
