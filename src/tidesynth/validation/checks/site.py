"""Checks against a site: only what it measured, where it measured it, with its errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tidesynth.analysis.sampling import normal_score
from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.io.cases.site import resolved
from tidesynth.site.conditions import Conditions
from tidesynth.site.result import Site
from tidesynth.target.target import Target
from tidesynth.validation.checks.case import case_checks
from tidesynth.validation.checks.check import Check, risk_for
from tidesynth.validation.checks.comparison import Comparison
from tidesynth.validation.header import Header
from tidesynth.validation.measured.statistics import Statistics, ratio

# The site's spectra are fitted forms, which hold to about this.
_FORM_ERROR = 0.07
# And a fitted tensor's coherence, in phase or in quadrature, to about this.
_TENSOR_ERROR = 0.025
_LAW_ERROR = 0.001
# Standard errors, for two one-sided tests at 5 %.
_EQUIVALENCE_SCORE = 1.645


@dataclass(frozen=True, eq=False)
class SiteTarget:
    conditions: Conditions
    target: Target
    """The case that the site gives on the fields' grid, which supplies the sampling error."""

    def checks(self, statistics: Statistics, tolerance: float | None) -> Iterator[Check]:
        for check in _site_checks(self.conditions, Comparison(self.target, statistics)):
            judged_by_it = tolerance is not None and check.quantity in ("mean", "sigma")
            yield _within(check, tolerance or 0.0) if judged_by_it else check

    def notes(self, checks: Sequence[Check]) -> list[str]:
        conditions = self.conditions
        # Coherence needs no common height, but alone it would pass any mean and any sigma.
        if not any(c.against == "site" and c.quantity in ("mean", "sigma") for c in checks):
            raise InputError(
                f"site: its heights, {conditions.z[0]:g} to {conditions.z[-1]:g} m, are all "
                "outside the fields' grid, so mean and sigma cannot be judged; validate fields "
                "that reach those heights, or against the case alone"
            )
        scope = (
            f"Against the site's {conditions.tide} at {conditions.speed:g} m/s, only what it "
            f"measured is judged, between z = {conditions.z[0]:g} and {conditions.z[-1]:g} m"
        )
        if conditions.quantile:
            scope += f". Its sigma is taken at the case's quantile, {conditions.quantile:g}"
        if any(map(conditions.has_assumed_error, ("mean", "sigma_u"))):
            scope += (
                ". Its table gave no errors, so none are allowed for; --tolerance states what is "
                "acceptable"
            )
        origin, _, *warnings = self.basis()
        return [origin, scope, *warnings]

    def basis(self) -> list[str]:
        """What the site is, the tide that is compared, and where it has to be extrapolated."""
        site, reference = self.conditions.site, self.target.case.site
        more = f" and {len(site.files) - 1} more" * (len(site.files) > 1)
        origin = f"The site was fitted to {site.files[0]}{more}" if site.files else "The site"
        tides = " and ".join(dict.fromkeys(flow.tide for flow in site.classes))
        instrument = f" ({site.instrument})" if site.instrument else ""
        return [
            f"{origin}{instrument}{', and' * bool(site.files)} has the {tides}"
            + " only" * (" " not in tides),
            f"The fields are compared with its {self.conditions.tide}",
            *(reference.warnings if reference else ()),
        ]


def site_target(site: Site, tide: str | None, case: Case | None, field: Header) -> SiteTarget:
    description = site._description
    tides = list(dict.fromkeys(flow.tide for flow in description.classes))
    tide = (
        tide or (case and case.site and case.site.tide) or (tides[0] if len(tides) == 1 else None)
    )
    if tide is None:
        raise InputError("tide: the site has flood and ebb, and no case names one; give --tide")
    quantile = case.site.sigma_quantile if case and case.site else None
    keys: dict[str, Any] = {
        "grid": field.grid.model_dump(exclude_none=True),
        "time": field.clock,
        # The surface is no concern of this comparison.
        "flow": {
            "speed": field.speed,
            "depth": max(description.depth or 0, field.grid.z_top, field.grid.hub_height),
        },
        "site": {"file": description.name, "tide": tide, "sigma_quantile": quantile},
    }
    conditions = Conditions(description, tide.lower(), field.speed, field.grid.hub_height, quantile)
    if tide.lower() in tides and not conditions.shares("sigma_u"):
        # A mean profile alone. Its sampling error is that of a typical tidal flow.
        usual = {
            "intensity": 0.1,
            "length_scale": 30.0,
            "spectrum": "von-karman",
            "coherence": "none",
        }
        keys["site"]["sigma_quantile"] = None
        keys["turbulence"] = dict.fromkeys("uvw", usual)
    return SiteTarget(conditions, Target(Case.from_dict(resolved(keys, description))))


