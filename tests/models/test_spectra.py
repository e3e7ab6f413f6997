import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from tidesynth import models

FREQUENCY = np.geomspace(1e-9, 1e9, 200_001)


def flow(component="u", speed=2.0, length=12.0):
    return models.LocalFlow(component=component, z=np.array(10.0), speed=speed, length_scale=length)


@pytest.mark.parametrize("component", "uvw")
@pytest.mark.parametrize(
    "spectrum",
    [
        models.VonKarmanSpectrum(),
        models.KaimalSpectrum(),
        models.FilipotSpectrum(a=300, b=1.2, n=1.7),
        models.TableSpectrum(frequency=[0.01, 0.1, 1, 2], value=[2, 1, 0.1, 0.05]),
        models.TableSpectrum(frequency=[1, 0, 0.5, 0.1], value=[0, 3, 1, 2]),
    ],
)
def test_density_integrates_to_one(spectrum, component):
    area = np.trapezoid(spectrum.density(FREQUENCY, flow(component)), FREQUENCY)
    assert area == pytest.approx(1, abs=5e-4)  # the published constants have three digits


@pytest.mark.parametrize("component", "uvw")
@pytest.mark.parametrize("spectrum", [models.VonKarmanSpectrum(), models.KaimalSpectrum()])
def test_length_scale_is_the_integral_scale(spectrum, component):
    # By Wiener-Khinchin, the integral time scale is S(0) / (4 sigma^2).
    assert spectrum.density(np.array(0.0), flow(component)) / 4 * 2.0 == pytest.approx(12.0)


def test_transverse_von_karman_follows_from_the_longitudinal_by_isotropy():
    spectrum, f = models.VonKarmanSpectrum(), np.geomspace(1e-3, 10, 50)
    along = spectrum.density(f, flow("u", length=20.0))
    step = [spectrum.density(f * k, flow("u", length=20.0)) for k in (1 - 1e-6, 1 + 1e-6)]
    expected = (along - (step[1] - step[0]) / 2e-6) / 2
    np.testing.assert_allclose(spectrum.density(f, flow("v", length=10.0)), expected, rtol=1e-4)


def test_kaimal_at_a_hand_worked_point():
    # 6 f L / U = 7, and 8^(5/3) = 32.
    assert models.KaimalSpectrum().density(np.array(7 / 36), flow()) == pytest.approx(24 / 32)


@given(st.floats(1, 1e3), st.floats(0.1, 10), st.floats(1.5, 4))
def test_filipot_variance_matches_quadrature(a, b, n):
    area = quad(lambda f: 1 / (a * f**n + b), 0, np.inf)[0]
    assert models.FilipotSpectrum(a=a, b=b, n=n).own_sigma() ** 2 == pytest.approx(area, rel=1e-5)


def test_table_is_log_log_inside_level_below_and_inertial_above():
    table = models.TableSpectrum(frequency=[1, 0.01], value=[1, 100])
    absolute = table.density(np.array([0.001, 0.1, 8]), flow()) * table.own_sigma() ** 2
    np.testing.assert_allclose(absolute, [100, 10, 1 / 32])
