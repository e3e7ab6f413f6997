"""Events, against closed forms, and through every way in which a case is changed or stored."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import GUST, ROUNDING, SMALL, WAKE, for_all, mann, small
from hypothesis import given
from hypothesis import strategies as st

from tidesynth import Case, InputError, generate, load_case, read_field, write_field
from tidesynth.batch.fingerprint import fingerprint_of
from tidesynth.io.cases.case import case_text

CALM = for_all("intensity", 0)
OPEN = {"time.periodic": False, "grid.width": 20}
RAMP = GUST | {"kind": "speed-ramp"}
TURN = GUST | {"kind": "direction-change", "amplitude": 30}


def pulse(time, start=20, duration=10):
    return np.sin(np.pi * np.clip((time - start) / duration, 0, 1)) ** 2


def rise(time, start=20, duration=10):
    return np.sin(np.pi / 2 * np.clip((time - start) / duration, 0, 1)) ** 2


@pytest.mark.parametrize("make", [small, mann])
def test_a_gust_lies_on_the_same_turbulence_and_follows_the_profile_down_the_tower(make):
    plain, gusty = (generate(make({"synthesis.tower": True, "events": e})) for e in ([], [GUST]))
    shape = pulse(plain.time)[:, None]
    expected = np.zeros(plain.velocity.shape)
    expected[0] = (shape * (plain.z / 15) ** 0.2)[..., None]
    np.testing.assert_allclose(gusty.velocity - plain.velocity, expected, atol=ROUNDING)
    on_tower = shape * (np.array([7, 3]) / 15) ** 0.2
    np.testing.assert_allclose((gusty.tower - plain.tower)[0], on_tower, atol=ROUNDING)
    assert gusty.speed == 2.5
    assert any("Event 1 is a gust of +1 m/s" in note for note in gusty.summary.notes)


@given(st.floats(-170, 170), st.floats(-20, 20), st.floats(-90, 90), st.floats(-1, 2))
def test_a_ramp_and_a_turn_together_give_the_changed_speed_in_the_changed_direction(
    yaw, upflow, angle, change
):
    events = [RAMP | {"amplitude": change}, TURN | {"amplitude": angle, "start": 24}]
    field = generate(
        small(CALM | OPEN | {"flow.yaw": yaw, "flow.upflow": upflow, "events": events})
    )
    time, tilt = field.time - 4, np.radians(upflow)
    speed, heading = 2.5 + change * rise(time), np.radians(yaw + angle * rise(time, 24))
    level = np.cos(tilt)
    expected = speed * [level * np.cos(heading), level * np.sin(heading), np.sin(tilt) + 0 * time]
    np.testing.assert_allclose(field.velocity[:, :, 2, 3], expected, atol=2 * ROUNDING)


def test_a_turn_keeps_the_speed_in_a_wake():
    still, turned = (
        generate(small(CALM | {"wakes": [WAKE], "events": events})).velocity
        for events in ([], [TURN | {"hold": 5}])
    )
    np.testing.assert_allclose(np.linalg.norm(turned, axis=0), still[0], atol=ROUNDING)


def test_shears_are_nothing_at_the_hub_and_their_amplitude_over_their_span():
    up = GUST | {"kind": "Vertical Shear", "span": 16}
    left = up | {"kind": "lateral_shear", "amplitude": -0.5, "span": 18, "start": 25}
    field = generate(small(CALM | {"events": [up, left], "flow.profile": "uniform"}))
    np.testing.assert_allclose(field.u[:, 2, 3], 2.5, atol=ROUNDING)
    top, side = field.u[:, -1, 3] - field.u[:, 0, 3], field.u[:, 2, -1] - field.u[:, 2, 0]
    np.testing.assert_allclose(top, pulse(field.time), atol=ROUNDING)
    np.testing.assert_allclose(side, -0.5 * pulse(field.time, 25), atol=ROUNDING)


@pytest.mark.parametrize(
    "events", [[RAMP | {"hold": 15}], [RAMP, RAMP | {"start": 45, "amplitude": -1}]]
)
def test_a_periodic_record_takes_a_ramp_that_goes_back(events):
    field = generate(small(CALM | {"events": events}))
    expected = 2.5 + rise(field.time) - rise(field.time, 45)
    np.testing.assert_allclose(field.u[:, 2, 3], expected, atol=ROUNDING)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        (RAMP, "speed-ramp does not return.*time.periodic = false"),
        (TURN, "direction-change does not return"),
        (GUST | {"start": 55}, "entry 2 ends at 65 s"),
        (GUST | {"start": 60}, "entry 2 starts at 60 s"),
        (GUST | {"start": -1}, "events.start: entry 2 must be greater"),
        (GUST | {"duration": 0.75}, "under 4 steps"),
        (GUST | {"kind": "gusty"}, "events.kind: entry 2 must be 'gust'"),
        (GUST | {"hold": 1}, r"events.hold: is only for.*\(entry 2\)"),
        (GUST | {"kind": "lateral-shear"}, "events.span: missing"),
        (GUST | {"amplitud": 1}, "did you mean 'amplitude'"),
        ({"kind": "gust", "start": 1, "duration": 5}, "events.amplitude: missing; give its size"),
    ],
)
def test_an_event_that_cannot_be_delivered_is_refused(event, message):
    with pytest.raises(InputError, match=message):
        small({"events": [GUST, event]})


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"events": [GUST | {"duration": 1.5}]}, "lasts only 6 steps"),
        (OPEN | {"events": [GUST | {"start": 55}]}, "ends at 65 s, after the run of 60 s"),
        ({"constraints": [{"z": 15, "step": 15, "u": [2.4, 2.5, 2.6, 2.5]}]}, "measured series"),
    ],
)
def test_an_event_that_is_delivered_in_part_is_warned_of(changes, warning):
    assert not any(warning in text for text in generate(small({"events": [GUST]})).summary.warnings)
    assert any(warning in t for t in generate(small({"events": [GUST]} | changes)).summary.warnings)


@pytest.mark.parametrize("suffix", [".bts", ".wnd", ".bladed.wnd", ".hawc", ".zarr"])
def test_every_format_keeps_the_total_velocity_and_the_case(tmp_path, suffix):
    plane = {"model": "plane", "y": [-9, 9], "z": [0, 25], "value": [[1, 1.2], [2, 2.1]]}
    changes = {"events": [GUST, TURN], "wakes": [WAKE], "flow.profile": plane, "flow.yaw": 10}
    field = generate(small(OPEN | changes))
    write_field(field, tmp_path / f"a{suffix}")
    again = read_field(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(again.velocity, field.velocity, atol=3e-4)
    assert again.speed == 2.5
    for case in (again.case or field.case, Case.from_dict(tomllib.loads(case_text(field.case)))):
        assert case.to_dict() == field.case.to_dict()


def test_an_entry_is_changed_added_and_removed_by_its_number():
    case = small({"events": [GUST]})
    more = case.updated({"events.1.amplitude": 2, "events.2": GUST | {"start": 40}})
    assert [(e.start, e.amplitude) for e in more.events] == [(20, 2), (40, 1)]
    assert [e.start for e in more.updated({"events.1": None}).events] == [40]
    assert len({fingerprint_of(each, False) for each in (small(), case, more)}) == 3
    assert fingerprint_of(case.updated({"events": []}), False) == fingerprint_of(small(), False)
    for key in ("events.0.start", "events.3.start", "events.start"):
        with pytest.raises(InputError, match=r"as in events\.1\.start"):
            case.updated({key: 5})


def test_a_study_sweeps_an_event_and_validates_from_its_manifest(cli):
    entry = "\n".join(f"{key} = {value!r}" for key, value in GUST.items())
    Path("base.toml").write_text(f"{SMALL}\n[[events]]\n{entry}\n")
    sweep = '[[sweep]]\n"events.1.amplitude" = [0.5, 1.5]'
    Path("study.toml").write_text(f'base = "base.toml"\nphases = "common"\n{sweep}\n')
    assert cli("batch", "study.toml", "-o", "out", "--set", "events.1.start=30").exit_code == 0
    weak, strong = (read_field(path) for path in sorted(Path("out").glob("*.bts")))
    np.testing.assert_allclose((strong.u - weak.u)[:, 2, 3], pulse(weak.time, 30), atol=1e-4)
    assert load_case(min(Path("out/cases").iterdir())).events[0].amplitude == 0.5
    assert cli("validate", "out", "--json", "result.json").exit_code == 0
    for case in json.loads(Path("result.json").read_text())["cases"].values():
        assert "event size" in [check["name"] for check in case["checks"]]
