import numpy as np
import pytest
import rainflow
from cases import assert_mean
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from tidesynth.analysis import correlation, sampling, spectra
from tidesynth.analysis.rotor import Plane, Rotor, damage_equivalent_range


def autoregressive(records, steps, memory=0.9):
    """Unit variance, with covariance memory^lag."""
    noise = np.random.default_rng(1).standard_normal((records, steps + 300))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 300:]


@pytest.mark.parametrize("steps", [128, 101])
@pytest.mark.parametrize(("periodic", "window"), [(True, "boxcar"), (False, "hann")])
def test_periodogram_is_scipys(steps, periodic, window):
    record, estimator = autoregressive(1, steps)[0], spectra.Estimator(steps, 0.5, periodic)
    frequency, expected = signal.periodogram(record, 2.0, window)
    ours = np.abs(estimator.transform(record - record.mean())) ** 2
    np.testing.assert_allclose(ours, np.interp(estimator.frequency, frequency, expected))


def test_welch_is_scipys():
    record = autoregressive(1, 640)[0]
    np.testing.assert_allclose(
        spectra.welch(record, 0.5, 64)[1], signal.welch(record, 2.0, nperseg=64)[1][2:-1]
    )


def test_a_short_record_is_biased_as_predicted():
    records, covariance = autoregressive(6000, 64), 0.9 ** np.arange(64)
    records -= records.mean(axis=1, keepdims=True)
    estimator = spectra.Estimator(64, 0.5)
    assert_mean(np.abs(estimator.transform(records)) ** 2, estimator.expected(covariance))
    expected = correlation.expected_autocovariance(covariance, 64, periodic=False)
    assert_mean(correlation.autocovariance(records[:, None], periodic=False), expected)
    assert correlation.integral_time(expected, 1.0) < 0.5 * correlation.integral_time(
        covariance, 1.0
    )


def test_integral_time_of_an_exponential_and_of_a_wave():
    lags = np.arange(4000) * 0.01
    assert correlation.integral_time(np.exp(-lags / 3), 0.01) == pytest.approx(3, rel=1e-4)
    wave = np.cos(2 * np.pi * 0.1 * lags)
    assert correlation.integral_time(wave, 0.01) == pytest.approx(1 / (2 * np.pi * 0.1), rel=1e-4)
    kernel = correlation.integral_time_kernel(np.array([0.1]), 0.01, np.array(77))
    assert kernel[0] == pytest.approx(correlation.integral_time(wave, 0.01, np.array(77)))


def test_dissipation_inverts_kolmogorovs_law():
    wavenumber = 2 * np.pi / 2.0  # of 1 Hz at 2 m/s
    level = 0.69 * 1e-4 ** (2 / 3) * wavenumber ** (-5 / 3) * 2 * np.pi / 2.0
    assert spectra.dissipation_rate(np.array(level), 2.0, along_flow=False) == pytest.approx(1e-4)
    assert spectra.dissipation_rate(np.array(0.75 * level), 2.0, along_flow=True) == pytest.approx(
        1e-4
    )


@given(st.integers(3, 5000))
def test_bands_cover_each_frequency_once(count):
    bands = spectra.Bands(np.arange(1.0, count + 1))
    assert [i for run in bands.slices for i in range(count)[run]] == list(range(count))


@given(st.integers(1, 200), st.floats(1, 50), st.sampled_from([1e-2, 1e-4, 1e-7]))
def test_quadratic_band_has_the_risk_of_the_exact_gamma(terms, shape, risk):
    low, high = sampling.quadratic_band(np.full(terms, 2.0), np.array(shape), risk)
    exact = stats.gamma(terms * shape, scale=2 / shape)
    if terms <= 64:
        assert exact.cdf(2 * terms + low) + exact.sf(2 * terms + high) == pytest.approx(
            risk, rel=0.1
        )
    assert (high - low) == pytest.approx(exact.isf(risk / 2) - exact.ppf(risk / 2), rel=0.03)


