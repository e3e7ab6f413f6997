"""The one-pass transform against sums of cosines, and interpolated factors against direct ones."""

from dataclasses import replace

import numpy as np
import pytest
from cases import ROUNDING, for_all, iec, small
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from tidesynth.kernels import compiled
from tidesynth.kernels.device import Device
from tidesynth.kernels.interpolation import Interpolant
from tidesynth.kernels.phases import draw_phasors
from tidesynth.kernels.to_time import time_plan, to_time
from tidesynth.models.coherence import _bessel_terms
from tidesynth.synth.choice import synthesis_lattice
from tidesynth.synth.veers.coupling import couplings
from tidesynth.target.target import Target

needs_loops = pytest.mark.skipif(not compiled.library(), reason="the loops are not built")


@needs_loops
@given(
    st.sampled_from([4, 6, 16, 30, 46, 2 * 7 * 11, 2 * 13 * 17, 4 * 19, 960, 1250]),
    st.integers(1, 5),
    st.sampled_from([1, 3, 16, 21]),
    st.sampled_from([0.6, 1, 1.3]),
    st.booleans(),
)
def test_velocity_is_the_sum_of_its_cosines(length, nz, ny, kept, tied):
    rng, record = np.random.default_rng(length), max(2, round(kept * length))
    steps, components = min(record, length), 3 if tied else 1
    store = rng.normal(size=(components, max(length, record) + 2, nz, ny)).astype("f4")
    height = rng.random((components, nz, length // 2 + 1))
    height[..., [0, -1]] = 0
    waves = np.exp(2j * np.pi * np.outer(np.arange(length // 2 + 1), np.arange(record)) / length)
    phasors = store[:, : length + 2 : 2] + 1j * store[:, 1 : length + 2 : 2]
    wanted = 2 / length * np.einsum("ckzy,czk,kt->czyt", phasors, height, waves, optimize=True).real
    factor, gain, speed = (
        rng.random((nz, ny, record)) + 0.5,
        rng.random((nz, ny)),
        rng.random((nz, 1)),
    )
    turn = rng.normal(size=(3, 3, nz, 1))
    if tied:
        wanted *= factor
        wanted -= wanted[..., :steps].mean(axis=3, keepdims=True)
    wanted *= gain[..., None]
    variance = (wanted[..., :steps] ** 2).mean(axis=3)
    wanted[0] += speed[..., None]
    wanted = np.einsum("ijz,jzyt->izyt", turn[..., 0], wanted) if tied else wanted

    found, least = to_time(
        time_plan(length, steps, record),
        store,
        height.repeat(2, axis=2).astype("f4"),
        centre=tied,
        factor=factor if tied else None,
        sigma=None,
        gain=gain,
        mean_speed=speed,
        rotation=turn if tied else None,
    )
    np.testing.assert_allclose(store[:, :record], wanted.transpose(0, 3, 1, 2), atol=ROUNDING)
    np.testing.assert_allclose(found, variance, rtol=1e-5, atol=1e-7)
    np.testing.assert_allclose(least, wanted[0].min(axis=2), atol=ROUNDING)


def test_other_lengths_are_left_to_numpy():
    assert time_plan(2 * 29, 58, 58) is None and time_plan(45, 45, 45) is None


@needs_loops
@given(st.integers(0, 2**63 - 1), st.sets(st.integers(0, 10**6), min_size=1), st.integers(1, 700))
def test_the_loops_draw_numpys_stream(seed, bins, count):
    own, numpys = (
        draw_phasors(Device(compiled=loops), (seed, 2), np.array(sorted(bins)), count, kind)
        for loops, kind in ((True, "f4"), (False, "f8"))
    )
    # Neighbouring levels are 1e-4 apart.
    np.testing.assert_allclose(own, numpys, atol=2e-7)


@pytest.mark.parametrize(
    "coherence", [iec(), iec(speed="local"), {"model": "von-karman", "length_y": 8, "length_z": 8}]
)
def test_interpolated_factors_are_the_direct_ones(coherence, monkeypatch):
    case, used, at = (
        small(for_all("coherence", coherence) | {"time.duration": 600}),
        [],
        Interpolant.at,
    )
    monkeypatch.setattr(Interpolant, "at", lambda *given: used.append(1) or at(*given))
    solver = couplings(Target(case), synthesis_lattice(case), Device())[0].solver
    for band in (np.arange(100, 118), np.arange(180, 215)):
        smooth, direct = (
            np.concatenate([factor.packed for factor in each.factorise(band)])
            for each in (solver, replace(solver, smooth=False))
        )
        np.testing.assert_allclose(smooth, direct, atol=1e-6)
    assert used


def test_the_table_of_bessel_terms_is_scipys():
    eta, constant = np.geomspace(1e-14, 29, 5000), 2 ** (1 / 6) / special.gamma(5 / 6)
    wanted = eta ** (5 / 6) * special.kv(5 / 6, eta), eta ** (11 / 6) * special.kv(1 / 6, eta)
    np.testing.assert_allclose(_bessel_terms(eta), constant * np.array(wanted), rtol=0, atol=1e-8)
