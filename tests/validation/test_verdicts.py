import dataclasses
import re
import subprocess

import numpy as np
import pytest
from cases import for_all, iec, small, von_karman
from trials import varied_case

from tidesynth import Field, generate, prepare, validate
from tidesynth.validation.checks.check import MOST_CHECKS

TEN_MINUTES = {
    "grid.ny": 15,
    "grid.nz": 15,
    "grid.width": 24,
    "grid.height": 24,
    "grid.hub_height": 20,
    "time.duration": 600,
    "time.step": 0.5,
    "flow.profile.exponent": 1 / 7,
    "turbulence.u.length_scale": 30,
}


def seeds_of(case, count=10, first=0):
    plan = prepare(case, device="cpu", threads=1)
    return (plan.sample(first + seed) for seed in range(count))


@pytest.mark.parametrize("number", range(24))
def test_correct_fields_pass(number):
    case, count = varied_case(number)
    result = validate(seeds_of(case, count, 1000 * number), threads=1)
    assert result.failed == [] and 20 < len(result.checks) <= MOST_CHECKS


@pytest.mark.parametrize(
    ("fault", "check", "cause"),
    [
        ({"turbulence.u.intensity": 0.11}, "sigma over the grid u", "sigma of u is 1.10 times"),
        ({"turbulence.u.intensity": 0.09}, "sigma over the grid u", "sigma of u is 0.90 times"),
        (
            {"turbulence.u.length_scale": 60},
            "length scale u",
            "length scale of u is about (2|1.9|2.1) ",
        ),
        ({"flow.profile.exponent": 0.2}, "shear exponent", "shear exponent is 0.200 .* 0.143"),
        ({"turbulence.u.coherence": "none"}, "lateral coherence u", "coherence of u is off"),
        (
            {"turbulence.v.coherence": iec(4.4)},
            "vertical coherence v",
            "decay of v is 0.(49|50|51) ",
        ),
        (
            {"turbulence.u.spectrum": "kaimal"},
            "spectrum u",
            "spectrum of u is Kaimal, not von Karman",
        ),
        ({"flow.yaw": 2}, "mean v", "direction"),
        ({"turbulence.stress_uw": -0.008}, "stress uw", None),
    ],
)
def test_each_fault_fails_and_is_named(fault, check, cause):
    result = validate(seeds_of(small(TEN_MINUTES | fault)), small(TEN_MINUTES), threads=1)
    assert check in result.failed
    if cause:
        assert len(result.causes) == 1 and re.search(cause, result.causes[0]), result.causes


@pytest.fixture(scope="module")
def altered():
    """Validate the same ten correct fields, with a change to their velocity."""
    fields = list(seeds_of(small(TEN_MINUTES)))
    return lambda change: validate(
        (dataclasses.replace(f, velocity=change(f.velocity)) for f in fields), threads=1
    )


def test_an_upside_down_field_is_named(altered):
    result = altered(lambda velocity: velocity[:, :, ::-1])
    assert "mean u" in result.failed and "upside down" in result.causes[0]


def test_clipping_and_a_tilt_across_the_grid_are_caught(altered):
    assert (
        "kurtosis w" in altered(lambda v: np.concatenate([v[:2], v[2:].clip(-0.25, 0.25)])).failed
    )
    assert "mean across a row" in altered(lambda v: v + np.linspace(-0.02, 0.02, 15)).failed


