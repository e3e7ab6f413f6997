import numpy as np
import pytest
from cases import for_all, iec, small
from hypothesis import given
from hypothesis import strategies as st

from tidesynth import Case, InputError, generate, models, prepare

BAD = [
    ({"grid.height": 32}, r"grid.height: .*1 m below the bed"),
    ({"grid.bottom": -0.5}, r"grid.bottom: .*below the bed"),
    ({"flow.depth": 22}, r"grid.height: .*above the surface"),
    ({"grid.hub_height": -12}, r"grid.hub_height: .*above the bed.* is 28"),
    ({"flow.speed": 0}, r"flow.speed: 0 m/s"),
    ({"grid.hub_hieght": 3}, r"grid.hub_hieght: unknown key; did you mean 'hub_height'"),
    ({"turbulence.u.coherence.decy": 3}, r"turbulence.u.coherence.decy: .*'decay'"),
    ({"turbulence.u.spectrum": "kaiman"}, r"turbulence.u.spectrum: .*'kaimal'"),
    ({"turbulence.u.coherence": "iec"}, r"turbulence.u.coherence.decay: missing"),
    ({"turbulence.u.coherence": None}, r"turbulence.u.coherence: missing"),
    ({"turbulence.u.length_scale": None}, r"turbulence.u.length_scale: missing"),
    ({"turbulence.v": None}, r"turbulence.v: missing.*intensity = 0"),
    ({"turbulence.v.intensity": None}, r"turbulence.v.sigma: missing"),
    ({"turbulence.u.intensity": 10}, r"turbulence.u.intensity: .*write 0.1"),
    ({"turbulence.u.sigma": -1}, r"turbulence.u.sigma: .*negative"),
    ({"turbulence.u.sigma": {"z": [1, 2], "value": [1]}}, r"turbulence.u.sigma.value: has 1"),
    ({"turbulence.u.sigma": {"z": [1, 1], "value": [1, 2]}}, r"turbulence.u.sigma.z: 1 appears"),
    ({"turbulence.u.sigma": {"z": [-9, -1], "value": [1, 2]}}, r"turbulence.u.sigma: .*not depths"),
    ({"turbulence.stress_uw": -0.5}, r"turbulence.stress_uw: .*more than"),
    ({"flow.profile": "log"}, r"flow.profile.roughness: missing"),
    ({"flow.profile.exponent": 7}, r"flow.profile.exponent: .*0.1429"),
    ({"flow.profile": {"model": "polynomial", "coefficients": [-9, 1]}}, r"flow.profile: .*z = 7"),
    ({"turbulence.stres_uw": None}, r"stres_uw: unknown key.*stress_uw"),
    ({"flow.veer": 5}, r"flow.veer: .*veer_rate"),
    ({"grid.ny": True}, r"grid.ny: must be a number"),
    ({"grid.ny": 3.5}, r"grid.ny: .*integer"),
    ({"time.step": float("nan")}, r"time.step: .*finite"),
    ({"time.step": 40}, r"time.duration: .*time.step"),
    ({"format_version": 2, "novelty": 1}, r"format_version: is 2.*upgrade"),
    ({"synthesis.solver": "plane"} | for_all("coherence", iec(speed="local")), r"synthesis.solver"),
    ({"time.duration": 1e9, "time.step": 1e-3}, r"time.duration.* need .*PB of memory, and .*B is"),
    ({"grid.ny": 10**6, "grid.nz": 10**6}, r"grid.ny.* of memory"),
]


@pytest.mark.parametrize(("changes", "message"), BAD)
def test_bad_input_names_the_key(changes, message):
    with pytest.raises(InputError, match=message):
        prepare(small(changes), device="cpu")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid.ny": 6}, "hub is not a node"),
        ({"grid.bottom": 6}, "hub is not a node"),
        ({"grid.bottom": 16}, "outside the grid"),
        ({"rotor.diameter": 17}, "does not fit"),
        ({"turbulence.u.length_scale": 300}, "resolves only part"),
    ],
)
def test_warnings(changes, message):
    assert not prepare(small({"rotor.diameter": 14})).summary.warnings
    assert any(message in text for text in prepare(small(changes)).summary.warnings)


def test_the_summary_shows_defaults_assumptions_and_changes_of_length():
    changes = {"assumed": ["a \x1b[2J guess"], "time.duration": 60.1, "flow.yaw": 0}
    summary = generate(small(changes)).summary
    assert "turbulence.scaling=ensemble" in summary.defaults
    assert "turbulence.u/v/w.coherence.speed=hub" in summary.defaults
    assert "flow.yaw" not in str(summary) and "\x1b" not in str(summary)
    assert "guess" in str(summary) and "60.25 s is delivered" in str(summary)


def test_a_still_component_needs_nothing_else():
    field = generate(small({"turbulence.v": {"intensity": 0}}))
    assert not field.v.any()
    np.testing.assert_array_equal(field.u, generate(small()).u)


def test_a_resolved_case_gives_the_same_field():
    case = small({"turbulence.u.sigma": {"z": [5, 30], "value": [0.3, 0.1]}, "flow.veer_rate": 1})
    again = Case.from_dict(case.to_dict())
    np.testing.assert_array_equal(generate(again).velocity, generate(case).velocity)


@pytest.mark.parametrize("seed", [-1, 1.5, True, 2**63])
def test_bad_seeds(seed):
    with pytest.raises(InputError, match="seed"):
        generate(small(), seed)


def test_a_python_model_that_returns_nonsense_is_named():
    class Broken(models.Coherence, models.Spectrum):
        def root(self, frequency, pair):
            return 0.5

        def density(self, frequency, flow):
            return frequency * np.nan

    for key in ("turbulence.v.coherence", "turbulence.v.spectrum"):
        with pytest.raises(InputError, match=key):
            generate(small({key: Broken()}))


KEYS = [f"{prefix}{key}" for prefix, section in small().sections() for key, _ in section]
VALUES = st.recursive(
    st.sampled_from([0, -1, 2, 1e-300, 1e-9, 0.5, 1e9, 1e300, float("inf"), "", "none", "x", True]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["model", "z", "value"]), inner)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize("key", KEYS)
@given(value=VALUES)
def test_any_value_gives_a_finite_field_or_an_input_error(key, value):
    try:
        case = small({"time.duration": 2}).updated({key: value})
        field = generate(case, device="cpu", threads=1)
    except InputError as error:
        assert ": " in str(error)
    else:
        assert np.isfinite(field.velocity).all()