def _site_checks(conditions: Conditions, source: Comparison) -> Iterator[Check]:
    z, step = source.statistics.survey.grid.z, source.statistics.survey.grid.dz

    def column(key: str, name: str) -> Floats:
        """NaN outside the measured heights. A single height speaks for the nearest row."""
        found = conditions.choice(key)
        if found is None or found.origin == "assumed":
            return np.full(z.size, np.nan)
        if name == "error" and conditions.has_assumed_error(key):
            # A law is accepted for a table's mean if it is within this of every entry.
            return column(key, "value") * _LAW_ERROR * (key == "mean")
        if (heights := conditions.heights(key)).size == 1:
            near = np.abs(z - heights[0]) <= step / 2 + 1e-9
            return np.where(near, conditions.blend(key, name, z), np.nan)
        return conditions.blend(key, name, z, beyond=np.nan)

    def relative(key: str) -> Floats:
        value = column(key, "smooth")
        return column(key, "error") / np.where(value > 0, value, np.nan)

    for check in case_checks(source):
        name = check.component
        key = {"mean": "mean", "sigma": f"sigma_{name}", "stress": f"stress_{name}"}.get(
            check.quantity
        )
        if key and (check.quantity == "sigma" or name in ("u", "uw")):
            error = column(key, "error")
            if key == "mean" and conditions.z.size == 1:
                # The site knows no shear, so only a row at its own height can be compared.
                error = np.hypot(
                    error, np.abs(np.gradient(check.target, z) * (z - conditions.z[0]))
                )
            gain = np.ones(z.size)
            if key == "mean" and conditions.heights(key).size > 1:
                # Between measured heights the profile follows its law, not a straight line.
                gain = np.nan_to_num(ratio(check.target, column(key, "smooth")), nan=1)
            elif check.quantity == "sigma" and source.target.tensor:
                # The fields need not span the frequencies that the instrument did.
                gain = np.nan_to_num(
                    ratio(check.target, conditions.tensor_profile(key, z, 0.5)), nan=1
                )
            yield _against_site(check, gain * column(key, "value"), gain * error)
        elif check.quantity == "length scale":
            gain = column(f"length_{name}", "value") / column(f"length_{name}", "smooth")
            yield _against_site(
                check, check.target * gain, check.target * relative(f"length_{name}")
            )
        elif check.quantity == "spectrum" and conditions.choice(f"spectrum_{name}"):
            spread = np.hypot(
                np.hypot(2 * relative(f"sigma_{name}"), relative(f"length_{name}")), _FORM_ERROR
            )
            yield _against_site(check, check.target, check.target * spread[:, None])
        elif check.quantity.startswith("vertical") and source.target.tensor:
            if conditions.heights("tensor").size > 1:
                yield _against_site(check, check.target, np.array(_TENSOR_ERROR))
        elif check.quantity == "vertical coherence" and (
            fit := conditions.choice(f"coherence_{name}")
        ):
            named = {key: value for key, value in fit.parameters.items() if value > 0}
            key = "length_z" if "length_z" in named else "decay"
            share = np.nan_to_num(fit.errors.get(key, 0.0) / named.get(key, 1.0))
            root = np.clip(check.target, 1e-9, 1)
            yield _against_site(check, check.target, np.hypot(root * np.log(root) * share, 0.02))


def _within(check: Check, tolerance: float) -> Check:
    """It fails if it is surely beyond the tolerance, and is conclusive if surely within it."""
    allowed = tolerance * np.abs(check.target)
    error = (check.high - check.low) / 2 / normal_score(risk_for(2))
    doubtful = np.abs(check.measured - check.target) + _EQUIVALENCE_SCORE * error > allowed
    low, high = np.maximum(check.low - allowed, 0), check.high + allowed
    return replace(check, low=low, high=high, conclusive=not (doubtful & check.judged).any())


def _against_site(check: Check, target: Floats, error: Floats) -> Check:
    """Move the band to ``target``, and add the measurement's error to the sampling error."""
    # A site's errors mostly move together over height, so its points hardly add to the risk.
    room = normal_score(risk_for(2)) * error
    if check.quantity in ("sigma", "length scale", "spectrum"):
        # These cannot be negative, and their errors are factors.
        factor = np.exp(np.minimum(room / np.where(target > 0, target, np.inf), 50))
        spread = np.log(np.maximum(check.low, 1e-30) / np.maximum(check.target, 1e-30))
        low = target * np.exp(-np.hypot(spread, np.log(factor)))
        room = target * (factor - 1)
    else:
        low = target - np.hypot(check.target - check.low, room)
    high = target + np.hypot(check.high - check.target, room)
    return replace(check, against="site", target=target, low=low, high=high)
