"""Checks of each field alone, since pooling lets opposite faults cancel and dilutes a rare one."""

from collections.abc import Iterator, Sequence

import numpy as np

from tidesynth.analysis import sampling
from tidesynth.arrays import Floats
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.validation.checks.check import Check, risk_for
from tidesynth.validation.checks.comparison import Band, Comparison, checked_against
from tidesynth.validation.checks.means import room_for_one_mean
from tidesynth.validation.checks.variances import roots
from tidesynth.validation.measured.survey import Sums

KEPT = ("mean", "variance", "roughness", "spike", "stuck", "visits", "recurrences", "projections")
"""What is kept of each field's statistics."""
# In steps of a 16-bit file. A series smoother than this is shaped by its rounding.
_RESOLVED_ROUGHNESS, _RESOLVED_SIGMA = 5, 200
# Separate times at which a row touches its extreme. Each tie is a chance of under 1 in 40.
_MOST_VISITS = 6


def each_field_checks(source: Comparison, fields: Sequence[Sums]) -> Iterator[Check]:
    values = {key: np.array([field[key] for field in fields]) for key in KEPT}
    if len(fields) > 1:
        yield from _check_levels(source, values)
    yield from _check_defects(source, values)


def per_field(quantity: str, measured: Floats, band: Band, name: str = "", unit: str = "") -> Check:
    middle, low, high = (np.broadcast_to(limit, measured.shape) for limit in band)
    axes = {"field": np.arange(1.0, len(measured) + 1)}
    return checked_against(quantity, name, unit, axes, measured, (middle, low, high))


def at_most(quantity: str, measured: Floats, limit: float = 0.0) -> Check:
    return per_field(
        quantity, measured.astype(float), (np.zeros(1), np.zeros(1), np.array([limit]))
    )


def worst_with_factor(score: Floats | float, spread: float) -> float:
    """The limit for a normal variable times a factor whose logarithm has variance ``spread``."""
    # The worst mix of the two lies on a circle.
    angle = np.linspace(0, np.pi / 2)
    return float(np.max(score * np.cos(angle) * np.exp(score * np.sin(angle) * np.sqrt(spread))))


def _check_levels(source: Comparison, values: Sums) -> Iterator[Check]:
    count, speed = len(values["mean"]), source.target.mean_speed(source.z)
    means, room = values["mean"][:, 0], room_for_one_mean(source, count)
    worst = (np.abs(means - speed) / room).argmax(axis=1)
    band = speed[worst], (speed - room)[worst], (speed + room)[worst]
    yield per_field("each field's mean", means[np.arange(count), worst], band, "u", "m/s")
    for name, theory, found in zip(
        COMPONENTS, source.theories, values["variance"].mean(axis=2).T, strict=True
    ):
        terms, shapes = theory.variances.mean(axis=0), theory.shape("grid") / theory.seeds
        band = source.variance_band(terms, shapes, source.scaling != "exact", uses=count)
        middle, low, high = source.with_hub_gains(band, 1, uses=count)
        # A record that is cut from a modulated one also has a random level.
        gain = np.exp(
            sampling.normal_score(risk_for(count)) * np.sqrt(theory.effects.level_scatter)
        )
        band = roots((middle, low / gain, high * gain))
        yield per_field("each field's sigma", np.sqrt(found), band, name, "m/s")


def _check_defects(source: Comparison, values: Sums) -> Iterator[Check]:
    statistics, quantum = source.statistics, source.statistics.quantum
    sigma = np.sqrt([theory.variances.sum(axis=1) for theory in source.theories])
    lively = sigma > _RESOLVED_SIGMA * quantum
    if not lively.any():
        return
    rough = lively & (statistics.means["roughness"] > _RESOLVED_ROUGHNESS * quantum)

    def worst(key: str, where: Floats) -> Floats:
        return np.where(where, values[key], 0).max(axis=(1, 2))

    yield at_most("dead points", np.where(rough, values["stuck"], 0).sum(axis=(1, 2)))
    yield at_most("clipping", worst("visits", lively), _MOST_VISITS)
    yield at_most("repeated stretches", values["recurrences"])
    # A measured series may hold real spikes.
    if rough.any() and not source.is_constrained:
        survey = statistics.survey
        samples = values["spike"].size * survey.grid.ny * survey.estimator.steps
        score = sampling.normal_score(risk_for(samples))
        limit = worst_with_factor(score, np.log(source.theories[0].effects.flatness) / 4)
        yield at_most("spikes", worst("spike", rough), limit)
