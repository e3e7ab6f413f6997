"""A mean year of the tide, from a record of a fortnight or more, by harmonic analysis."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.site.description import HOURS_A_YEAR, Year, numbers
from tidesynth.site.fitting.tides import Tides

SHORTEST_FOR_A_YEAR = 14 * 24.0
"""Hours: one cycle of springs and neaps, less a little."""

_DAY = 86400.0
_SPRINGS_APART = 14.765
_NODAL_DAYS = 6798.4
# Springs come back to the Moon's perigee after so many.
_CYCLES = 28
# A clock that reads earlier than 1980 counts from the start of the record.
_FIRST_DATED_DAY = 3652.0
# Only the smallest satellites of the constituents depend on it.
_LATITUDE = 50.0
_RAYLEIGH = 0.9
_LEAST_EXPLAINED = 0.8
# Cycles a sample.
_FASTEST = 0.45
# No year's peak is this far above a fortnight's.
_LARGEST_GROWTH = 1.6
_SPEED_STEP = 0.02
_SAMPLES_AT_ONCE, _MOST_FITTED = 4000, 20_000
# A constituent, its neighbour, their ratio in the equilibrium tide, and the days that part them.
_INFERRED = (("N2", "M2", 0.1915, 27.6), ("K2", "S2", 0.272, 182.6), ("P1", "K1", 0.331, 182.6))


@dataclass(frozen=True, eq=False)
class TidalYear:
    """Speeds, positive on the flood, that are equally likely unless ``weights`` says otherwise."""

    speed: Floats
    weights: Floats
    springs: Floats
    """The astronomical tide over whole cycles of springs and neaps, a row for each."""
    method: str

    def hours_between(self, tide: str, edges: Any) -> Floats:
        counts = np.histogram(_sign(tide) * self.speed, edges, weights=self.weights)[0]
        return counts / self.weights.sum() * HOURS_A_YEAR

    def on(self, tide: str) -> Year:
        sign = _sign(tide)
        bins = max(1, int((sign * self.speed).max() / _SPEED_STEP) + 1)
        return Year(
            method=self.method,
            step=_SPEED_STEP,
            hours=numbers(self.hours_between(tide, _SPEED_STEP * np.arange(bins + 1))),
            peak_spring=numbers((sign * self.springs).max())[0],
            mean_spring=numbers((sign * self.springs).max(axis=1).mean())[0],
        )


def tidal_year(tides: Tides) -> TidalYear | None:
    """``None`` if the record is too short."""
    log = tides.log
    if (covered := log.hours.sum()) < SHORTEST_FOR_A_YEAR:
        return None
    days, signed = (log.start + log.end) / 2 / _DAY, np.where(tides.flooding, 1, -1) * log.speed
    kept = np.flatnonzero(log.samples >= np.median(log.samples) / 2)
    kept = kept[:: kept.size // _MOST_FITTED + 1]
    harmonics, residual, inferred = _best_fit(days[kept], signed[kept], covered / 24)
    explained = 1 - residual.var() / max(signed[kept].var(), 1e-12)
    springs = np.vstack([_cycles(harmonics, days[0] + _NODAL_DAYS * n / 4) for n in range(4)])
    why = ""
    if not explained >= _LEAST_EXPLAINED:
        why = f"tidal harmonics explain only {max(explained, 0):.0%} of its variance"
    elif np.abs(springs).max() > _LARGEST_GROWTH * log.speed.max():
        why = "its samples are too few or too uneven to fix the tidal harmonics"
    if why:
        return TidalYear(
            signed, log.hours, np.full((1, 1), np.nan), f"the record's own shares, as {why}"
        )
    method = (
        f"{len(harmonics.name)} tidal harmonics, which explain {explained:.1%} of the variance of "
        f"{covered / 24:.0f} days"
    )
    if inferred:
        method += f", with {', '.join(inferred)} inferred from the equilibrium tide"
    if days[0] < _FIRST_DATED_DAY:
        method += ". The record has no dates, so the 18.6-year cycle is left out"
    # What the harmonics leave, such as surges, goes on happening.
    speed = springs.ravel() + np.random.default_rng(0).choice(residual, springs.size)
    return TidalYear(speed, np.ones(speed.size), springs, method)


def _cycles(harmonics: Any, start: float) -> Floats:
    """The tide every five minutes, with a row for each cycle of springs and neaps."""
    from scipy.interpolate import CubicSpline

    coarse = np.linspace(0, _CYCLES * _SPRINGS_APART, _CYCLES * 531)
    fine = np.arange(_CYCLES * 4252) * _SPRINGS_APART / 4252
    return CubicSpline(coarse, _predict(harmonics, start + coarse))(fine).reshape(_CYCLES, -1)


def _sign(tide: str) -> int:
    return 1 if tide == "flood" else -1


def _best_fit(days: Floats, speed: Floats, covered: float) -> tuple[Any, Floats, list[str]]:
    """Constituents that the record is too short to part are inferred, if that fits it better."""
    close = [each for each in _INFERRED if covered < _RAYLEIGH * each[3]]
    fits = []
    for inferred in [[], close] if close and days[0] >= _FIRST_DATED_DAY else [[]]:
        harmonics = _solve(days, speed, covered, inferred)
        fits.append((harmonics, speed - _predict(harmonics, days), [each[0] for each in inferred]))
    return min(fits, key=lambda fit: fit[1].var())


def _solve(days: Floats, speed: Floats, covered: float, inferred: list[Any]) -> Any:
    import utide

    # Gaps lengthen a record without telling close constituents apart, and faster ones than the
    # sampling allows would be confused with slower ones.
    known, step = utide.ut_constants.const, 24 * np.median(np.diff(days))
    resolved = (known.df * 24 * min(covered, np.ptp(days)) >= _RAYLEIGH) & (
        known.freq * step < _FASTEST
    )
    infer = None
    if inferred:
        names, references, ratios, _ = map(list, zip(*inferred, strict=True))
        infer = utide.utilities.Bunch(
            inferred_names=names,
            reference_names=references,
            amp_ratios=ratios,
            phase_offsets=[0.0] * len(names),
        )
    with warnings.catch_warnings():
        # It divides by the energy of a record that has no tide.
        warnings.simplefilter("ignore", RuntimeWarning)
        return utide.solve(
            days,
            speed,
            lat=_LATITUDE,
            epoch="1970-01-01",
            nodal=bool(days[0] >= _FIRST_DATED_DAY),
            trend=False,
            conf_int="none",
            infer=infer,
            constit=list(known.name[resolved]),
            verbose=False,
        )


def _predict(harmonics: Any, days: Floats) -> Floats:
    import utide

    parts = np.array_split(days, days.size // _SAMPLES_AT_ONCE + 1)
    options = {"epoch": "1970-01-01", "min_SNR": 0, "verbose": False}
    return np.concatenate([utide.reconstruct(part, harmonics, **options).h for part in parts])
