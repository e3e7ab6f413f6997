import numpy as np
import pytest
from scipy import signal

from tidesynth.analysis.wavelets import Morlet, burst_measures, judge_bursts, settling_time


def red_noise(seed, steps=2400):
    return signal.lfilter([1], [1, -0.9], np.random.default_rng(seed).standard_normal(steps))


def test_the_time_mean_is_the_fourier_spectrum():
    series, morlet = red_noise(0, 400_000), Morlet(400_000, 0.5, lowest=0.04)
    fourier = np.abs(signal.freqz([1], [1, -0.9], morlet.frequency, fs=2)[1]) ** 2
    # The lowest wavelet spans 3300 coefficients: three standard errors are 5 %. Curvature adds 4 %.
    np.testing.assert_allclose(morlet.spectrum(series).mean(axis=1), fourier, rtol=0.09)


def test_a_wave_packet_has_its_variance_and_its_coherence_at_its_own_time():
    time, morlet = np.arange(2400) * 0.25, Morlet(2400, 0.25)
    packet = 3 * np.sin(2 * np.pi * 0.2 * time) * (np.abs(time - 300) < 60)
    assert morlet.variance(packet)[[200, 1200]] == pytest.approx([0, 4.5], abs=0.2)
    noise = np.random.default_rng(0).standard_normal((2, 2400))
    coherence = morlet.coherence(*(packet + noise))[np.abs(morlet.frequency - 0.2).argmin()]
    assert coherence[1200] > 0.95 and coherence[:700].mean() < 0.6


def test_injected_bursts_are_found_and_gaussian_records_are_not():
    random, burst = np.random.default_rng(1), 1 + 1.5 * (np.arange(2400) % 800 < 60)

    def called(factor, seeds):
        return [
            judge_bursts(burst_measures(factor * red_noise(seed), 0.25, random), 1)["intermittent"]
            for seed in seeds
        ]

    assert all(called(burst, range(20))) and sum(called(1, range(200))) <= 2


def test_sigma_settles_later_for_larger_eddies():
    assert settling_time(np.random.default_rng(0).standard_normal(2400), 0.25) == 20
    assert settling_time(np.sin(2 * np.pi * np.arange(2400) / 1200), 0.25) == 300


def test_the_jump_between_a_records_ends_is_no_burst():
    random = np.random.default_rng(2)
    walks = random.standard_normal((20, 2400)).cumsum(axis=1)
    mean = np.mean([burst_measures(walk, 0.25, random) for walk in walks], axis=0)
    assert not judge_bursts(mean, 20)["intermittent"]
