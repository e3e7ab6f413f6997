"""The hours a year, the spring currents and the quantiles of sigma, against known truth."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

from tidesynth import InputError, fit_site, generate, load_case, validate, write_site
from tidesynth.batch.study import load_batch
from tidesynth.site.quantiles import ASSUMED_SCATTER

pytestmark = pytest.mark.usefixtures("cli")

Z, HUB = np.array([5.0, 20, 25]), 20.0
# Degrees an hour.
M2, S2, N2, M4 = 28.9841042, 30.0, 28.4397295, 57.9682084
CASE = """
[site]
file = "site.toml"
[grid]
ny = 5
nz = 5
width = 8.0
height = 8.0
hub_height = 20.0
[time]
duration = 600.0
step = 0.5
"""


def tide(hours, parts):
    return sum(a * np.cos(np.radians(rate * hours) - phase) for rate, a, phase in parts)


def record(hours, speed, start=None):
    time = hours * 3600 if start is None else pd.Timestamp(start) + pd.to_timedelta(hours, "h")
    u = np.outer(speed, (Z / HUB) ** 0.2).ravel()
    table = {"time": np.repeat(time, Z.size), "z": np.tile(Z, hours.size), "u": u, "v": 0, "w": 0}
    pd.DataFrame(table).to_csv("long.csv", index=False)
    write_site(site := fit_site("long.csv", flood_direction=90, depth=40), "site.toml")
    return site


def load_set(load_cases, more=""):
    stated = "sigma = 0.2, length_scale = 20, spectrum = 'kaimal', coherence = 'none'"
    Path("case.toml").write_text(
        CASE + "[turbulence]\n" + "".join(f"{c} = {{{stated}}}\n" for c in "uvw")
    )
    Path("set.toml").write_text(
        f'base = "case.toml"\nload_cases = {load_cases}\n{more}\n'
        "turbine = { cut_in = 1.0, cut_out = 3.5 }\nsea_states.operating.height = 0"
    )
    return load_batch(Path("set.toml"), None, {})


def test_hours_are_a_years_and_not_the_records():
    """Twenty days hold two springs and one neap. The overtide makes the flood the faster."""
    parts = [(M2, 2.2, 0), (S2, 0.7, 1.1), (M4, 0.15, 0)]
    hours = np.arange(0, 20 * 24, 0.5)
    assert "harmonics" in str(record(hours, tide(hours, parts)))
    truth = tide(np.arange(0, 10 * 8766, 0.1), parts)
    springs = '{name = "peak", speeds = "peak-spring"}, {name = "mean", speeds = "mean-spring"}'
    batch = load_set(f'["1.1", {springs}]')
    assert "speeds of load case 1.1 are far apart" in str(batch.remarks)
    worst_of_record = 0
    for each in batch.variants:
        sign, speed = 1 if each.duty.tide == "flood" else -1, each.case.flow.speed
        if each.duty.load_case != "1.1":
            # The last digit kept, and a spring tide that misses high water by up to 6 hours.
            assert speed == pytest.approx((sign * truth).max(), abs=0.012)
            continue
        edges = max(speed - 0.25, 1), speed + 0.25
        wanted, own = (
            8766 * np.histogram(sign * u, edges)[0][0] / u.size for u in (truth, tide(hours, parts))
        )
        # An edge falls within one of the site's bins, so up to half of its 30 hours may stray.
        assert each.duty.hours == pytest.approx(wanted, abs=15)
        worst_of_record = max(worst_of_record, abs(own - wanted))
    assert worst_of_record > 50


@pytest.mark.parametrize("astronomical", [True, False])
def test_constituents_are_inferred_only_where_the_record_bears_them_out(astronomical):
    """N2's argument is M2's less the Moon's mean anomaly, which was 134.96 degrees at J2000."""
    hours, since_2000 = (
        np.arange(0, 16 * 24, 0.5),
        (pd.Timestamp("2020-03-01") - pd.Timestamp("2000-01-01T12")) / pd.Timedelta("1h"),
    )
    anomaly = np.radians(134.96 + (M2 - N2) * since_2000)
    parts = [(M2, 2.2, 0), (S2, 0.1, 0), (N2, 0.42 * astronomical, anomaly)]
    site = record(hours, tide(hours, parts), "2020-03-01")
    year = site.to_dict()["tides"]["flood"]["year"]
    assert ("N2" in year["method"]) == astronomical
    peak = year["peak_spring"] / np.mean((Z / HUB) ** 0.2)
    # The nodal cycle adds up to 3.7 % to M2, and K2 a quarter to S2.
    assert 0.99 < peak / sum(a for _, a, _ in parts) < 1.06


