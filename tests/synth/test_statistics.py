"""Fields against closed forms, with bounds from their own sampling error."""

import numpy as np
import pytest
from cases import assert_mean, for_all, iec, small, von_karman
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from tidesynth import InputWarning, generate, models, prepare

HALVING = {"z": [7, 23], "value": [0.3, 0.15]}
HALVING_AT_ROWS = np.linspace(0.3, 0.15, 5)


def ensemble(case, seeds):
    plan = prepare(case, device="cpu", threads=1)
    return np.array([plan.sample(seed).velocity for seed in range(seeds)], dtype=float)


@pytest.mark.parametrize(
    "changes",
    [
        {"synthesis.solver": "plane"},
        {"synthesis.solver": "dense"},
        for_all("coherence", iec(speed="local")),
        {"time.periodic": False},
    ],
)
def test_ensemble_sigma_is_within_one_per_cent_when_it_halves(changes):
    case = small(for_all("sigma", HALVING) | {"time.duration": 200, "time.step": 1} | changes)
    by_row = ensemble(case, 400).var(axis=2).mean(axis=3)
    error = assert_mean(by_row, HALVING_AT_ROWS**2)
    assert np.abs(np.sqrt(by_row.mean(axis=0)) / HALVING_AT_ROWS - 1).max() < 0.01
    assert (error / HALVING_AT_ROWS**2 / 2).max() < 0.01 / 2.5  # so 1 % is a fair bound


def test_spectrum_and_coherence_of_the_samples():
    case = small(
        {"turbulence.scaling": "none", "turbulence.w.length_scale": {"z": [7, 23], "value": [2, 6]}}
    )
    transform = np.fft.rfft(ensemble(case, 300)[:, 2], axis=1)[:, 1:120]
    f, z = np.arange(1, 120)[:, None] / 60, np.linspace(7, 23, 5)
    time_scale = np.linspace(2, 6, 5) / (2.5 * (z / 15) ** 0.2)
    kaimal = 4 * 0.125**2 * time_scale / (1 + 6 * f * time_scale) ** (5 / 3)
    unit = transform * np.sqrt(2 * 0.25 / 240 / kaimal)[..., None]
    assert_mean((np.abs(unit) ** 2).mean(axis=3), 1.0)
    cross = (unit[:, :, :-1, :-1] * unit[:, :, 1:, 1:].conj()).mean(axis=(2, 3))
    assert_mean(cross.real, np.exp(-8.8 * 5 * np.hypot(f[:, 0] / 2.5, 0.004)))
    assert_mean(cross.imag, 0.0)


def test_hub_speed_gives_every_row_one_spectrum():
    case = small(for_all("coherence", "none") | {"turbulence.u.spectrum.speed": "hub"})
    amplitude = np.abs(np.fft.rfft(generate(case).velocity, axis=1))[:, 1:-1]
    np.testing.assert_allclose(amplitude[0, :, 0], amplitude[0, :, -1], rtol=1e-3)
    assert np.abs(amplitude[1, :, 0] / amplitude[1, :, -1] - 1).max() > 0.03


def test_components_are_independent_and_nearly_gaussian():
    fields = ensemble(small(), 200)
    wobble = fields - fields.mean(axis=2, keepdims=True)
    for first, second in ((0, 1), (0, 2), (1, 2)):
        assert_mean((wobble[:, first] * wobble[:, second]).mean(axis=(1, 2, 3)), 0.0)
    assert stats.kstest(wobble[:, 2, 17, 2, 3] / 0.125, "norm").pvalue > 1e-3


@pytest.mark.parametrize("periodic", [True, False])
@pytest.mark.parametrize("stress", [-0.012, {"z": [7, 23], "value": [-0.015, 0.004]}])
def test_stress_is_met_and_variances_stay(stress, periodic):
    fields = ensemble(small({"turbulence.stress_uw": stress, "time.periodic": periodic}), 200)
    wobble = fields - fields.mean(axis=2, keepdims=True)
    expected = stress if isinstance(stress, float) else np.linspace(-0.015, 0.004, 5)
    error = assert_mean((wobble[:, 0] * wobble[:, 2]).mean(axis=(1, 3)), expected)
    assert error.max() < 3e-4
    assert_mean(wobble.var(axis=2).mean(axis=3), np.array([[0.25], [0.1875], [0.125]]) ** 2)


