import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.special import j0

from tidesynth import models


def pair(dy, dz=0.0, component="u", z=10.0, speed=2.5):
    arrays = {
        k: np.array(v, float) for k, v in {"dy": dy, "dz": dz, "z": z, "speed": speed}.items()
    }
    return models.PointPair(component=component, **arrays)


def test_iec_at_a_hand_worked_point():
    # r = 5, f / U = 0.04 and 0.12 / L = 0.03.
    root = models.IECCoherence(decay=8, length_scale=4).root(np.array(0.1), pair(3, 4))
    assert root == pytest.approx(np.exp(-8 * 5 * 0.05))


def test_general_at_a_hand_worked_point():
    model = models.GeneralCoherence(decay=8, offset=0.03, exponent=0.5)
    assert model.root(np.array(0.1), pair(3, 4, z=20)) == pytest.approx(np.exp(-8 * 0.5 * 0.25))


@pytest.mark.parametrize(
    ("r", "f", "along", "across"),
    [(2, 0.01, 0.9624, 0.9640), (5, 0.05, 0.5328, 0.6871), (5, 0.2, -0.0185, 0.1464)],
)
def test_von_karman_check_values_in_isotropic_turbulence(r, f, along, across):
    for component, scales, separation, expected in [
        ("u", (10, 10), (0.6 * r, 0.8 * r), along),
        ("v", (20, 10), (0, r), across),
        ("w", (10, 20), (r, 0), across),
    ]:
        model = models.VonKarmanCoherence(length_y=scales[0], length_z=scales[1])
        root = model.root(np.array(f), pair(*separation, component))
        assert root == pytest.approx(expected, abs=6e-5)


@pytest.mark.parametrize(("r", "f"), [(1, 0.02), (4, 0.1), (12, 0.03)])
def test_von_karman_matches_the_integral_of_the_spectral_tensor(r, f):
    a2 = (0.746834 / 20) ** 2 + (2 * np.pi * f / 2.5) ** 2

    def cross(distance):
        tensor = lambda k: k**3 * (a2 + k * k) ** (-17 / 6) * j0(k * distance)  # noqa: E731
        edges = np.append(0, np.geomspace(0.01, 1e4 if distance == 0 else 200, 300))
        return sum(quad(tensor, *edges[i : i + 2])[0] for i in range(300))

    root = models.VonKarmanCoherence(length_y=10, length_z=10).root(np.array(f), pair(r))
    assert root == pytest.approx(cross(r) / cross(0), abs=1e-5)


def test_von_karman_uses_each_scale_in_its_own_direction():
    f, model = np.array(0.01), models.VonKarmanCoherence(length_y=4, length_z=1)
    for length, separation in ((4, (2, 0)), (1, (0, 2))):
        isotropic = models.VonKarmanCoherence(length_y=length, length_z=length)
        assert model.root(f, pair(*separation)) == pytest.approx(isotropic.root(f, pair(2)))


def test_table_rises_to_one_interpolates_and_decays():
    table = models.TableCoherence(reduced_frequency=[0.2, 0.1], value=[0.25, 0.5])
    np.testing.assert_allclose(
        table.root(np.array([0.05, 0.15, 0.4]), pair(2.5)), [0.75, 0.375, 0.0625]
    )


@pytest.mark.parametrize(
    "model",
    [
        models.NoCoherence(),
        models.IECCoherence(decay=12, length_scale=5),
        models.GeneralCoherence(decay=3, exponent=0.5),
        models.VonKarmanCoherence(length_y=4, length_z=1),
        models.TableCoherence(reduced_frequency=[0, 1], value=[0.8, 0]),
    ],
)
@given(st.floats(0, 100), st.floats(0, 1e3), st.floats(0, 50), st.sampled_from("uvw"))
def test_bounded_and_one_at_no_distance(model, f, dy, z, component):
    assert model.root(np.array(f), pair(0, 0, component, z)) == pytest.approx(1)
    assert abs(model.root(np.array(f), pair(dy, z, component, z))) <= 1 + 1e-12


@given(
    st.one_of(
        st.builds(
            models.VonKarmanCoherence, length_y=st.floats(0.1, 100), length_z=st.floats(0.1, 100)
        ),
        st.builds(
            models.TableCoherence,
            reduced_frequency=st.just((0.1, 0.3, 0.4, 1.0)),
            value=st.tuples(*[st.floats(0, 1)] * 4),
        ),
    ),
    st.sampled_from("uvw"),
    st.floats(0.01, 30),
    st.floats(0, 30),
)
def test_an_envelope_bounds_the_root_at_every_higher_frequency(model, component, dy, dz):
    frequency = np.geomspace(1e-4, 1e3, 2000)
    pair = models.PointPair(component=component, dy=np.array(dy), dz=np.array(dz), z=20, speed=2.5)
    from_here_on = np.maximum.accumulate(np.abs(model.root(frequency, pair))[::-1])[::-1]
    # Models level off at exp(-25) rather than reach zero.
    assert np.all(model._envelope(frequency, pair) >= from_here_on - np.exp(-25) - 1e-15)
