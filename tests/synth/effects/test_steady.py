"""A mean that varies across the grid, and wakes."""

from pathlib import Path

import numpy as np
import pytest
from cases import ROUNDING, SMALL, WAKE, for_all, small
from hypothesis import given
from hypothesis import strategies as st

from tidesynth import InputError, generate, load_case
from tidesynth.target.plane import PlaneTarget
from tidesynth.target.target import Target


def test_lateral_shear_is_a_share_of_each_rows_speed():
    field = generate(small({"flow.lateral_shear": 0.01}))
    expected = 2.5 * (field.z[:, None] / 15) ** 0.2 * (1 + 0.01 * field.y)
    np.testing.assert_allclose(field.u.mean(axis=0, dtype=float), expected, atol=ROUNDING)


def bilinear(y, z):
    return 2 + 0.02 * y + 0.03 * z + 0.001 * y * z


def plane_case(text, model='model = "plane", ', encoding="utf-8"):
    Path("plane.csv").write_text(text, encoding=encoding)
    profile = f'{{ {model}file = "plane.csv", column = "speed" }}'
    Path("case.toml").write_text(SMALL.replace('{ model = "power", exponent = 0.2 }', profile))
    return load_case("case.toml")


POINTS = [(y, z) for y in (10, -12, 1) for z in (30, 2, 11)]
ROWS = [f"{y},{z},{bilinear(y, z):.4f}" for y, z in POINTS]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("\n".join(["y,z,speed", *ROWS]), "utf-8"),
        ("\r\n".join(["Y,Z,Speed", *ROWS]).replace(",", ";").replace(".", ","), "utf-16"),
        (
            "From a flow model\nspeed (cm/s)\tdepth (m below surface)\ty (cm)\n"
            + "\n".join(f"{100 * bilinear(y, z):.2f}\t{40 - z}\t{100 * y}" for y, z in POINTS),
            "utf-8-sig",
        ),
    ],
)
def test_a_table_in_y_and_z_gives_its_shape_through_the_hub_speed(cli, text, encoding):
    field = generate(plane_case(text, encoding=encoding))
    expected = 2.5 * bilinear(field.y, field.z[:, None]) / bilinear(0, 15)
    np.testing.assert_allclose(field.u.mean(axis=0, dtype=float), expected, atol=ROUNDING)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["y,z,speed", *ROWS[1:]], "no row for y = 10, z = 30 m"),
        (["y,z,speed", *ROWS, ROWS[1]], "y = 10, z = 2 m twice"),
        (["x,z,speed", *ROWS], "no column 'y'"),
        (["y,z,speed", *ROWS[1:], "10,30,"], "line 10: speed is empty"),
    ],
)
def test_a_table_with_a_hole_or_a_double_is_refused(cli, lines, message):
    with pytest.raises(InputError, match=rf"plane\.csv.*{message}"):
        plane_case("\n".join(lines))


def test_a_plane_that_is_given_as_a_profile_is_told_its_model(cli):
    with pytest.raises(InputError, match='add model = "plane"'):
        plane_case("\n".join(["y,z,speed", *ROWS]), model="")


@given(st.floats(0.1, 0.95), st.floats(60, 300), st.floats(0.03, 0.08))
def test_a_wake_carries_the_turbines_thrust(thrust, distance, expansion):
    wake = WAKE | {"thrust_coefficient": thrust, "distance": distance, "expansion": expansion}
    plane = PlaneTarget(Target(small({"flow.profile": "uniform", "wakes": [wake]})))
    radius = np.arange(0.005, 300, 0.01)
    speed = plane.speed(radius, 15 + 0 * radius)
    momentum = (speed * (2.5 - speed) * 2 * np.pi * radius * 0.01).sum()
    assert momentum == pytest.approx(thrust / 2 * np.pi * 8**2 * 2.5**2, rel=1e-5)


@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_a_wake_has_its_deficit_and_its_turbulence_where_it_is_put(device, gpu):
    wake = WAKE | {"offset_y": 3, "offset_z": -4}
    exact = {"turbulence.scaling": "exact", "flow.profile": "uniform", "synthesis.tower": True}
    field = generate(small(exact | {"wakes": [wake]}), device=device)
    # By hand: beta = 1.5, so the width is 0.2 sqrt(1.5) + 0.04 x 7 = 0.52495 diameters.
    assert field.u[:, 1, 4].mean() == pytest.approx(2.5 * 0.812280, rel=1e-5)
    on_tower = 2.5 * (1 - 0.187720 * np.exp(-(3**2 + 8**2) / 2 / 8.3992**2))
    assert field.tower[0, :, 1].mean() == pytest.approx(on_tower, rel=1e-5)
    # Half a diameter above it: 1 / (2.3 x 0.75^-1.2 + 7 x 0.1^0.1 + 4.9533 / 64) = 0.112538.
    gain = np.hypot(0.1, 0.112538) / 0.1
    sigma = field.velocity[:, :, 3, 4].std(axis=1)
    np.testing.assert_allclose(sigma, gain * 2.5 * np.array([0.1, 0.075, 0.05]), rtol=1e-4)
    np.testing.assert_allclose(field.summary.realised_sigma, field.summary.target_sigma, rtol=1e-5)
    assert field.speed == 2.5 and any("without wakes" in note for note in field.summary.notes)


def test_two_wakes_multiply_their_speeds_and_add_their_variances():
    first, second = WAKE | {"offset_y": -6}, WAKE | {"distance": 200, "added_intensity": 0.05}
    none, one, other, both = (
        generate(small({"wakes": wakes})).u.astype(float)
        for wakes in ([], [first], [second], [first, second])
    )
    np.testing.assert_allclose(both.mean(0) * none.mean(0), one.mean(0) * other.mean(0), rtol=1e-5)
    np.testing.assert_allclose(both.var(0) + none.var(0), one.var(0) + other.var(0), rtol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"wakes": [WAKE | {"distance": 7}]},
            "wakes.distance: 7 m is in the near wake.*over 24.49",
        ),
        ({"wakes": [WAKE | {"thrust_coefficient": 1}]}, "thrust_coefficient"),
        ({"wakes": [WAKE | {"offset_z": 30}]}, "out of the water"),
        ({"wakes": WAKE}, r"\[\[wakes\]\]"),
        ({"flow.lateral_shear": 0.2}, "stops the flow"),
        (
            {"wakes": [WAKE], "constraints": [{"z": 15, "step": 15, "u": [2.4, 2.5, 2.6, 2.5]}]},
            "added_intensity = 0",
        ),
    ],
)
def test_what_the_models_cannot_give_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        small(changes)


@pytest.mark.parametrize(
    ("wake", "warning"),
    [
        ({"distance": 40}, "near wake"),
        ({"offset_y": 60}, "hardly reaches"),
        ({"added_intensity": 0.1}, "adds no turbulence"),
    ],
)
def test_a_doubtful_wake_is_warned_of(wake, warning):
    calm = for_all("intensity", 0)
    assert not generate(small(calm | {"wakes": [WAKE]})).summary.warnings
    assert warning in generate(small(calm | {"wakes": [WAKE | wake]})).summary.warnings[0]