@given(st.integers(4, 131), st.booleans(), st.sampled_from(["float32", "float64"]))
def test_exact_scaling_and_the_length_asked_for(steps, periodic, precision):
    changes = {"time.duration": steps * 0.1, "time.step": 0.1, "time.periodic": periodic}
    changes |= {"turbulence.scaling": "exact", "synthesis.precision": precision}
    field = generate(small(changes | for_all("sigma", HALVING)), device="cpu")
    # A record that is not periodic also lasts the 7.2 s in which the flow covers the grid's width.
    length = steps if periodic else steps + 73 + (steps + 73) % 2
    assert field.velocity.shape == (3, length, 5, 7) and field.velocity.dtype == precision
    sigma = field.velocity[:, :steps].std(axis=1, dtype=float)
    np.testing.assert_allclose(
        sigma, np.broadcast_to(HALVING_AT_ROWS[:, None], sigma.shape), rtol=1e-5
    )
    mean = field.u[:steps].mean(axis=(0, 2))
    np.testing.assert_allclose(mean, 2.5 * (field.z / 15) ** 0.2, rtol=1e-5)


def test_unscaled_sigma_is_the_resolvable_one():
    field = generate(small(for_all("coherence", "none") | {"turbulence.scaling": "none"}))
    summary = field.summary
    np.testing.assert_allclose(
        field.velocity.std(axis=1)[..., 0], summary.resolvable_sigma, rtol=1e-5
    )
    np.testing.assert_allclose(summary.realised_sigma, summary.resolvable_sigma, rtol=1e-5)
    assert np.all(summary.resolvable_sigma < 0.97 * summary.target_sigma)


def test_only_a_periodic_record_joins_up():
    jumps = {}
    for periodic in (True, False):
        u = ensemble(small({"time.periodic": periodic}), 50)[:, 0]
        jumps[periodic] = ((u[:, -1] - u[:, 0]) ** 2).mean(axis=(1, 2))
        if periodic:
            assert_mean(jumps[periodic], (np.diff(u, axis=1) ** 2).mean())
    assert jumps[False].mean() > 5 * jumps[True].mean()


def test_an_absolute_spectrum_sets_its_own_sigma():
    spectrum = {"model": "filipot", "a": 400, "b": 4, "n": 2}
    changes = {"turbulence.u": {"spectrum": spectrum, "coherence": "none"}}
    field = generate(small(changes))
    f = np.arange(1, 120) / 60
    periodogram = 2 * 0.25 / 240 * np.abs(np.fft.rfft(field.u[:, 1, 1])[1:120]) ** 2
    np.testing.assert_allclose(periodogram, 1 / (400 * f**2 + 4), rtol=1e-3)
    assert field.summary.target_sigma[0, 0] ** 2 == pytest.approx((1 / (400 * f**2 + 4)).sum() / 60)


@pytest.mark.parametrize(
    ("profile", "shape"),
    [
        ("uniform", np.ones_like),
        ({"model": "log", "roughness": 0.05}, lambda z: np.log(z / 0.05)),
        (
            {"model": "polynomial", "coefficients": [1, 0.1, -0.002]},
            lambda z: 1 + z / 10 - z * z / 500,
        ),
        ({"model": "table", "z": [19, 11], "value": [3, 1]}, lambda z: np.clip((z - 7) / 4, 1, 3)),
    ],
)
def test_profiles_pass_through_the_hub_speed(profile, shape):
    field = generate(small({"flow.profile": profile} | for_all("intensity", 0)))
    expected = 2.5 * shape(field.z) / shape(np.array(15.0))
    np.testing.assert_allclose(
        field.u, np.broadcast_to(expected[:, None], field.u.shape), rtol=1e-6
    )
    assert not field.velocity[1:].any()


@pytest.mark.parametrize(
    "veer", [{"flow.veer_rate": 0.5}, {"flow.veer": {"z": [7, 23], "value": [-4, 4]}}]
)
def test_angles_turn_mean_and_turbulence_alike(veer):
    u, v, w = generate(small()).velocity
    turned = generate(small({"flow.yaw": 10, "flow.upflow": 5} | veer))
    h, p = np.radians(np.linspace(6, 14, 5))[:, None], np.radians(5)
    level = u * np.cos(p) - w * np.sin(p)
    expected = [
        level * np.cos(h) - v * np.sin(h),
        level * np.sin(h) + v * np.cos(h),
        u * np.sin(p) + w * np.cos(p),
    ]
    np.testing.assert_allclose(turned.velocity, expected, atol=2e-6)
    assert turned.v.mean() > 0 and turned.w.mean() > 0


