"""The beam algebra against closed forms, apart from the virtual profiler."""

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize
from scipy.spatial.transform import Rotation

from tidesynth.analysis import beams
from tidesynth.analysis.cleaning import (
    detrend,
    detrend_response,
    fill_gaps,
    find_spikes,
    gap_response,
)
from tidesynth.analysis.curves import fit_curves
from tidesynth.analysis.least_squares import least_squares
from tidesynth.analysis.spectra import Bands
from tidesynth.analysis.spectral_fits import fit_family, fit_noise

S, C = np.sin(np.radians(25)), np.cos(np.radians(25))
STRESSES = np.array([[0.04, 0, -0.006], [0, 0.0225, 0.002], [-0.006, 0.002, 0.0125]])
FIVE = [0.04, 0.0225, 0.0125, -0.006, 0.002]


@pytest.mark.parametrize(
    ("make", "order"), [("nortek", [0, 2, 3, 1, 4]), ("trdi", [0, 1, 3, 2, 4])]
)
def test_level_weights_are_the_textbook_ones(make, order):
    # Columns: beams towards +x, -x, +y, -y, and the vertical one.
    normal, shear = 1 / (2 * S * S), 1 / (4 * S * C)
    expected = [
        [normal, normal, 0, 0, -2 * C * C * normal],
        [0, 0, normal, normal, -2 * C * C * normal],
        [0, 0, 0, 0, 1],
        [shear, -shear, 0, 0, 0],
        [0, 0, shear, -shear, 0],
    ]
    np.testing.assert_allclose(
        beams.stress_weights(beams.beam_axes(make, 25, 5))[:, order], expected, atol=1e-9
    )


@given(
    st.sampled_from(["nortek", "trdi"]),
    st.floats(0, 360),
    st.floats(-8, 8),
    st.floats(-8, 8),
    st.sampled_from([4, 5]),
)
def test_stresses_come_back_at_any_heading_and_tilt(make, yaw, pitch, roll, count):
    axes = Rotation.from_euler("ZYX", [yaw, pitch, roll], degrees=True).apply(
        beams.beam_axes(make, 25, count)
    )
    found = beams.stress_weights(axes) @ np.einsum("bi,ij,bj->b", axes, STRESSES, axes)
    # These stresses have the assumed ratios to three digits.
    exact = count == 5 and beams.misalignment(axes) <= 30
    np.testing.assert_allclose(found, FIVE, atol=1e-9 if exact else 2e-4)


def test_misalignment_errors_follow_equation_5_7():
    stresses = STRESSES * np.eye(3) + 0.3 * 0.04 * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    axes = Rotation.from_euler("z", -10, degrees=True).apply(beams.beam_axes("nortek", 25, 5))
    variances = np.einsum("bi,ij,bj->b", axes, stresses, axes)
    naive = (variances[0] + variances[2] - 2 * C * C * variances[4]) / (2 * S * S)
    ours = beams.stress_weights(axes) @ variances
    assert beams.misalignment(axes) == pytest.approx(10)
    assert beams.misalignment_errors(10, 0.3) == pytest.approx(
        1 - np.sqrt([naive / 0.04, ours[0] / 0.04])
    )
    assert ours[:3].sum() == pytest.approx(0.075)


@pytest.mark.parametrize(
    ("name", "make"), [("cook_inlet_sig500", "nortek"), ("sentinelv_b5", "trdi")]
)
def test_conventions_match_mhkits_matrices(shared, name, make):
    data = xarray.load_dataset(shared / f"data/measurements/netcdf/{name}.nc")
    ours = beams.to_earth(
        make, *(data[key].values for key in ("heading", "pitch", "roll")), upward=True
    )
    np.testing.assert_allclose(ours, data["orientmat"].values.T, atol=2e-4)
    np.testing.assert_allclose(
        data["beam2inst_orientmat"].values[:2] @ beams.beam_axes(make, 25, 4),
        np.eye(2, 3),
        atol=1e-3,
    )