def test_a_river_keeps_its_own_hours_and_has_no_springs():
    hours = np.arange(0, 30 * 24, 1.0)
    assert "own shares" in str(record(hours, np.where(hours < 240, 1.5, 2.5)))
    spent = {v.case.flow.speed: v.duty.hours for v in load_set('["1.1"]').variants if v.duty.hours}
    assert spent == pytest.approx({1.5: 8766 / 3, 2.5: 8766 * 2 / 3}, rel=2e-3)
    with pytest.raises(InputError, match=r"flood\.peak_spring: missing"):
        load_set('["6.1"]')


def windows(levels):
    """Ten minutes at 1 Hz for each level of intensity, at speeds that differ within one bin."""
    rng, frequency = np.random.default_rng(2), np.fft.rfftfreq(600)
    phases = np.exp(2j * np.pi * rng.random((3, levels.size, frequency.size)))
    series = np.fft.irfft(phases * (frequency > 0) * (1 + 20 * frequency) ** (-5 / 6))
    speed = rng.uniform(1.8, 2.2, (levels.size, 1))
    series *= speed * levels[:, None] / series.std(axis=2, keepdims=True)
    u, v, w = (series * np.array([1, 0.7, 0.5])[:, None, None]).reshape(3, -1)
    table = {"time": np.arange(u.size), "u": u + speed.repeat(600), "v": v, "w": w}
    pd.DataFrame(table).round(4).to_csv("adv.csv", index=False)
    write_site(site := fit_site("adv.csv", mount_height=HUB, depth=40), "site.toml")
    return site


def sigma_at(quantile):
    Path("case.toml").write_text(CASE)
    keys = {"site.tide": "flood", "flow.speed": 2.0, "site.tensor": False}
    case = load_case("case.toml", keys | ({"site.sigma_quantile": quantile} if quantile else {}))
    return case, np.array([getattr(case.turbulence, c).sigma.value[0] for c in "uvw"])


def test_quantiles_of_sigma_reach_the_case_and_its_validation():
    scores = np.array([NormalDist().inv_cdf((n + 0.5) / 100) for n in range(100)])
    site = windows(np.random.default_rng(1).permutation(0.1 * np.exp(0.25 * scores)))
    for share in (0.9, 0.99):
        wanted = np.exp(0.25 * NormalDist().inv_cdf(share) - 0.25**2)
        # Removing each window's trend takes a few per cent of its variance, by chance.
        np.testing.assert_allclose(sigma_at(share)[1] / sigma_at(None)[1], wanted, rtol=0.03)
    case = sigma_at(0.99)[0]
    fields = [generate(case, seed) for seed in range(6)]
    assert validate(fields, site=site).passed
    assert not validate(fields, sigma_at(None)[0], site=site).passed

    Path("set.toml").write_text(
        'base = "case.toml"\nload_cases = [1.1, 1.3]\nspeeds = [2]\nsea_states.operating.height = 0'
    )
    found = load_batch(Path("set.toml"), None, {}).variants
    assert [each.case.site.sigma_quantile for each in found] == [0.9, 0.99]


def test_a_scatter_that_was_not_measured_is_said_to_be_assumed():
    windows(np.full(3, 0.1))
    case, sigma = sigma_at(0.9)
    assert any("scatter of sigma was not measured" in text for text in case.assumed)
    wanted = np.exp(1.2816 * ASSUMED_SCATTER - ASSUMED_SCATTER**2)
    np.testing.assert_allclose(sigma / sigma_at(None)[1], wanted, rtol=1e-3)
    own = {
        "site.tide": "flood",
        "flow.speed": 2,
        "site.sigma_quantile": 0.9,
        "turbulence.u.sigma": 1,
    }
    with pytest.raises(InputError, match=r"states turbulence\.u\.sigma"):
        load_case("case.toml", own)


@pytest.mark.parametrize("step", [3, 4])
def test_sparse_samples_are_fitted_with_slow_constituents_only(step):
    hours = np.arange(0, 40 * 24, step, dtype=float)
    year = record(hours, tide(hours, [(M2, 2.0, 0), (S2, 0.7, 1)])).to_dict()["tides"]["ebb"][
        "year"
    ]
    assert year["peak_spring"] == pytest.approx(2.7 * np.mean((Z / HUB) ** 0.2), rel=0.005)
