"""What a fit found, as data and as text."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tidesynth.reporting.plain import labelled, span, text_table
from tidesynth.site.description import Choice, FlowClass, Series, SiteDescription
from tidesynth.site.equations import equation_of
from tidesynth.site.fitting.classes import Evidence
from tidesynth.site.provenance import Provenance
from tidesynth.site.quantiles import EXTREME_QUANTILE, NORMAL_QUANTILE, sigma_ratio


@dataclass(frozen=True, eq=False)
class SiteFindings:
    """What ``Site`` and its report share."""

    _description: SiteDescription = field(repr=False)
    _evidence: Sequence[Evidence | None] = field(default=(), repr=False)
    _provenance: Provenance | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Export every value, in SI units and degrees.

        Returns
        -------
        dict
            Plain data for JSON. ``"classes"`` has an entry for each tide and speed, whose lists
            run along its ``"z"``. What could not be measured is ``None``.
        """
        return self._description.to_dict()

    def overview(self) -> list[list[str]]:
        """Tabulate the classes, with medians over height.

        Returns
        -------
        list of list of str
            The headings, and then a row for each class.
        """
        rows = [_overview_of(flow) for flow in self._description.classes]
        return [list(rows[0]), *(list(row.values()) for row in rows)]

    def remarks(self) -> list[tuple[str, str]]:
        """Say what was dropped, fitted across speeds, assumed and not measured.

        Returns
        -------
        list of (str, str)
            A label, such as ``"Assumed"``, and a sentence.
        """
        site = self._description
        found = []
        if site.dropped:
            found.append(("Dropped", dropped_text(site.dropped)))
        peaks = [
            f"{t.peak_speed:.2f} m/s on the {n}" for n, t in site.tides.items() if t.peak_speed > 0
        ]
        if len(site.classes) > 1 and peaks:
            found.append(("Peak", f"{' and '.join(peaks)}, averaged over the measured heights"))
        found += _design_remarks(site)
        for name, tide in site.tides.items():
            if tide.tke:
                power = f"{tide.tke.p:.2f} (+/- {tide.tke.p_error:.2f})"
                found.append(("TKE", f"On the {name} it grows as U^{power}"))
        found += [("Assumed", text) for text in site.assumed]
        if any(flow.sigma_u and not (flow.tensor and flow.tensor.chosen) for flow in site.classes):
            unmeasured = (
                "Lateral coherence cannot be measured on one vertical line. In a class with no "
                "tensor it follows the vertical, and any value shown as - is borrowed"
            )
            found.append(("Assumed", unmeasured))
        found += [("Note", text) for text in site.notes]
        sharing: dict[str, list[str]] = {}
        for flow in site.classes:
            for note in flow.notes:
                sharing.setdefault(note, []).append(title_of(flow))
        for note, titles in sharing.items():
            which = ", ".join(titles) if len(titles) < 5 else f"{len(titles)} classes"
            which = "" if len(titles) == len(site.classes) else f" ({which})"
            found.append(("Note", note + which))
        return found

    def __str__(self) -> str:
        site = self._description
        windows = f"; windows of {site.window:g} s" if site.window else ""
        source = labelled("Source", site.instrument + windows)
        remarks = [labelled(*remark) for remark in self.remarks()]
        lines = [source, "", *text_table(self.overview()), ""]
        for caption, rows in tensor_tables(site):
            lines += [textwrap.fill(caption, 100), *text_table(rows), ""]
        return "\n".join(lines + remarks)


def _design_remarks(site: SiteDescription) -> Iterator[tuple[str, str]]:
    """What load cases take from the site."""
    years = {name: tide.year for name, tide in site.tides.items() if tide.year}
    for method in dict.fromkeys(year.method for year in years.values() if year.method):
        yield "Year", f"The hours a year are from {method}"
    springs = [
        f"{year.mean_spring:.2f} and {year.peak_spring:.2f} m/s on the {name}"
        for name, year in years.items()
        if year.peak_spring > 0
    ]
    if springs:
        yield "Springs", f"Mean and peak: {'; '.join(springs)}"
    if found := [flow.sigma_quantiles for flow in site.classes if flow.sigma_quantiles]:
        normal, extreme = (
            span(*np.percentile([round(sigma_ratio(each, share), 2) for each in found], [0, 100]))
            for share in (NORMAL_QUANTILE, EXTREME_QUANTILE)
        )
        yield "Sigma", f"Normal turbulence is {normal} times the typical, and extreme {extreme}"


