from importlib.resources import files

import pytest
from cases import for_all, iec, mann, small, von_karman
from hypothesis import given
from hypothesis import strategies as st

from tidesynth import prepare
from tidesynth.batch.study import load_batch
from tidesynth.case.advice import case_warnings


def table(z, value, **more):
    return {"z": z, "value": value, **more}


TKE = for_all("intensity", None) | {
    "turbulence.tke": {"a": 56.0, "p": 2, "sigma_ratios": [1, 0.75, 0.56]}
}
SPECTRUM = {"model": "table", "frequency": [0.01, 1.0], "value": [9000.0, 10.0]}
SLIPS = [
    ({"turbulence.u.sigma": 10}, "u.sigma gives a sigma of up to 10 m/s"),
    ({"turbulence.w.sigma": table([5, 25], [18, 12])}, "not cm/s"),
    ({"turbulence.v.sigma": table([5, 15, 25], [0.2, 99, 0.1])}, "v.sigma gives"),
    ({"turbulence.u.intensity": 1}, "0.1 for 10 %"),
    ({"turbulence.u.intensity": 0.001}, "only 0.0025 m/s"),
    (TKE, "TKE in m2/s2"),
    ({"turbulence.u.intensity": None, "turbulence.u.spectrum": SPECTRUM}, "m2/s2 per Hz"),
    ({"turbulence.u.sigma": table([0.1, 0.9], [0.3, 0.2])}, "shares of the depth"),
    ({"turbulence.u.sigma": table([500, 2500], [0.3, 0.2])}, "sigma.z runs from 500"),
    ({"flow.speed": 250}, "250 cm/s is 2.5"),
    ({"flow.speed": 0.0025}, "almost still"),
    ({"flow.yaw": 180}, "flood and ebb alike"),
    ({"flow.yaw": -170}, "flood and ebb alike"),
    ({"flow.yaw": 75}, "compass bearing"),
    ({"flow.yaw": 3.14}, "write 180"),
    ({"flow.yaw": -0.1745}, "write -10"),
    ({"flow.upflow": 0.087}, "write 5"),
    ({"flow.upflow": 40}, "from the horizontal"),
    ({"flow.veer": table([5, 25], [212, 218])}, "compass bearings"),
    ({"flow.veer_rate": 10}, "degrees per metre"),
    ({"turbulence.u.length_scale": 3000}, "not cm or mm"),
    ({"turbulence.u.length_scale": 0.03}, "not km"),
    ({"turbulence.u.coherence": von_karman(4, 1500)}, "coherence.length_z"),
    ({"time.step": 10}, "10 Hz is 0.1"),
    ({"time.step": 1e-4}, "far finer"),
    ({"flow.profile.exponent": 0.7}, "1/7 law"),
    ({"flow.profile": {"model": "log", "roughness": 5}}, "roughness length in m"),
    ({"flow.profile": table([5, 15, 23], [2, 2.5, 26], model="table")}, "stray value"),
    ({"flow.depth": 4000}, "flow.depth of 4000"),
    ({"grid.width": 1800}, "size in m"),
    ({"rotor.diameter": 16}, "0 m to spare"),
    ({"rotor.diameter": 12, "rotor.rpm": 1.2}, "not rad/s"),
    ({"rotor.diameter": 12, "rotor.rpm": 1200}, "the generator's"),
    ({"waves": {"model": "regular", "height": 0.01, "period": 0.125}}, "0.125 Hz is 8"),
]


@pytest.mark.parametrize(("changes", "words"), SLIPS)
def test_each_slip_draws_one_warning_with_a_remedy(changes, words):
    (warning,) = case_warnings(small(changes))
    assert words in warning and "; " in warning


def test_a_tensors_level_and_length_are_checked():
    assert not list(case_warnings(mann(alpha_epsilon=0.01)))
    assert "alpha_epsilon" in next(case_warnings(mann(alpha_epsilon=100)))
    assert "tensor.length_scale" in next(case_warnings(mann(length_scale=9000)))


def test_slips_reach_the_summary():
    changes = {"turbulence.u.sigma": 10, "flow.yaw": 180, "rotor.diameter": 16}
    assert len(prepare(small(changes)).summary.warnings) == 3


def test_no_example_draws_a_warning():
    examples = (files("tidesynth") / "examples").iterdir()
    cases = {
        job.variant
        for item in examples
        if item.suffix == ".toml"
        for job in load_batch(item, "1", {}).jobs
    }
    assert len(cases) > 100
    assert [text for variant in cases for text in case_warnings(variant.case)] == []


@given(
    depth=st.floats(0.3, 90),
    froude=st.floats(0.03, 0.6),
    intensity=st.floats(0.01, 0.35),
    length=st.floats(0.02, 10),
    step=st.floats(0.001, 1),
    yaw=st.integers(-90, 90),
    exponent=st.floats(0, 0.35),
)
def test_ordinary_flumes_rivers_and_races_draw_none(
    depth, froude, intensity, length, step, yaw, exponent
):
    speed = min(froude * (9.81 * depth) ** 0.5, 5.5)
    grid = {"ny": 5, "nz": 5, "width": 0.55 * depth, "height": 0.55 * depth}
    changes = {
        "grid": grid | {"hub_height": depth / 2},
        "rotor.diameter": depth / 2,
        "time.step": step,
        "flow": {"speed": speed, "depth": depth, "yaw": yaw / 2},
        "flow.profile": {"model": "power", "exponent": exponent},
    }
    changes |= for_all("sigma", intensity * speed) | for_all("length_scale", length * depth)
    assert list(case_warnings(small(changes | for_all("coherence", iec())))) == []
