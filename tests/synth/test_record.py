"""The margin of a record that does not loop, and reversed flow."""

import numpy as np
import pytest
from cases import GUST, ROUNDING, for_all, small

from tidesynth import generate, validate

WAVES = {"waves": {"model": "regular", "height": 2, "period": 10}}
OPEN = {"time.periodic": False}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"flow.speed": 0.3, "synthesis.tower": True},
        {"turbulence.scaling": "exact", "flow.yaw": 10},
        {"turbulence.scaling": "hub", "turbulence.intermittency.kurtosis": 4},
        WAVES | {"flow.speed": 0.6},
    ],
)
@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_the_margin_leaves_the_duration_as_it_was_and_both_validate(changes, device, gpu):
    case = small(OPEN | changes)
    whole, bare = (generate(c, device=device) for c in (case, case.updated({"time.margin": 0})))
    assert len(bare.u) == 240 and whole.time[-1] >= 60 + 18 / case.flow.speed
    np.testing.assert_allclose(whole.velocity[:, :240], bare.velocity, atol=ROUNDING)
    # The margin goes on from there, with no step and no stillness.
    steps = np.diff(whole.velocity, axis=1).std(axis=(0, 2, 3))
    assert (
        0.1 * np.median(steps) < steps[239:].min() and steps[239:].max() < 1.5 * steps[:239].max()
    )
    result = validate([bare, generate(case, 2, device=device)], case)
    assert result.passed and any("no margin" in note for note in result.notes), str(result)


def test_a_record_that_is_cut_by_hand_has_only_the_margin_that_it_asks_for():
    case = small(OPEN | {"time.cut_from": 90})
    assert case.record_steps == 240
    assert any("set time.margin = 7.2" in note for note in generate(case).summary.notes)
    assert case.updated({"time.margin": 7.2}).record_steps == small(OPEN).record_steps == 270


def test_damage_in_the_margin_is_found():
    field = generate(small(OPEN))
    field.velocity[0, 255, 2, 3] += 3
    assert validate(field).failed == ["spikes"]


@pytest.mark.parametrize(
    ("changes", "reverses"),
    [
        ({}, False),
        ({"grid.bottom": 0}, False),
        ({"turbulence.u.intensity": 0.5}, True),
        ({"turbulence.u.intensity": 0.5, "flow.yaw": 5}, True),
        (WAVES | {"flow.speed": 0.2}, True),
        ({"events": [GUST | {"amplitude": -2.6}]}, True),
        ({"events": [GUST | {"amplitude": -2.5}]} | for_all("intensity", 0), False),
        ({"synthesis.tower": True, "grid.bottom": 8.001, "grid.ny": 6}, True),
    ],
)
@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_reversed_flow_off_the_bed_is_warned_of(changes, reverses, device, gpu):
    changes = {"flow.profile.exponent": 0.3} | changes
    field = generate(small(changes), device=device)
    assert any("reversed flow" in text for text in field.summary.warnings) == reverses
    least = min(field.u[:, field.z > 0].min(), 0 if field.tower is None else field.tower[0].min())
    assert (least < -1e-6) == reverses
    assert any(f"least, {least:.3g} m/s" in note for note in field.summary.notes) == reverses