def dropped_text(shares: Mapping[str, float]) -> str:
    return ", ".join(f"{float(f'{100 * share:.2g}'):g} % {why}" for why, share in shares.items())


def tensor_tables(site: SiteDescription) -> Iterator[tuple[str, list[list[str]]]]:
    """The fitted tensors and the load ranges, each with a caption."""
    rows = [["Class", "L, m", "Gamma", "Alpha eps^(2/3)", "Misfit", "Fields use"]]
    for flow in site.classes:
        if tensor := flow.tensor:
            cells = [
                f"{tensor.parameters.get(key, np.nan):.3g} +/- {tensor.errors.get(key, np.nan):.2g}"
                for key in ("length_scale", "gamma", "alpha_epsilon")
            ]
            used = tensor.model if tensor.chosen else "separate models"
            rows.append([title_of(flow), *cells, _shown(tensor.misfit, ".0%"), used])
    if rows[1:]:
        yield "Mann's tensor, fitted to the beams; at the middle height:", rows
    rows = [
        [title_of(flow), *(f"{low:.2f} to {high:.2f}" for _, (low, high) in flow.loads)]
        for flow in site.classes
        if flow.loads
    ]
    if rows and (rotor := site.rotor):
        caption = (
            f"Fatigue ranges (m = {rotor.wohler_exponent:g}) that the record allows on a "
            f"{rotor.diameter:g} m rotor at {rotor.hub_height:g} m, over those in the fields:"
        )
        yield caption, [["Class", "Thrust", "Tilt moment", "Yaw moment", "Blade moment"], *rows]


def _overview_of(flow: FlowClass) -> dict[str, str]:
    decay = flow.coherence_u.parameters.get("decay", np.nan) if flow.coherence_u else np.nan
    sigmas = (_median(series, ".3f") for series in (flow.sigma_u, flow.sigma_v, flow.sigma_w))
    return {
        "Tide": flow.tide,
        "m/s": f"{flow.speed:.2f}",
        "Windows": str(flow.windows or "-"),
        "Hours": _shown(flow.hours, ".0f" if flow.hours > 10 else ".2g"),
        "Towards": _shown(flow.direction, ".0f"),
        "z, m": span(flow.z[0], flow.z[-1], "-"),
        "Profile": flow.mean.model if len(flow.z) > 1 else "-",
        "Shear": _shown(flow.shear_exponent, ".3f"),
        "Sigma u/v/w": " ".join(sigmas),
        "L u, m": _median(flow.length_u, ".3g"),
        "Spectrum": flow.spectrum_u.model if flow.spectrum_u else "-",
        "Decay": _shown(decay, ".1f"),
    }


def title_of(flow: FlowClass) -> str:
    return f"{flow.tide} {flow.speed:.2f} m/s"


def fit_rows(flow: FlowClass) -> list[list[str]]:
    """Each fit of a class, with its runners-up."""
    rows = [
        ["Quantity", "Origin", "Best model", "Equation", "Parameters", "Runners-up (AIC worse by)"]
    ]
    for key, part in flow:
        if isinstance(part, Choice):
            values = (
                f"{name} {value:.3g}"
                + (f" ± {part.errors[name]:.2g}" if name in part.errors else "")
                for name, value in part.parameters.items()
            )
            rivals = (f"{name} {score:.1f}" for name, score in part.runners_up.items())
            rows.append(
                [
                    key,
                    part.origin,
                    part.model,
                    equation_of(key, part),
                    ", ".join(values),
                    ", ".join(rivals),
                ]
            )
    return rows


def _shown(value: float, form: str) -> str:
    return "-" if np.isnan(value) else format(value, form)


def _median(series: Series | None, form: str) -> str:
    if series is None:
        return "-"
    return format(np.nanmedian(series.value), form) + "*" * (series.origin == "assumed")