def test_the_noise_fit_is_not_the_tails_mean():
    f = np.linspace(0.1, 0.5, 8)
    spectrum = 0.004 * f ** (-5 / 3) + 0.01
    assert spectrum[-2:].mean() > 0.02
    assert fit_noise(spectrum, f ** (-5 / 3), np.full(8, 50))[0] == pytest.approx(0.01)
    assert fit_noise(f**-3.0, f ** (-5 / 3), np.full(8, 50))[0] == 0


def test_detrending_takes_what_its_response_says():
    power = np.abs(np.fft.rfft(detrend(np.eye(200)))) ** 2
    np.testing.assert_allclose(power.mean(axis=0)[1:6], detrend_response(5), rtol=1e-3)


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.97])
def test_gaps_are_bridged_by_straight_lines(share):
    random, time = np.random.default_rng(0), np.arange(40)
    series = random.standard_normal((60, 40))
    series[random.random(series.shape) < share] = np.nan
    for row, filled in zip(series, fill_gaps(series), strict=True):
        known = ~np.isnan(row)
        expected = np.interp(time, time[known], row[known]) if known.any() else 0
        np.testing.assert_allclose(filled, expected, atol=1e-12)


def test_the_gaps_response_is_the_power_of_every_bridged_impulse():
    missing, bands = np.random.default_rng(0).random((2, 3, 64)) < 0.3, Bands(np.arange(1, 32) / 64)
    missing[..., [0, -1]] = missing[0, 1] = False
    impulses = fill_gaps(np.where(missing[..., None, :], np.nan, np.eye(64)))
    power = (np.abs(np.fft.rfft(impulses)[..., 1:32]) ** 2).mean(axis=-2)
    np.testing.assert_allclose(gap_response(missing, bands), bands.mean(power))


@pytest.mark.parametrize("level", [1e-9, 1, 1e6])
def test_every_member_of_a_family_is_recognised(level):
    family = 1 / (1 + np.outer(np.geomspace(0.05, 400, 64), np.geomspace(0.002, 2, 20))) ** (5 / 3)
    spectra = level * family
    fit = fit_family(spectra, np.tile(family, (64, 1, 1)), 0.01 * spectra, np.full(20, 100))
    np.testing.assert_array_equal(fit.position.round(), np.arange(64))
    np.testing.assert_allclose(fit.model, spectra, rtol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_least_squares_finds_scipys_minimum_within_bounds(seed):
    random, x = np.random.default_rng(seed), np.geomspace(0.003, 1, 30)

    def model(logs):
        return np.exp(-np.exp(logs[0]) * np.hypot(x, 0.1 * np.exp(-logs[1])))

    data = model(random.uniform(-1, 3.5, 2)) + 0.02 * random.standard_normal(30)
    start, low, high = np.array([[2.0, 1], [0, 0], [3, 3]])
    values, misses, _ = least_squares(lambda logs: (model(logs) - data) / 0.02, start, low, high)
    best = optimize.least_squares(
        lambda logs: (model(logs) - data) / 0.02, start, bounds=(low, high)
    )
    assert np.all((low <= values) & (values <= high))
    assert misses @ misses == pytest.approx(2 * best.cost, rel=1e-3)


def test_spikes_are_found_and_little_else():
    series = np.random.default_rng(0).standard_normal(20_000).cumsum() * 0.01
    series[[100, 7000, 7001]] += [0.2, 9, 9]
    assert (
        {100, 7000, 7001}
        <= set(np.flatnonzero(find_spikes(series)))
        <= {100, 6999, 7000, 7001, 7002}
    )


@pytest.mark.parametrize(
    ("name", "law"),
    [
        ("power", lambda z: z**0.2),
        ("log", lambda z: np.log(z / 0.05) / 3),
        ("quadratic", lambda z: 1 + z / 10 - z * z / 400),
        ("table", lambda z: 2 + np.sin(z) / 5),
    ],
)
def test_the_true_curve_wins(name, law):
    z = np.arange(2.0, 30)
    value = law(z) + 0.002 * np.random.default_rng(1).standard_normal(z.size)
    assert (
        fit_curves(z, value, np.full(z.size, 0.002), ("power", "log", "quadratic", "cubic"))[0].name
        == name
    )