def test_quadratic_band_of_a_difference_is_laplaces():
    low, high = sampling.quadratic_band(np.array([1.0, -1.0]), np.ones(2), 1e-4)
    assert (-low, high) == pytest.approx((np.log(1e4),) * 2, rel=0.01)


def assert_rate(outside, risk, at_most=False):
    bound = stats.binom(outside.size, risk)
    assert (0 if at_most else bound.ppf(1e-4)) <= outside.sum() <= bound.isf(1e-4)


def test_coherence_band_has_its_risk():
    a, b = np.random.default_rng(2).standard_normal((2, 40_000, 8))
    b = 0.7 * a + np.sqrt(0.51) * b
    found = 2 * (a * b).sum(axis=1) / (a * a + b * b).sum(axis=1)
    low, high = sampling.coherence_band(0.7, 4, 4, 0.01)
    assert_rate((found < low) | (found > high), 0.01)


def test_moment_bands_have_their_risk():
    samples = np.random.default_rng(3).standard_normal((20_000, 200))
    assert_rate(np.abs(stats.skew(samples, axis=1)) > sampling.skewness_limit(200, 0.01), 0.01)
    low, high = sampling.kurtosis_band(200, 0.01)
    found = stats.kurtosis(samples, axis=1, fisher=False) + 6 / 201
    assert_rate((found < low) | (found > high), 0.01, at_most=True)


@given(st.lists(st.integers(-4, 4), min_size=3, max_size=200))
def test_damage_is_the_rainflow_librarys_despite_ties_and_plateaus(load):
    damage = sum(count * size**3 for size, count in rainflow.count_cycles(load))
    found = damage_equivalent_range(np.array(load, float), 1 / len(load), 3)
    assert found == pytest.approx(damage ** (1 / 3))


def test_damage_equivalent_range_of_the_astm_example_and_a_sine():
    # ASTM E1049 counts ranges 3, 4, 6, 8 and 9 as 0.5, 1.5, 0.5, 1 and 0.5 cycles.
    load = np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2])
    damage = np.array([0.5, 1.5, 0.5, 1, 0.5]) @ np.array([3, 4, 6, 8, 9]) ** 4
    assert damage_equivalent_range(load, 1.0, 4) == pytest.approx((damage / 9) ** 0.25)
    wave = np.cos(2 * np.pi * 0.2 * np.arange(6001) * 0.1)
    assert damage_equivalent_range(wave, 0.1, 12) == pytest.approx(2 * 0.2 ** (1 / 12), rel=1e-4)
    assert damage_equivalent_range(np.ones(9), 0.1, 12) == 0


def test_a_rotor_in_linear_shear():
    plane = Plane(np.linspace(-10, 10, 5), np.linspace(5, 25, 9))
    u = np.broadcast_to(2 + 0.02 * (plane.z[:, None] - 15), (200, 9, 5))
    rotor, azimuth = (
        Rotor(diameter=20, hub_height=15, rpm=12),
        2 * np.pi * 0.2 * np.arange(200) * 0.1,
    )
    np.testing.assert_allclose(rotor.at_station(plane, u, 0.1)[0], 2 + 0.15 * np.cos(azimuth))
    thrust, moment = rotor.load_proxies(plane, u, 0.1, 2.0)
    # (1 + 0.1 s cos)^2, integrated with weights 2 s and 3 s^2; twelve stations are good to 1e-3.
    np.testing.assert_allclose(thrust, 1 + 0.01 / 4, atol=1e-4)
    np.testing.assert_allclose(
        moment[0], 1 + 0.15 * np.cos(azimuth) + 0.006 * np.cos(azimuth) ** 2, atol=1e-3
    )


def test_disc_weights_give_the_area_mean():
    plane = Plane(np.linspace(-10, 10, 81), np.linspace(5, 25, 81))
    weights = Rotor(diameter=20, hub_height=15, rpm=None).disc_weights(plane)
    assert (weights * plane.y**2).sum() == pytest.approx(100 / 4, rel=0.005)
