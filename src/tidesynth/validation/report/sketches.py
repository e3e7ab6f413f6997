"""The light plots that every case has, and those of a whole study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.reporting.page import MEASURED, SERIES
from tidesynth.reporting.sketch import Sketch, Trace
from tidesynth.validation.checks.check import Check
from tidesynth.validation.findings import Findings
from tidesynth.validation.report.tables import family_of

_COLOURS = dict(zip(COMPONENTS, SERIES, strict=False))
_AXIS_LABELS = {"z": "z, m", "frequency": "frequency, Hz", "field": "field"}
_MOST_FAILURES_DRAWN = 4


def main_sketches(result: Findings, against: str) -> Iterator[Sketch]:
    """Mean, sigmas, spectra and coherence. A site has only those that it measured."""
    checks = {(c.quantity, c.component): c for c in result.checks if c.against == against}
    statistics, survey = result._statistics, result._statistics.survey
    z, frequency = survey.grid.z, survey.bands.centres

    def traces(quantity: str, along: Floats, measured: Sequence[Floats], index: Any) -> list[Trace]:
        found = []
        for name, values in zip(COMPONENTS, measured, strict=False):
            if check := checks.get((quantity, name)):
                found.append(replace(_trace(check, along, index), label=name))
            elif against == "case":
                found.append(_unjudged(along, values, name))
        return found

    whose, row = "site: " * (against == "site"), survey.hub_row
    if spectrum := checks.get(("spectrum", "u")):
        row = _judged_row(spectrum, row)
    for quantity, values in (("mean", statistics.means["mean"][:1]), ("sigma", statistics.sigma)):
        lines = traces(quantity, z, list(values), np.s_[:])
        yield _sketch(f"{whose}{quantity}", lines, "z", "m/s")
    lines = traces("spectrum", frequency, list(statistics.spectrum[:, row]), row)
    yield _sketch(f"{whose}spectra at z = {z[row]:.3g} m", lines, "frequency", "m²/s", log=True)
    if pair := next((pair for pair in survey.separations if pair.kind == "vertical"), None):
        measured = [statistics.coherence(index, pair) for index in range(3)]
        lines = traces("vertical coherence", frequency, measured, 0)
        title = f"{whose}coherence, Δz {pair.metres:.3g} m"
        yield _sketch(title, lines, "frequency", "co-coherence")


def failure_sketches(result: Findings) -> Iterator[Sketch]:
    """The worst failure in each of a few families, through its worst point."""
    worst: dict[str, Check] = {}
    for check in sorted(result.checks, key=lambda check: -check.strain.max()):
        if check.axes and not check.passed and family_of(check) != "Files":
            worst.setdefault(family_of(check), check)
    for check in list(worst.values())[:_MOST_FAILURES_DRAWN]:
        axis, index = list(check.axes)[-1], check.worst[:-1]
        places = check.where(check.worst).split(", ")[: len(index)]
        title = ", ".join([check.name, *places])
        trace = replace(_trace(check, check.axes[axis], index), colour=MEASURED)
        log = check.quantity.startswith("spectrum")
        yield _sketch(title, [trace], axis, check.unit, log=log)


def study_sketches(cases: Sequence[Findings]) -> Iterator[Sketch]:
    """How far each case's mean and sigmas are from their targets, at the hub's row."""
    for key in (("mean", "u"), *(("sigma", name) for name in COMPONENTS)):
        misses, outside = np.full((4, len(cases)), np.nan), np.zeros(len(cases), dtype=bool)
        for number, case in enumerate(cases):
            if check := next((c for c in case.checks if (c.quantity, c.component) == key), None):
                row = _judged_row(check, case._statistics.survey.hub_row)
                if check.target[row] > 0:
                    values = np.array([check.measured, check.target, check.low, check.high])
                    misses[:, number] = 100 * (values[:, row] / check.target[row] - 1)
                    outside[number] = check.strain[row] > 1
        if not np.isnan(misses).all():
            measured, target, low, high = misses
            trace = Trace(
                along=np.arange(1.0, len(cases) + 1),
                measured=measured,
                target=target,
                low=low,
                high=high,
                outside=outside,
                colour=MEASURED,
            )
            yield Sketch(
                title=f"{' '.join(key)} at the hub's row",
                traces=[trace],
                along_label="case",
                value_label="% from target",
                counted=True,
            )


def _judged_row(check: Check, hub_row: int) -> int:
    """The nearest to the hub's, since a site may not have measured there."""
    rows = np.flatnonzero(check.judged.reshape(len(check.judged), -1).any(axis=1))
    return int(rows[np.abs(rows - hub_row).argmin()])


def _sketch(title: str, traces: list[Trace], axis: str, unit: str, log: bool = False) -> Sketch:
    return Sketch(
        title=title,
        traces=traces,
        along_label=_AXIS_LABELS.get(axis, axis),
        value_label=unit,
        upright=axis == "z",
        log_along=axis == "frequency",
        log_values=log,
        counted=axis in ("field", "event"),
    )


def _trace(check: Check, along: Floats, index: Any) -> Trace:
    return Trace(
        along=along,
        measured=check.measured[index],
        target=check.target[index],
        low=check.low[index],
        high=check.high[index],
        outside=check.strain[index] > 1,
        colour=_COLOURS.get(check.component, MEASURED),
    )


def _unjudged(along: Floats, measured: Floats, name: str) -> Trace:
    absent = np.full(along.size, np.nan)
    return Trace(
        along=along,
        measured=measured,
        target=absent,
        low=absent,
        high=absent,
        outside=np.zeros(along.size, dtype=bool),
        colour=_COLOURS[name],
        label=name,
    )
