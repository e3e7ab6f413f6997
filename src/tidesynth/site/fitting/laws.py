"""What holds across the speed bins of one tide."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.site.description import FlowClass, StationarySpectrum, TkeFit, numbers
from tidesynth.site.fitting.classes import Evidence
from tidesynth.site.fitting.component import SLOPES, TIME_SCALES, filipot_coefficients

_POWERS = np.arange(0.5, 4.01, 0.02)
_FEWEST_SPEEDS = 3


def tke_of(flow: FlowClass, z: Floats) -> tuple[Floats, Floats]:
    """TKE and its error at ``z``; NaN unless all three sigmas were measured there."""
    parts = (flow.sigma_u, flow.sigma_v, flow.sigma_w)
    columns = np.full((2, 3, z.size), np.nan)
    for index, series in enumerate(parts):
        if series:
            for place, column in enumerate((series.value, series.error)):
                columns[place, index, np.isin(z, flow.z)] = np.array(column)[np.isin(flow.z, z)]
    sigma, error = columns
    return (sigma**2).sum(axis=0) / 2, np.sqrt(((sigma * error) ** 2).sum(axis=0))


def fit_tke(classes: Sequence[FlowClass]) -> TkeFit | None:
    """TKE = a(z) U^p + k0(z) with one p for all heights (Calvino et al. 2023, equation 7)."""
    z = np.unique(np.concatenate([flow.z for flow in classes]))
    tke, error = np.moveaxis(np.array([tke_of(flow, z) for flow in classes]), 1, 0)
    known, speed = np.isfinite(tke) & (error > 0), np.array([flow.speed for flow in classes])
    heights = np.flatnonzero(known.sum(axis=0) >= _FEWEST_SPEEDS)
    if not heights.size:
        return None

    weights = np.where(known, 1 / np.where(known, error, 1) ** 2, 0)[:, heights]
    a, k0, squares = _lines(speed ** _POWERS[:, None], np.where(known, tke, 0)[:, heights], weights)
    # Heights share their eddies, so they count as at most four.
    misfit = squares.mean(axis=1) * min(heights.size, 4)
    best, plausible = misfit.argmin(), _POWERS[misfit <= misfit.min() + 1]
    power, a, k0 = _POWERS[best], a[best], k0[best]
    p, p_error = numbers([power, max(np.ptp(plausible) / 2, 0.02)])
    return TkeFit(p=p, p_error=p_error, z=numbers(z[heights]), a=numbers(a), k0=numbers(k0))


def _lines(x: Floats, y: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """(power, height): a and k0 of y = a x + k0, neither negative, and the weighted squares left.

    ``x`` is (power, class), and the others are (class, height) and not negative.
    """
    count, of_x, of_xx = weights.sum(axis=0), x @ weights, x**2 @ weights
    of_y, of_xy = (weights * y).sum(axis=0), x @ (weights * y)
    determinant = count * of_xx - of_x**2
    a, k0 = count * of_xy - of_x * of_y, of_xx * of_y - of_x * of_xy
    inside = (a > 0) & (k0 > 0) & (determinant > 1e-12 * count * of_xx)
    determinant, sloping = np.where(inside, determinant, 1), of_xy**2 / of_xx > of_y**2 / count
    a = np.where(inside, a / determinant, sloping * of_xy / of_xx)
    k0 = np.where(inside, k0 / determinant, ~sloping * of_y / count)
    return a, k0, (weights * y**2).sum(axis=0) - a * of_xy - k0 * of_y


def stationarise(evidence: Sequence[Evidence], component: str) -> StationarySpectrum | None:
    """Filipot's spectrum for a whole tide: each speed's is divided by its variance, then pooled."""
    having = [each for each in evidence if component in each.components]
    usable = [each for each in having if len(each.components[component].speed) == each.z.size]
    if not usable:
        return None
    z = usable[0].z
    for each in usable:
        z = np.intersect1d(z, each.z[each.components[component].significant])
    if not z.size:
        return None
    sums = defaultdict[str, Any](float)
    for each in usable:
        fit, rows = each.components[component], np.intersect1d(z, each.z, return_indices=True)[2]
        variance, shapes = (fit.seen_variance * fit.gain)[rows, None], fit.shapes[rows]
        sums["spectrum"] += shapes * (fit.spectrum[rows] / variance)
        sums["scatter"] += shapes * (fit.scatter[rows] / variance)
        sums["averaging"] += shapes * fit.averaging[rows]
        sums["shapes"] += shapes
    shapes = sums.pop("shapes")
    pooled = replace(fit, shapes=shapes, **{key: total / shapes for key, total in sums.items()})
    fits = [pooled.fit("filipot", slope) for slope in SLOPES]
    best, rows = np.argmin([fit.deviance for fit in fits], axis=0), np.arange(z.size)
    time_scale = np.array([fit.value(TIME_SCALES) for fit in fits])[best, rows]
    n = np.array(SLOPES)[best]
    a, b = filipot_coefficients(time_scale, n)
    return StationarySpectrum(z=numbers(z), a=numbers(a), b=numbers(b), n=numbers(n))