def test_tke_law_uses_the_depth_averaged_speed():
    law = {
        "a": {"z": [7, 23], "value": [0.008, 0.004]},
        "p": 2,
        "k0": 0.005,
        "sigma_ratios": [4, 3, 2],
    }
    case = small(
        for_all("intensity", None) | {"turbulence.tke": law, "turbulence.scaling": "exact"}
    )
    variance = generate(case).velocity.var(axis=1, dtype=float)[..., 0]
    averaged = 2.5 * (40 / 15) ** 0.2 / 1.2
    np.testing.assert_allclose(
        variance.sum(axis=0) / 2, np.linspace(0.008, 0.004, 5) * averaged**2 + 0.005, rtol=1e-4
    )
    np.testing.assert_allclose(variance[:, 0] / variance[2, 0], [4, 2.25, 1], rtol=1e-5)


@pytest.mark.parametrize("ny", [7, 6])
def test_tower_points_hang_from_the_grid_with_the_cases_statistics(ny):
    changes = {
        "synthesis.tower": True,
        "grid.ny": ny,
        "grid.hub_height": 18,
        "turbulence.u.coherence": iec(1, 5),
    }
    plan = prepare(small(changes | {"turbulence.scaling": "ensemble"}), device="cpu")
    fields = [plan.sample(seed) for seed in range(150)]
    tower = np.array([field.tower[0] for field in fields], dtype=float)
    np.testing.assert_allclose(
        tower.mean(axis=(0, 1)), 2.5 * (np.array([10, 6, 2]) / 18) ** 0.2, rtol=1e-5
    )
    assert_mean(tower.var(axis=1), 0.25**2)
    # The second point is equally far from two mirrored nodes of the bottom row.
    row = np.array([field.u[:, 0] for field in fields])
    to_row = ((tower[:, :, 1:2] - row) ** 2).mean(axis=1)
    assert_mean(to_row[:, 2] - to_row[:, -3], 0.0)
    assert to_row[:, 2].mean() < to_row[:, 0].mean() < 2 * 0.25**2 + 0.1


def test_a_row_on_the_bed_is_finite():
    field = generate(small({"grid.bottom": 0} | for_all("coherence", iec(speed="local"))))
    assert np.isfinite(field.velocity).all() and abs(field.u[:, 0].mean()) < 1e-6
    assert any("mean speed is under" in note for note in field.summary.notes)


@pytest.mark.parametrize("coherence", [iec(), {"model": "general", "decay": 2.5}])
def test_near_singular_coherence_needs_no_repair(coherence):
    grid = {"grid.ny": 21, "grid.nz": 21, "grid.width": 1, "grid.height": 1}
    field = generate(
        small(grid | for_all("coherence", coherence) | {"time.duration": 3600, "time.step": 1})
    )
    assert np.isfinite(field.velocity).all() and not field.summary.repairs
    assert np.corrcoef(field.u[:, 0, 0], field.u[:, 0, 1])[0, 1] > 0.97


def test_indefinite_coherence_is_repaired_reported_and_keeps_sigma():
    case = small({"turbulence.u.coherence": von_karman(10, 2), "grid.nz": 9})
    with pytest.warns(InputWarning, match=r"turbulence.u.coherence is not positive definite"):
        repairs = generate(case).summary.repairs
    assert {repair.component for repair in repairs} == {"u"}
    assert_mean(ensemble(case, 150)[:, 0].var(axis=1).mean(axis=2), 0.25**2)


def test_every_model_can_come_from_python():
    class Linear(models.Profile):
        def shape(self, z):
            return z

    class Falling(models.HeightFunction):
        def at(self, z):
            return 3 / z

    class Exponential(models.Spectrum):
        def density(self, frequency, flow):
            scale = flow.length_scale / flow.speed
            return 4 * scale / (1 + (2 * np.pi * frequency * scale) ** 2)

    class WithinRows(models.Coherence):
        def root(self, frequency, pair):
            return 1.0 * (pair.dz == 0)

    part = {
        "sigma": Falling(),
        "length_scale": 5,
        "spectrum": Exponential(),
        "coherence": WithinRows(),
    }
    field = generate(small({"flow.profile": Linear(), "turbulence.u": part}).updated({"seed": 2}))
    np.testing.assert_allclose(field.u.mean(axis=(0, 2)), field.z / 6, rtol=1e-5)
    np.testing.assert_allclose(field.u[:, :, 0].std(axis=0), 3 / field.z, rtol=1e-3)
    np.testing.assert_allclose(field.u[..., 0], field.u[..., -1], atol=0.005)
    power = np.abs(np.fft.rfft(field.u[:, 2, 0])) ** 2
    assert power[1] / power[30] == pytest.approx(
        (1 + (2 * np.pi) ** 2) / (1 + (np.pi / 15) ** 2), rel=0.01
    )
