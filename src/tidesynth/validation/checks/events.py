"""Checks that whatever the effects do at a stated time is there, at its size and on time.

The effects have been taken out, so what is left should be turbulence alone. It is projected on each
feature's pattern and passed through a matched filter, whose scatter follows from the target.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from tidesynth.analysis import sampling
from tidesynth.arrays import Floats
from tidesynth.synth.effects.kinds import Feature
from tidesynth.validation.checks.check import Check, risk_for
from tidesynth.validation.checks.comparison import Comparison, checked_against
from tidesynth.validation.checks.each_field import per_field, worst_with_factor
from tidesynth.validation.measured.survey import Sums

# As a share of the filter's own output, for the digits that file headers keep.
_ROUNDING = 1e-3


@dataclass(frozen=True, eq=False)
class Filter:
    """Gives the multiple of a shape that a series holds.

    It works on differences in time, in which a ramp is as short as a gust and a mean is nothing.
    """

    taps: Floats
    scatter: float
    """The standard deviation of one seed's result."""
    slack: float
    """The most that rounding can add."""


@dataclass(frozen=True, kw_only=True)
class Match:
    size: float
    delay: float
    stretch: float
    strength: float
    """Above 1, turbulence alone would hardly give it."""


@dataclass(frozen=True, eq=False)
class Search:
    """For one timed feature."""

    source: Comparison
    feature: Feature
    index: int

    @property
    def pooled(self) -> Floats:
        return self.source.statistics.means["projections"][self.index]

    @cached_property
    def series(self) -> Floats:
        assert self.feature.series is not None
        return self.feature.series[: self.pooled.size]

    @property
    def is_visible(self) -> bool:
        return bool(self._weights.any() and np.ptp(self.series) > 0)

    @cached_property
    def size(self) -> Filter:
        return self._matched(self.series)

    @cached_property
    def delay(self) -> Filter:
        """In s, to first order."""
        return self._matched(-np.gradient(self.series, self.source.target.case.time.step))

    def room(self, of: Filter, seeds: int, uses: int) -> float:
        source, theory = self.source, self.source.theories[self.feature.component]
        # Bursts, and scaling by a seed's own sigma, are random factors on the scatter.
        spread = np.log(theory.effects.flatness) + source.rescaled * theory.point_scatter.max()
        score = worst_with_factor(sampling.normal_score(risk_for(uses)), spread / 4)
        return score * of.scatter / np.sqrt(1 if source.is_constrained else seeds) + of.slack

    def best_match(self, stretch: float = 1.0) -> Match:
        """At any delay, for the feature drawn out in time by ``stretch``."""
        clock, found = self.source.target.case.time, np.diff(self.pooled + self.series)
        steps, first = np.arange(self.series.size), np.flatnonzero(np.diff(self.series))[0]
        used = self._matched(np.interp(first + (steps - first) / stretch, steps, self.series))
        count = clock.steps if clock.periodic else 2 * found.size
        sizes = fft.irfft(fft.rfft(found, count) * fft.rfft(used.taps, count).conj(), count)
        best, seeds = np.abs(sizes).argmax(), self.source.statistics.seeds
        return Match(
            size=float(sizes[best]),
            delay=float(fft.fftfreq(count, 1 / count)[best] * clock.step),
            stretch=stretch,
            strength=abs(sizes[best]) / self.room(used, seeds, count),
        )

    @property
    def _weights(self) -> Floats:
        return self.source.statistics.survey.projections[self.index][1]

    @cached_property
    def _variances(self) -> Floats:
        """Of the projection's differences, at each of the target's frequencies."""
        source, clock = self.source, self.source.target.case.time
        theory = source.theories[self.feature.component]
        slack = source.target.structure.tolerance
        slack += (source.scaling == "exact") * theory.point_scatter.max() / 4
        power = theory.projected_spectrum(self._weights, slack) * clock.frequency_step
        power += source.noise / power.size * np.square(self._weights).sum()
        return power * (2 * np.sin(np.pi * clock.frequency * clock.step)) ** 2

    def _matched(self, shape: Floats) -> Filter:
        clock, change = self.source.target.case.time, np.diff(shape)
        period, bins = clock.synthesised_steps, slice(1, 1 + self._variances.size)
        count = max(period, change.size)
        # Any filter gives a true band. Dividing by the spectrum gives the narrowest.
        level = np.interp(fft.rfftfreq(count, clock.step), clock.frequency, self._variances)
        taps = fft.irfft(fft.rfft(change, count) / level, count)[: change.size]
        taps /= max(taps @ change, 1e-300)
        response = fft.rfft(np.bincount(np.arange(taps.size) % period, taps, period))[bins]
        reach = np.abs(np.diff(taps, prepend=0, append=0)).sum()
        rounding = self.source.statistics.quantum / 2 * np.abs(self._weights).sum()
        return Filter(
            taps=taps,
            scatter=float(np.sqrt(np.abs(response) ** 2 @ self._variances)),
            slack=float(reach * rounding + _ROUNDING),
        )


def searches(source: Comparison) -> list[Search]:
    timed = source.theories[0].effects.timed_features
    every = (Search(source, feature, index) for index, feature in enumerate(timed))
    return [search for search in every if search.is_visible]


def check_events(found: Sequence[Search], fields: Sequence[Sums]) -> Iterator[Check]:
    if not found:
        return
    seeds, axes = (
        found[0].source.statistics.seeds,
        {"event": np.array([s.index + 1.0 for s in found])},
    )
    for quantity, unit, wanted, filters in (
        ("event size", "", np.ones(len(found)), [search.size for search in found]),
        ("event delay", "s", np.zeros(len(found)), [search.delay for search in found]),
    ):
        pairs = list(zip(found, filters, strict=True))
        misses = np.array([each.taps @ np.diff(search.pooled) for search, each in pairs])
        room = np.array([search.room(each, seeds, len(found)) for search, each in pairs])
        band = wanted, wanted - room, wanted + room
        yield checked_against(quantity, "", unit, axes, wanted + misses, band)
    if len(fields) > 1:
        changes = np.diff([field["projections"] for field in fields])
        misses = np.transpose([changes[:, search.index] @ search.size.taps for search in found])
        room = np.array([search.room(search.size, 1, misses.size) for search in found])
        worst = np.abs(misses / room).argmax(axis=1)
        band = np.ones(len(fields)), 1 - room[worst], 1 + room[worst]
        yield per_field("each field's event size", 1 + misses[np.arange(len(fields)), worst], band)


def faint_notes(found: Sequence[Search]) -> Iterator[str]:
    for search in found:
        if (room := search.room(search.size, search.source.statistics.seeds, len(found))) >= 1:
            seeds = int(np.ceil(search.source.statistics.seeds * (2 * room) ** 2))
            yield (
                f"The {search.feature.name} is too faint beside the turbulence for its timing to "
                f"be confirmed; that needs about {seeds} seeds"
            )