def gaussian_field(random, periodic):
    """A true Gaussian field, with random amplitudes, from formulas typed out here."""
    steps = 240 if periodic else 300
    f = np.arange(1, steps // 2) / (steps * 0.25)
    points = np.array([(y, z) for z in np.linspace(7, 23, 3) for y in (-9, 0, 9)])
    r = np.linalg.norm(points[:, None] - points, axis=2)
    lower = np.linalg.cholesky(np.exp(-2 * r * np.hypot(f / 2.5, 0.004)[:, None, None]))
    noise = random.standard_normal((3, f.size, 9, 2)) @ [1, 1j] / np.sqrt(2)
    kaimal = 0.04 * 4 * 4 / (1 + 6 * 4 * f) ** (5 / 3)
    coefficients = np.einsum("fij,cfj->cfi", lower, noise) * np.sqrt(kaimal * f[0] / 2)[:, None]
    series = np.fft.irfft(
        np.pad(coefficients, [(0, 0), (1, 0), (0, 0)]), steps, axis=1, norm="forward"
    )
    velocity = series[:, :240].reshape(3, 240, 3, 3) + np.array([2.5, 0, 0])[:, None, None, None]
    return Field(velocity=velocity, grid=GAUSSIAN.grid, step=0.25, speed=2.5, periodic=periodic)


GAUSSIAN = small(
    {"grid.ny": 3, "grid.nz": 3, "flow.profile": "uniform", "turbulence.scaling": "none"}
    | for_all("sigma", 0.2)
    | for_all("length_scale", 10)
    | for_all("spectrum", "kaimal")
    | for_all("coherence", iec(2))
)


@pytest.mark.parametrize("periodic", [True, False])
def test_targets_are_unbiased_and_bands_are_not_needlessly_wide(periodic):
    random = np.random.default_rng(4)
    result = validate((gaussian_field(random, periodic) for _ in range(400)), GAUSSIAN, threads=1)
    assert result.failed == []
    # Limits are 4 to 5 standard errors out, so of about 80 points some reach a third of that.
    for quantity in ("spectrum", "lateral coherence"):
        assert max(c.strain.max() for c in result.checks if c.quantity == quantity) > 0.3
    sigma = next(check for check in result.checks if check.name == "sigma over the grid u")
    assert sigma.high / sigma.target < 1.03


def test_a_short_record_under_reads_a_long_scale_and_passes():
    result = validate(seeds_of(small(TEN_MINUTES | {"turbulence.u.length_scale": 100})), threads=1)
    check = next(check for check in result.checks if check.name == "length scale u")
    assert result.passed and 50 < check.target[7] < 80


def test_hub_sigma_between_nodes_is_lower_as_theory_says():
    case = small(
        {"grid.ny": 2, "grid.nz": 2, "flow.profile": "uniform"} | for_all("coherence", "none")
    )
    check = next(c for c in validate(generate(case)).checks if c.name == "sigma at the hub u")
    assert check.target == pytest.approx(0.25 / 2) and check.passed


def test_bands_where_the_model_is_impossible_are_left_out_and_said_to_be():
    result = validate(seeds_of(small({"turbulence.u.coherence": von_karman(10, 2), "grid.nz": 9})))
    check = next(check for check in result.checks if check.name == "vertical coherence u")
    assert result.passed and not check.judged[:, 0].any() and check.judged[:, -1].all()
    assert "Coherence of u is not judged" in result.notes[0]


def test_still_components():
    still = small(for_all("intensity", 0))
    assert validate(generate(still)).passed
    assert "sigma v" in validate(generate(small()), still).failed
    assert "sigma v" in validate(generate(still), small()).failed


IEC_KAIMAL = {
    "grid.width": 24,
    "grid.height": 20,
    "time.duration": 120,
    "flow.profile.exponent": 0.142857,
    "turbulence.scaling": "none",
    "turbulence.u.coherence": iec(12, 85.05),
} | {
    f"turbulence.{name}.{key}": value
    for name, intensity, length in (("u", 0.1, 85.05), ("v", 0.08, 28.35), ("w", 0.05, 6.93))
    for key, value in {
        "intensity": intensity,
        "length_scale": length,
        "spectrum": {"model": "kaimal", "speed": "hub"},
        **({} if name == "u" else {"coherence": "none"}),
    }.items()
}


@pytest.mark.parametrize("name", ["ieckai.bts", "ieckai.wnd"])
def test_turbsims_own_field_passes_its_own_model(shared, name):
    path = shared / "data/turbsim" / name
    assert validate(path, small(IEC_KAIMAL)).failed == []
    assert (
        "spectrum over the grid v"
        in validate(path, small(IEC_KAIMAL | {"turbulence.v.intensity": 0.085})).failed
    )


def test_thirty_seeds_of_turbsim_pass(shared, turbsim, tmp_path):
    lines = (shared / "data/turbsim/ieckai.inp").read_text().splitlines()
    for seed in range(1, 31):
        (tmp_path / f"s{seed}.inp").write_text(
            "\n".join([*lines[:4], f"{seed} RandSeed1", *lines[5:], ""])
        )
        subprocess.run([turbsim, f"s{seed}.inp"], cwd=tmp_path, check=True, capture_output=True)
    result = validate(tmp_path, small(IEC_KAIMAL))
    assert len(result.fields) == 30 and result.failed == []


def test_a_wrong_speed_is_not_also_blamed_on_spectra_and_coherence():
    plan = prepare(small({"flow.speed": 1.5}))
    result = validate(map(plan.sample, range(4)), small())
    assert len(result.failed) > 1
    assert result.causes == ("the mean speed is 0.600 times the target",)


@pytest.mark.parametrize("profile", ["uniform", {"model": "power", "exponent": 1 / 6}])
def test_too_much_sigma_is_never_called_upside_down(profile):
    keys = {"grid.ny": 7, "grid.nz": 7, "time.duration": 600, "flow.profile": profile}
    case = small(keys | {"turbulence.u.intensity": 0.1})
    wrong = case.updated({"turbulence.u.intensity": 0.125})
    causes = [validate([generate(wrong, seed)], case, threads=1).causes for seed in range(1, 9)]
    named = [cause for each in causes for cause in each]
    assert any(cause.startswith("sigma of u") for cause in named)
    assert not any("upside down" in cause for cause in named)
