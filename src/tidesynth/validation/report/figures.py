"""A case's full plots. They take seconds, so a study has them for a few cases only."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tidesynth.analysis.wavelets import Morlet
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.reporting.page import (
    BAND,
    FAILED,
    MEASURED,
    SERIES,
    TARGET,
    Page,
    add_colour_bar,
    label_profile,
    panels,
)
from tidesynth.reporting.wavelets import add_bursts
from tidesynth.validation.checks.check import Check
from tidesynth.validation.findings import Findings

_Checks = Mapping[tuple[str, str], Check]

LEGEND = (
    "Dots are measured, lines are targets, shading is the band, and red crosses are outside it."
)
# Statistic, direction, check and the axis's limits.
_COHERENCES = [
    ("coherence", "lateral", "lateral coherence", (-0.3, 1.05)),
    ("coherence", "vertical", "vertical coherence", (-0.3, 1.05)),
    ("quad_coherence", "vertical", "vertical phase", (-0.6, 0.6)),
]
# Statistic, its check, and its label.
_PROFILES = [
    ("mean_u", ("mean", "u"), "mean u, m/s"),
    *((f"sigma_{c}", ("sigma", c), f"sigma {c}, m/s") for c in COMPONENTS),
    ("tke", ("TKE", ""), "TKE, m²/s²"),
    *((f"length_{c}", ("length scale", c), f"length scale {c}, m") for c in COMPONENTS),
    ("intensity_u", ("", ""), "intensity u"),
    ("stress_uw", ("stress", "uw"), "stress u'w', m²/s²"),
    ("anisotropy", ("anisotropy", ""), "anisotropy ww / (uu + vv)"),
    ("dissipation_u", ("dissipation from", "u"), "dissipation from u, m²/s³"),
]


def add_figures(page: Page, result: Findings) -> None:
    data, survey = result._statistics.to_dict(), result._statistics.survey
    checks, of_site = (
        {(c.quantity, c.component): c for c in result.checks if c.against == target}
        for target in ("case", "site")
    )
    legend = LEGEND if result.checks else "Dots are measured."
    if of_site:
        page.heading("Profiles against the site")
        page.figure(_profiles(data, of_site), f"The lines are the site's measurements. {legend}")
    if checks or not of_site:
        page.heading("Profiles")
        page.figure(_profiles(data, checks), f"Profiles against height above the bed. {legend}")
    checks = checks or of_site
    page.heading("Spectra")
    caption = "Band means of the spectrum, times frequency. The cospectrum's area is the stress."
    page.figure(_spectra(data, checks, survey.key_rows), f"{caption} {legend}")
    page.heading("Coherence")
    caption = (
        "Co-coherence (the root, not the square), pooled over all pairs at each separation. The "
        "quad-coherence is positive where upper points lead."
    )
    page.figure(_coherence(data, checks), f"{caption} {legend}")
    if (rotor := data["rotor"]) and rotor["rpm"]:
        page.heading("What a blade sees")
        caption = f"Speed at {rotor['station']:.0%} of the radius, shear included."
        page.figure(_rotational(rotor), f"{caption} Lines mark multiples of 1P.")
    page.heading("Bursts")
    column, rows = result._slices.along[0], (survey.hub_row, abs(survey.hub_row - 1))
    first, second = (column[:, row] - column[:, row].mean() for row in rows)
    morlet = Morlet(first.size, survey.estimator.step)
    add_bursts(page, data["bursts"], morlet, first, second, survey.speed)
    page.heading("Slices")
    page.figure(_slices(result), "Total velocity at the start of the first field.")


def _draw_check(
    axes: Any,
    along: Floats,
    check: Check,
    index: Any,
    *,
    upright: bool = False,
    scale: Floats | float = 1.0,
    colour: str | None = None,
    label: str | None = None,
) -> None:
    """One line of a check. ``upright`` puts ``along`` on the vertical axis."""
    lines = check.target, check.measured, check.low, check.high
    target, measured, low, high = (values[index] * scale for values in lines)
    outside = check.strain[index] > 1

    def plot(where: Floats, values: Floats, *marks: str, **more: Any) -> None:
        axes.plot(*((values, where) if upright else (where, values)), *marks, **more)

    fill = axes.fill_betweenx if upright else axes.fill_between
    fill(along, low, high, color=colour or BAND, alpha=0.18 if colour else 0.8, linewidth=0)
    plot(along, target, color=colour or TARGET, linewidth=1)
    plot(along, measured, ".", color=colour or MEASURED, label=label)
    plot(along[outside], measured[outside], "x", color=FAILED)


def _profiles(data: dict[str, Any], checks: _Checks) -> Figure:
    figure, axes = panels(3, 4, height=2.5, sharey=True)
    for each, (key, check_key, label) in zip(axes.flat, _PROFILES, strict=True):
        if check := checks.get(check_key):
            _draw_check(each, data["z"], check, np.s_[:], upright=True)
        else:
            each.plot(data[key], data["z"], ".", color=MEASURED)
        label_profile(each, label, from_zero=not key.startswith(("mean", "stress")))
    for each in axes[:, 0]:
        each.set_ylabel("z, m")
    return figure


def _spectra(data: dict[str, Any], checks: _Checks, rows: list[int]) -> Figure:
    figure, axes = panels(len(rows) + 1, 3, height=2.0, sharex=True)
    frequency = data["frequency"]
    _draw_cospectrum(axes[0, 0], data, checks)
    for each in axes[0, 1:]:
        each.set_visible(False)
    for line, row in zip(axes[1:], reversed(rows), strict=True):
        for each, name in zip(line, COMPONENTS, strict=True):
            values = frequency * data[f"spectrum_{name}"][row]
            if check := checks.get(("spectrum", name)):
                _draw_check(each, frequency, check, row, scale=frequency)
                values = np.append(values, frequency * check.target[row])
            else:
                each.plot(frequency, values, ".-", color=MEASURED)
            each.set(xscale="log", title=f"{name} at z = {data['z'][row]:.4g} m")
            if values.min() > 0:
                each.set(yscale="log", ylim=(values.min() / 3, values.max() * 3))
        line[0].set_ylabel("f S, m²/s²")
    for each in axes[-1]:
        each.set_xlabel("frequency, Hz")
    return figure


def _coherence(data: dict[str, Any], checks: _Checks) -> Figure:
    figure, axes = panels(3, 3, height=2.4, sharex=True, sharey="row")
    for line, (key, direction, quantity, limits) in zip(axes, _COHERENCES, strict=True):
        pairs = [pair for pair in data[key] if pair["direction"] == direction]
        for each, name in zip(line, COMPONENTS, strict=True):
            for index, (pair, colour) in enumerate(zip(pairs, SERIES, strict=False)):
                label = f"{pair['separation']:.3g} m"
                if check := checks.get((quantity, name)):
                    _draw_check(each, data["frequency"], check, index, colour=colour, label=label)
                else:
                    each.plot(data["frequency"], pair[name], ".-", color=colour, label=label)
            each.set(xscale="log", ylim=limits, title=f"{name}, {quantity}")
        line[0].set_ylabel(key.replace("_", "-"))
        line[0].legend(fontsize=8)
    for each in axes[-1]:
        each.set_xlabel("frequency, Hz")
    return figure


def _draw_cospectrum(each: Any, data: dict[str, Any], checks: _Checks) -> None:
    frequency = data["frequency"]
    if check := checks.get(("cospectrum", "uw")):
        _draw_check(each, frequency, check, np.s_[:], scale=frequency)
    else:
        each.plot(frequency, frequency * data["cospectrum_uw"].mean(axis=0), ".-", color=MEASURED)
    each.set(title="cospectrum of u and w, over the grid", ylabel="f Co, m²/s²")


def _rotational(rotor: dict[str, Any]) -> Figure:
    figure, axes = panels(1, 1, height=3.4)
    each, frequency = axes[0, 0], rotor["rotational_frequency"]
    for multiple in (1, 2, 3):
        harmonic = multiple * rotor["rpm"] / 60
        each.axvline(harmonic, color=BAND)
        each.annotate(f" {multiple}P", (harmonic, 0.94), xycoords=("data", "axes fraction"))
    each.plot(frequency, rotor["rotational_spectrum"], color=MEASURED, label="on a blade")
    each.plot(frequency, rotor["fixed_spectrum"], color=SERIES[1], label="at a fixed point")
    each.set(xscale="log", xlabel="frequency, Hz", ylabel="S, m²/s")
    if rotor["fixed_spectrum"].min() > 0:
        each.set_yscale("log")
    each.legend()
    return figure


def _slices(result: Findings) -> Figure:
    survey, slices = result._statistics.survey, result._slices
    figure, axes = panels(3, 3, height=2.4, width_ratios=[1, 1.7, 1.7])
    figure.subplots_adjust(left=0.06, right=0.9, wspace=0.72)
    y, z = survey.grid.y, survey.grid.z
    time = np.arange(slices.along.shape[1]) * survey.estimator.step
    for index, (line, name) in enumerate(zip(axes, COMPONENTS, strict=True)):
        cuts = [
            (y, z, slices.across[index], "y, m", "z, m", "from upstream, t = 0"),
            (time, z, slices.along[index].T, "t, s", "z, m", "middle column"),
            (time, y, slices.level[index].T, "t, s", "y, m", "hub row"),
        ]
        low, high = np.percentile(slices.along[index], [0.5, 99.5])
        for each, (across, up, values, x_label, y_label, title) in zip(line, cuts, strict=True):
            mesh = each.pcolormesh(across, up, values, vmin=low, vmax=high, shading="nearest")
            each.set(xlabel=x_label, ylabel=y_label, title=f"{name}, {title}")
            each.grid(False)
            add_colour_bar(each, mesh, f"{name}, m/s", extend="both")
        line[0].invert_xaxis()  # y is to the left
    return figure
