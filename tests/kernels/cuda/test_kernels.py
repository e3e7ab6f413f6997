"""The kernels against NumPy. test_sanitised.py runs this file again, under the sanitizers."""

from dataclasses import replace

import numpy as np
import pytest
from cases import CONSTRAINED, EFFECTS, for_all, iec, mann, small, von_karman

from tidesynth.analysis.rotor import Rotor
from tidesynth.kernels.device import Device
from tidesynth.kernels.phases import draw_phasors
from tidesynth.kernels.quantise import extremes, quantise
from tidesynth.machine import select_device
from tidesynth.synth.plan import Plan
from tidesynth.synth.resident.coherence import KernelCoherence
from tidesynth.target.stated import StatedCoherence
from tidesynth.target.target import Target
from tidesynth.validation.measured.rotor_view import rotor_view

NUMPY = Device(compiled=False)
PRECISIONS = pytest.mark.parametrize("precision", ["float32", "float64"])


@pytest.fixture
def card(gpu):
    return select_device("gpu")


@PRECISIONS
def test_phases_are_numpys_stream_bit_for_bit(card, precision):
    random = np.random.default_rng(1)
    for count in (1, 3, 4, 37, 1000):
        seed, number = int(random.integers(2**63)), int(random.integers(12))
        bins, words = np.sort(random.integers(1 << 40, size=4)) * [0, 1, 1, 1], -(-count // 4)
        phasors = card.get(draw_phasors(card, (seed, number), bins, count, precision)).astype(float)
        levels = np.rint(np.arctan2(phasors[:, 1], phasors[:, 0]) / (2 * np.pi) * 65536) % 65536
        for found, index in zip(levels, bins.tolist(), strict=True):
            stream = np.random.PCG64DXSM(np.random.SeedSequence(seed, spawn_key=(number,)))
            raw = stream.advance((words << 64) + index * words).random_raw(words)
            np.testing.assert_array_equal(found, raw.view(np.uint16)[:count])
        size = np.hypot(phasors[:, 0], phasors[:, 1])
        np.testing.assert_allclose(size, 1, rtol=2 * np.finfo(precision).eps)


@pytest.mark.parametrize(
    "model",
    [
        iec(speed="local"),
        {"model": "general", "decay": 5, "offset": 0.01, "exponent": 0.3},
        {"model": "table", "reduced_frequency": [0.3, 0.1, 0.2], "value": [0.6, 0.9, 0.1]},
        {"model": "table", "reduced_frequency": [0, 0.2], "value": [0.8, 0]},
        von_karman(10, 2, speed="local"),
        von_karman(3, 7, combine="separations"),
    ],
)
def test_coherence_is_the_models(card, model):
    target, z = Target(small(for_all("coherence", model))), np.linspace(7, 23, 5)
    pair = np.geomspace(1e-4, 30, 40)[:, None, None], np.array([[0], [-0.01], [3], [400]]), z[:1], z
    for name in "uvw":
        for bound in (False, True):
            found = card.get(KernelCoherence(target).root(name, card, *pair, bound=bound))
            expected = StatedCoherence(target).root(name, NUMPY, *pair, bound=bound)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-13)


LARGE = {"scale": 4, "levels": [0.5, 1, 0.1], "stretch": 2}
SHORT = {"time.duration": 12.25, "grid.ny": 4, "grid.nz": 3}
MEASURED = {"constraints": [{"y": 1, "z": 14, "step": 0.25, "u": np.sin(np.arange(49)) / 9}]}
FIELDS = {
    "plane": lambda: small({"turbulence.w.coherence": "none", "time.duration": 30}),
    "ring": lambda: small(SHORT | for_all("coherence", iec(speed="local")) | {"flow.upflow": 4}),
    "dense": lambda: small(
        SHORT | {"synthesis.solver": "dense", "turbulence.scaling": "exact", "grid.ny": 23}
    ),
    "repair": lambda: small(SHORT | for_all("coherence", von_karman(10, 2))),
    "mann": lambda: mann(SHORT | MEASURED, large_eddies=LARGE),
    "effects": lambda: small(EFFECTS | {"turbulence.scaling": "hub"}),
    "constrained": lambda: small(CONSTRAINED),
    "going round": lambda: small(
        {
            "waves": {"model": "regular", "height": 1, "period": 5, "wave_action": False},
            "turbulence.intermittency.kurtosis": 4,
            "synthesis.tower": True,
            "time.periodic": False,
        }
        | SHORT
        | {"grid.nz": 5}
    ),
}


