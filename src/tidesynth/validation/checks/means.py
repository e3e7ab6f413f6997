"""Checks of the mean flow."""

from collections.abc import Iterator

import numpy as np

from tidesynth.analysis import sampling
from tidesynth.analysis.shear import exponent_weights
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.validation.checks.check import Check, risk_for
from tidesynth.validation.checks.comparison import Comparison, checked_against

# Speeds and heights in file headers have about five digits.
_HEADER_ROUNDING = 1e-4
POINT_MEANS = "mean at each point"


def check_means(source: Comparison) -> Iterator[Check]:
    speed, measured = source.target.mean_speed(source.z), source.statistics.means["mean"]
    floor = _rounding(source)
    score = sampling.normal_score(risk_for(source.z.size * source.statistics.survey.grid.ny))
    rooms = [score * _mean_spread(source, index) + floor for index in range(3)]
    for index, (name, room) in enumerate(zip(COMPONENTS, rooms, strict=True)):
        mean = speed * (index == 0)
        yield source.by_row("mean", name, "m/s", measured[index], (mean, mean - room, mean + room))
    # Each seed's worst column is averaged, so this has one seed's scatter.
    room = (
        2
        * np.max(rooms, axis=0)
        * np.sqrt(source.statistics.seeds if _mean_spread(source, 0).any() else 1)
    )
    offset = source.statistics.means["column_offset"].max(axis=0)
    yield source.by_row("mean across a row", "", "m/s", offset, (0 * room, 0 * room, room))

    usable = (source.z > 0) & (speed > 2 * rooms[0]) & (measured[0] > 0)
    if usable.sum() > 1:
        weights = exponent_weights(source.z[usable])
        wanted, found = (weights @ np.log(values[usable]) for values in (speed, measured[0]))
        room = np.abs(weights) @ -np.log1p(-rooms[0][usable] / speed[usable])
        yield checked_against(
            "shear exponent", "", "", {}, found, (wanted, wanted - room, wanted + room)
        )


def check_point_means(source: Comparison, on_own_clock: bool) -> Iterator[Check]:
    """For effects with features. Over a case's duration, its turbulence has no mean at all."""
    if not source.theories[0].effects.features:
        return
    misses = np.abs(point_misses(source))
    score = sampling.normal_score(risk_for(misses.size))
    spread = np.max([_mean_spread(source, index) for index in range(3)], axis=0)
    room = (not on_own_clock) * score * spread + _rounding(source)
    yield source.by_row(POINT_MEANS, "", "m/s", misses.max(axis=(0, 2)), (0 * room, 0 * room, room))


def point_misses(source: Comparison) -> Floats:
    """(component, z, y): the mean that is left once the effects and the profile are taken out."""
    misses = source.statistics.means["point_mean"].copy()
    misses[0] -= source.target.mean_speed(source.z)[:, None]
    return misses


def room_for_one_mean(source: Comparison, fields: int) -> Floats:
    """By row: how far the mean of u may stray in any one of so many fields."""
    score = sampling.normal_score(risk_for(source.z.size * fields))
    return score * _mean_spread(source, 0) * np.sqrt(source.statistics.seeds) + _rounding(source)


def _rounding(source: Comparison) -> float:
    return source.statistics.quantum + _HEADER_ROUNDING * source.target.case.flow.speed


def _mean_spread(source: Comparison, index: int) -> Floats:
    """The standard error of a row's mean. A periodic record has none."""
    theory, clock = source.theories[index], source.target.case.time
    if clock.periodic:
        return np.zeros(source.z.size)
    # S(0) / 2T bounds it, whatever length the record was cut from.
    lowest = np.array([0.01 / clock.duration])
    level = np.maximum(
        source.target.spectrum(theory.component, lowest, source.z)[:, 0], theory.spectrum[:, 0]
    )
    return np.sqrt(level / (2 * clock.duration * theory.seeds))
