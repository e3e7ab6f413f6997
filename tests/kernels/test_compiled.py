"""The compiled loops against closed forms and LAPACK, on awkward sizes."""

import shutil

import numpy as np
import pytest
from cases import ROUNDING, for_all, iec, small
from hypothesis import given
from hypothesis import strategies as st

from tidesynth.kernels import compiled, measuring
from tidesynth.kernels.device import Device
from tidesynth.kernels.layouts import CirculantEmbedding
from tidesynth.kernels.phases import draw_phasors
from tidesynth.synth.plan import Plan

# With a compiler at hand, loops that are missing are a failure.
pytestmark = pytest.mark.skipif(
    not (compiled.library() or shutil.which("cc")), reason="installed without a C compiler"
)

sizes = st.integers(1, 40)
rings = st.builds(CirculantEmbedding, st.integers(2, 36), st.integers(1, 70)).filter(
    lambda ring: ring.points <= 2 * ring.half
)


def singles(*shape):
    return np.random.default_rng(shape).uniform(-1, 1, shape).astype("f4")


def test_every_phase_is_good_to_a_float32_step():
    """A million draws reach all 65536 of them."""
    own, exact = (draw_phasors(Device(), (1, 0), np.arange(16), 1 << 16, kind) for kind in "fd")
    assert np.unique(np.arctan2(exact[:, 1], exact[:, 0])).size == 1 << 16
    assert np.linalg.norm(own - exact, axis=1).max() < 1.2e-7


@given(sizes, sizes, st.booleans())
def test_transposition_touches_only_its_own_part(times, points, to_series):
    wide, series = singles(times + 2, points + 3), singles(points + 2, times + 5)
    expected = wide.copy(), series.copy()
    inside = np.s_[1:-1, 2:-1], np.s_[1:-1, 1:-4]
    to, source = (1, 0) if to_series else (0, 1)
    expected[to][inside[to]] = expected[source][inside[source]].T
    compiled.transpose(wide[inside[0]], series[inside[1]], to_series=to_series)
    assert np.array_equal(wide, expected[0]) and np.array_equal(series, expected[1])


@given(rings, rings)
def test_a_plane_is_the_sum_of_its_modes(y, z):
    roots, noise = singles(2, z.half + 1, y.half + 1), singles(2, 3, 2 * z.half, 2 * y.half)
    of_mode = roots[:, z.nonzero_modes // 2][:, None, :, y.nonzero_modes // 2]
    expected = z.modes[z.nonzero_modes].T @ (noise * of_mode) @ y.modes[y.nonzero_modes]
    found = compiled.colour_plane(
        roots, noise.reshape(2, 3, -1), y.compiled_modes, z.compiled_modes, None
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


@given(rings, sizes, sizes)
def test_a_banded_ring_is_lapacks_and_a_failure_marks_its_own_frequency(ring, nz, diagonals):
    diagonals, blocks = min(diagonals, nz), ring.half + 1
    bands = singles(3, blocks, diagonals, nz) / (2.0 * diagonals)
    bands[:, :, 0] = 1
    i, j = np.indices((nz, nz))
    apart = np.abs(i - j)
    whole = bands[:, :, np.minimum(apart, diagonals - 1), np.minimum(i, j)] * (apart < diagonals)
    bands[1, -1, 0, -1] = -0.1
    which = np.arange(diagonals * nz).reshape(diagonals, nz)
    factors, passed = compiled.banded_cholesky(bands.reshape(3, blocks, -1), which, 0.0)
    assert passed.tolist() == [True, False, True]

    noise = singles(2, 2, blocks, 2, nz)
    by_mode = np.einsum("fkij,fpksj->fpiks", np.linalg.cholesky(whole[::2].astype(float)), noise)
    found = compiled.colour_ring(factors[::2], noise.reshape(2, 2, -1), ring.compiled_modes, None)
    np.testing.assert_allclose(found, by_mode.reshape(2, 2, nz, -1) @ ring.modes, rtol=0, atol=1e-6)


@pytest.mark.parametrize("times", [1, 255, 256, 1_000_003])
def test_mean_squares_keep_their_precision_in_a_long_record(times):
    series = singles(2, times + 1)[:, :times]
    exact = (series.astype(float) ** 2).mean(axis=1)
    np.testing.assert_allclose(compiled.mean_squares(series), exact, rtol=2.4e-7)


@given(sizes, sizes)
def test_counts_are_numpys_with_halves_going_to_even(times, points):
    velocity = np.round(singles(3, times, points + 1) * 4096)[..., 1:] / 4096
    zero, gain = np.round(singles(3, points)), np.array([2048, -2048, 15000], "f4")
    expected = np.rint((velocity - zero[:, None]) * gain[:, None, None])
    assert np.array_equal(compiled.quantise(velocity, zero, gain), np.moveaxis(expected, 0, 2))


@pytest.mark.parametrize("speed", ["hub", "local"])
def test_leaving_out_coherence_beyond_reach_changes_no_field(speed):
    keys = {"grid.ny": 18, "grid.nz": 19, "time.step": 0.1, "time.duration": 20}
    case = small(keys | for_all("coherence", iec(speed=speed)))
    found = Plan(case, Device(), 0).sample().velocity
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("tidesynth.kernels.solver._NOTHING", 0)
        exact = Plan(case.updated({"synthesis.precision": "float64"}), Device(), 0).sample()
    np.testing.assert_allclose(found, exact.velocity, rtol=0, atol=ROUNDING)


def test_a_build_of_another_revision_is_not_used(monkeypatch):
    assert compiled.library.__wrapped__()
    monkeypatch.setattr(compiled, "_REVISION", 0)
    assert compiled.library.__wrapped__() is None


@given(points=st.integers(1, 5), times=st.integers(3, 1200), seed=st.integers(0, 99))
def test_measuring_passes_match_plain_formulas_with_and_without_the_loops(points, times, seed):
    random = np.random.default_rng(seed)
    series = (3 + random.standard_normal((2, points, times))).astype(np.float32)
    series[1, 0, 5:11] = series[1, 0, 0]
    exact = series.astype(float)
    wobble, bends = exact - exact.mean(-1, keepdims=True), np.diff(exact, 2) ** 2
    stands = np.zeros((2, points))
    stands[1, 0] = times > 10
    for device in (Device(), Device(compiled=False)):
        found = measuring.shapes(device, series, 5)
        wanted = exact.min(-1), exact.max(-1), bends.mean(-1), bends.max(-1), stands
        np.testing.assert_allclose(found, wanted, rtol=2e-5, atol=1e-5)
        centred = series.copy()
        moments = [exact.mean(-1), *((wobble**n).mean(-1) for n in (2, 3, 4))]
        np.testing.assert_allclose(measuring.centre(device, centred), moments, rtol=2e-5, atol=1e-5)
        np.testing.assert_allclose(centred, wobble, atol=1e-6)

        transform = np.fft.fft(centred).astype(np.complex64)[..., 1:]
        edges = np.unique([0, *random.integers(0, times, 4), times - 1])
        sums = measuring.lagged_products(device, transform, [0, points - 1], edges)
        for n, lag in enumerate([0, points - 1]):
            products = transform[:, : points - lag].conj().astype(complex) * transform[:, lag:]
            wanted = np.add.reduceat(products, edges[:-1], axis=-1)
            np.testing.assert_allclose(
                sums[:, n, : points - lag], wanted, atol=1e-6 * times**2 + 1e-4
            )