@PRECISIONS
@pytest.mark.parametrize("name", FIELDS)
def test_each_seed_of_a_group_is_numpys_field_in_any_blocks(card, gpu, name, precision):
    case = FIELDS[name]().updated({"synthesis.precision": precision})
    expected = Plan(case, NUMPY, 0).sample(2**63 - 1)
    plan = Plan(case, replace(card, block_bytes=60_000), 1 << 30)
    other, held = plan._sample_held([3, 2**63 - 1])
    assert not isinstance(held.velocity, np.ndarray)
    found = held._on_host(card)
    assert np.abs(card.get(other.velocity) - found.velocity).max() > 0.1
    assert found.velocity.dtype == precision
    # NumPy works out bursts in float32, whatever the field's precision.
    exact = precision == "float64" and not case.turbulence.intermittency
    tolerance = 1e-9 if exact else gpu
    np.testing.assert_allclose(found.velocity, expected.velocity, rtol=0, atol=tolerance)
    if case.synthesis.tower:
        np.testing.assert_allclose(found.tower, expected.tower, rtol=0, atol=tolerance)
    ours, theirs = found.summary, expected.summary
    np.testing.assert_allclose(ours.realised_sigma, theirs.realised_sigma, rtol=0, atol=tolerance)
    assert (ours.notes, ours.warnings) == (theirs.notes, theirs.warnings)
    assert bool(ours.repairs) == (name == "repair")


@PRECISIONS
@pytest.mark.parametrize("shape", [(3, 1, 1), (3, 70, 5, 3), (3, 200, 7)])
def test_counts_and_extremes_are_numpys_exactly(card, shape, precision):
    random = np.random.default_rng(2)
    velocity = random.normal(size=shape).astype(precision)
    velocity[:, 0] = [[0.5], [1.5], [-2.5]] if len(shape) == 3 else 0  # halves go to even counts
    zeros = np.zeros(3), random.normal(size=3), random.normal(size=(3, *shape[2:]))
    for part in (np.s_[:], np.s_[:, : shape[1] // 2 + 1], np.s_[..., ::2]):
        held, own = card.put(velocity)[part], velocity[part]
        np.testing.assert_array_equal(extremes(card, held), [own.min(axis=1), own.max(axis=1)])
        for zero in zeros[: 2 if own.shape[2:] != shape[2:] else 3]:
            gain = np.array([1, -4001.3, 777])
            found = np.concatenate(list(quantise(replace(card, block_bytes=999), held, zero, gain)))
            np.testing.assert_array_equal(
                found, np.concatenate(list(quantise(NUMPY, own, zero, gain)))
            )


@pytest.mark.parametrize("step", [0, 63, 64, 99])
def test_nan_carries_through_the_extremes(card, step):
    velocity = np.zeros((3, 100, 2), np.float32)
    velocity[1, step, 0] = np.nan
    for found in extremes(card, card.put(velocity)):
        np.testing.assert_array_equal(found, velocity.min(axis=1))


@PRECISIONS
@pytest.mark.parametrize(("diameter", "blades"), [(11, 3), (40, 2)])
def test_what_the_rotor_sees_is_numpys(card, precision, diameter, blades):
    case = small({"synthesis.precision": precision, "grid.ny": 6, "flow.speed": 0.1})
    field = Plan(case.updated({"turbulence.u.intensity": 0.9}), NUMPY, 0).sample()
    rotor = Rotor(diameter=diameter, hub_height=15, rpm=13, blades=blades)
    found, expected = (rotor_view(field, rotor, on, on.put(field.velocity)) for on in (card, NUMPY))
    for ours, theirs in zip(
        [*found[:2], *found.loads], [*expected[:2], *expected.loads], strict=True
    ):
        # The host interpolates in float32, and a load is a square.
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=4 * 1.2e-7 * np.abs(theirs).max())
