"""Fitting Mann's tensor to beams, on flows that Hipersim made and an ADCP that is not ours."""

import json
from pathlib import Path

import numpy as np
import peer_flows as peer
import pytest
from cases import mann
from scipy.signal import resample
from sites import sample, site_case

from tidesynth import (
    InputError,
    fit_site,
    generate,
    load_case,
    load_site,
    prepare,
    validate,
    write_site,
)
from tidesynth.analysis import beams
from tidesynth.analysis.rotor import Rotor
from tidesynth.analysis.rotor_spectra import RotorSpectra
from tidesynth.analysis.whittle import Priors, fit_whittle
from tidesynth.io.cases.case import case_text
from tidesynth.models.tensor_integrals import TensorIntegrals
from tidesynth.models.tensors import ENTRIES
from tidesynth.site.fitting.beams.candidates import SeparateFlow, TensorFlow, TwoScaleFlow
from tidesynth.site.fitting.beams.readings import INSTRUMENT_PRIORS, Layer
from tidesynth.site.fitting.beams.tensor_table import tensor_cross_spectra, tensor_readings
from tidesynth.target.target import Target

FLOW = peer.Flow((peer.Eddies(6, 2.8, 0.009),), nodes=42, fall=0.02)
ADCP = peer.Adcp(misalignment=20)
ROTOR = ["--diameter", 20, "--hub-height", 18, "--rpm", peer.RPM, "--wohler-exponent", 4]
CASE = {
    "grid": {"ny": 21, "nz": 21, "width": 20, "height": 20, "hub_height": 18},
    "time": {"duration": 600, "step": 0.5},
}


def two_hours():
    """What the ADCP saw, the damage to rotors, and each component's variance."""
    pytest.importorskip("hipersim")
    looks, damage, variance = [], [], []
    for box in FLOW.boxes(12):
        looks.append(ADCP.look(FLOW, box))
        damage.append(np.mean([peer.damages(u, 1) for u in FLOW.rotor_planes(box)], axis=0))
        variance.append(box.var(axis=(1, 2, 3)))
    return looks, damage, np.mean(variance, axis=0)


def test_from_four_and_five_beams_to_the_tensor_and_the_loads(cli):
    looks, damage, variance = two_hours()
    truth, of_truth = peer.fatigue_ranges(damage)
    Path("case.toml").write_text(site_case(peer.SPEED))
    for count, limit in ((4, 0.1), (5, 0.05)):
        ADCP.write("a.nc", looks, count)
        result = cli("fit", "a.nc", "-o", "site.toml", "--json", "a.json", *ROTOR)
        (found,) = json.loads(Path("a.json").read_text())["classes"]
        assert load_site("site.toml").to_dict()["classes"] == [found]
        tensor, z = found["tensor"], np.array(found["z"])
        assert tensor["chosen"] and tensor["runners_up"]["separate"] > 100
        assert f"{found['loads']['thrust'][0]:.2f} to" in result.stdout

        for key, true in (("length_scale", 6), ("gamma", 2.8)):
            error = tensor["errors"][key]
            assert np.interp(18, z, tensor[key]) == pytest.approx(true, abs=4 * error)
            assert error < 0.06 * true
        rate = (0.009 * FLOW.level(z) ** 2 / 1.58) ** 1.5
        assert np.mean(found["dissipation"] / rate) == pytest.approx(1, abs=0.15)
        for name, true in zip("uvw", np.sqrt(variance), strict=True):
            measured = found[f"sigma_{name}"] / FLOW.level(z)
            assert measured.mean() == pytest.approx(true, rel=0.07), name

        case = load_case("case.toml", CASE)
        fields = list(map(prepare(case).sample, range(24)))
        ours, of_ours = peer.fatigue_ranges([peer.damages(field.u, 1) for field in fields])
        assert np.all(np.abs(ours / truth - 1) < np.hypot(limit, 3 * np.hypot(of_truth, of_ours)))
        low, high = np.array([found["loads"][name] for name in peer.LOADS]).T
        assert np.all((low > 0.85) & (low < 0.97) & (high > 1.03) & (high < 1.15))

    assert validate(fields[:4], site="site.toml").failed == []
    wrong = load_case("case.toml", CASE | {"site.tensor": False})
    failed = validate(map(prepare(wrong).sample, range(4)), site="site.toml").failed
    assert "vertical phase u (site)" in failed


def test_the_table_is_the_integrals():
    random, k1 = np.random.default_rng(1), np.geomspace(0.01, 30, 9)
    dy, dz = random.normal(size=(2, 40)) * np.geomspace(0.01, 4, 40)
    found, exact = tensor_cross_spectra(2.6, k1, dy, dz), TensorIntegrals(2.6)
    spectra = dict(zip("uvw", exact.spectra(k1), strict=True))
    for index, (a, b) in enumerate(ENTRIES):
        expected = exact.coherence(a, b, k1, dy[:, None], dz[:, None])
        coherence = found[:, index] / np.sqrt(spectra[a] * spectra[b])
        np.testing.assert_allclose(coherence, expected, atol=0.01)
    shares, gains = random.normal(size=(40, 6)).astype("f4"), random.random((6, 9))
    summed = np.einsum("lek,le,ek->lk", found, shares, gains)
    misses = tensor_readings(2.6, k1, dy, dz, shares, gains) - summed
    assert np.all(np.abs(misses) < 1e-5 * np.abs(summed).max(axis=0))


@pytest.mark.parametrize("flow", [TensorFlow(), TwoScaleFlow(), SeparateFlow()])
@pytest.mark.parametrize("cell_size", [0, 1])
def test_the_slopes_are_those_of_the_matrices(flow, cell_size):
    axes = beams.beam_axes("nortek", 25, 5) @ beams.turn(2, 20) if cell_size else np.eye(3)
    channel, cell = np.tile(np.arange(len(axes)), 2), np.arange(2).repeat(len(axes))
    outward = axes / axes[:, 2:] if cell_size else np.tile([0.0, 0, 1], (3, 1))
    layer = Layer(
        channel=channel,
        axes=axes[channel],
        places=outward[channel] * (8 + 3 * cell[:, None]),
        spans=outward[channel] * cell_size,
        heights=0.3 + 0.3 * cell,
        speed=2.0,
        excess=0.1 + 0.1 * cell,
        frequency=np.geomspace(0.005, 0.9, 9),
        step=0.5,
        noise=np.full((9, channel.size), 1e-3),
        response=np.linspace(0.7, 1, 9),
    )
    priors = flow.priors | INSTRUMENT_PRIORS
    values = {name: prior.mean + 0.1 * prior.width for name, prior in priors.items()}
    values |= {"level": -4, "gamma": 2.5, "decay_w": 0.2}
    names, bands = [name for name in priors if name not in layer.idle], np.arange(9) != 3
    slopes = layer.slopes(flow, values, names, bands)
    own = np.sqrt(np.einsum("kii->ki", layer.matrices(flow, values)).real)[bands]
    scale = own[:, :, None] * own[:, None]
    for name, slope in zip(names, slopes.swapaxes(0, 1), strict=True):
        up, down = (layer.matrices(flow, values | {name: values[name] + d}) for d in (0.01, -0.01))
        expected = (up - down)[bands] / 0.02 / scale
        # One-sided steps of 0.02 miss by 0.01 of the curvature, which is a few times the slope.
        assert np.linalg.norm(slope / scale - expected) <= 0.06 * np.linalg.norm(expected), name


def test_without_the_tensor_the_separate_models_are_fitted_alike_on_any_threads(
    cli, case_file, monkeypatch
):
    sample(cli, case_file, "a.nc", {"time.duration": 3600}, "--cells=12", "--blank=8")
    sites = []
    for threads in (1, 3):
        monkeypatch.setattr("tidesynth.site.fitting.passes.allotted_threads", lambda n=threads: n)
        assert cli("fit", "a.nc", "-o", "site.toml", "--no-tensor").exit_code == 0
        sites.append(Path("site.toml").read_text())
    assert sites[0] == sites[1] and "[classes.tensor" not in sites[0]
    (found,) = fit_site("a.nc", tensor=False).to_dict()["classes"]
    assert load_site("site.toml").to_dict()["classes"] == [found]
    for name, true in zip("uvw", (0.25, 0.1875, 0.125), strict=True):
        assert np.mean(found[f"sigma_{name}"]) == pytest.approx(true, rel=0.12), name
    with pytest.raises(InputError, match="leave out the rotor, or --no-tensor"):
        fit_site("a.nc", tensor=False, rotor={"diameter": 8, "hub_height": 15})


@pytest.mark.parametrize(("count", "angle"), [(4, 0), (4, 20), (4, 45), (5, 45)])
def test_the_variance_method_is_exact_when_closed_band_by_band(count, angle):
    """The inertial range's ratios, and then a boundary layer's."""
    stresses = np.array([[3, 4, 4, 0, 0], [1, 0.5, 0.2, -0.2, 0.05]])
    axes = beams.beam_axes("nortek", 25, count) @ beams.turn(2, angle)
    matrices = [[[uu, 0, uw], [0, vv, vw], [uw, vw, ww]] for uu, vv, ww, uw, vw in stresses]
    seen = np.einsum("bi,fij,bj->fb", axes, matrices, axes)
    weights = beams.stress_weights(axes, stresses.T[:3])
    np.testing.assert_allclose(np.einsum("fsb,fb->fs", weights, seen), stresses, atol=1e-9)


def test_spectral_fatigue_ranges_change_as_rainflow_counts_do():
    disc = RotorSpectra(Rotor(diameter=20, hub_height=18, rpm=peer.RPM, wohler_exponent=4))
    frequency, spectral, counted = np.geomspace(1 / 900, 0.9, 24), [], []
    for keys in ({"length_scale": 4, "gamma": 0}, {"length_scale": 15, "gamma": 3}):
        case = mann(CASE | {"flow.profile": "uniform"}, alpha_epsilon=0.005, **keys)
        target = Target(case)
        pair = frequency[:, None, None], disc.y - disc.y[:, None], disc.z[:, None], disc.z
        power = target.spectrum("u", frequency, disc.z[:1]).T[..., None]
        spectral.append(disc.fatigue_ranges(frequency, target.coherence("u", "u", *pair) * power))
        # Finer in time, or rainflow would miss the peaks of 3P.
        fields = (resample(field.u, 4800) for field in map(prepare(case).sample, range(16)))
        counted.append(peer.fatigue_ranges([peer.damages(u, 1, step=0.125) for u in fields]))
    (small, of_small), (large, of_large) = counted
    change, error = np.log(large / small), np.hypot(of_small, of_large)
    assert np.ptp(change) > 0.25  # the loads do not change alike
    # Stated ranges reach about 0.1, and allow 0.02 for the method: a fifth of a change.
    assert np.all(np.abs(np.log(spectral[1] / spectral[0]) - change) < change / 5 + 3 * error)


def test_a_flow_that_is_not_manns_is_not_forced_to_be(cli, case_file):
    sample(cli, case_file, "a.nc", {"time.duration": 3600}, "--beams=4", "--cells=12", "--blank=8")
    site = fit_site("a.nc")
    (found,) = site.to_dict()["classes"]
    assert not found["tensor"]["chosen"] and found["tensor"]["runners_up"]["separate"] < -100
    assert "fit better than Mann's tensor" in str(site)
    for name, true in zip("uvw", (0.25, 0.1875, 0.125), strict=True):
        assert np.mean(found[f"sigma_{name}"]) == pytest.approx(true, rel=0.12), name
    write_site(site, "site.toml")
    Path("case.toml").write_text(site_case(2.5))
    assert load_case("case.toml").turbulence.tensor is None
    assert load_case("case.toml", {"site.tensor": True}).turbulence.tensor is not None


@pytest.mark.parametrize(
    "options",
    [
        ["--instrument=adv", "--heading=30", "--noise=0.01"],
        ["--make=trdi", "--pitch=6", "--roll=-4", "--heading=200", "--cells=12", "--blank=8"],
    ],
)
def test_other_instruments_give_the_tensor(cli, options):
    Path("a.toml").write_text(case_text(mann({"flow.profile": "uniform"}, alpha_epsilon=0.008)))
    sample(cli, "a.toml", "a.nc", {"time.duration": 7200}, *options)
    site = fit_site("a.nc", rotor={"diameter": 8, "hub_height": 15})
    tensor, loads = (site.to_dict()["classes"][0][key] for key in ("tensor", "loads"))
    # Even one point fixes these: its eddies' height is taken as good to 30 %, and loads vary less.
    assert all(np.exp(-0.6) < low < 1 < high < np.exp(0.6) for low, high in loads.values())
    assert tensor["chosen"] and "Mann&#x27;s tensor (solid)" in site.to_html()
    for key, true in (("length_scale", 9), ("gamma", 2.8), ("alpha_epsilon", 0.008)):
        assert tensor["parameters"][key] == pytest.approx(true, abs=4 * tensor["errors"][key]), key
        assert tensor["errors"][key] < 0.2 * true


SITE = """
[[classes]]
tide = "flood"
speed = {speed}
z = [5, 25]
mean = {{ value = [{speed}, {speed}], error = [0.01, 0.01] }}
sigma_u = {{ value = [0.2, 0.2], error = [0.01, 0.01] }}
[classes.tensor]
model = "mann"
length_scale = [8, 12]
gamma = [2, 3]
alpha_epsilon = [{level}, {level}]
"""


@pytest.fixture
def on_site(cli):
    large = "large_eddies = { scale = 4, levels = [0.4, 0.2, 0], stretch = 1.5 }"
    text = SITE.format(speed=2, level=0.004) + SITE.format(speed=3, level=0.018) + large
    Path("site.toml").write_text("depth = 40" + text)
    Path("case.toml").write_text(site_case(2.5))
    return lambda changes: load_case("case.toml", changes)


def test_a_tensor_is_blended_between_classes_and_holds_its_level_on_any_clock(on_site):
    tensor = on_site({}).turbulence.tensor
    assert (tensor.gamma, tensor.length_scale.value) == (2.5, (8, 12))
    assert tensor.alpha_epsilon.value[0] == pytest.approx(2.5**2 * (0.004 / 4 + 0.018 / 9) / 2)
    assert (tensor.large_eddies.levels, tensor.large_eddies.scale) == ((0.2, 0.1, 0), 4)
    z, (short, long) = np.array([15.0]), (Target(on_site({"time.duration": t})) for t in (60, 600))
    np.testing.assert_allclose(
        short.synthesised_spectrum("w", z), long.synthesised_spectrum("w", z)[:, 9::10]
    )


def test_a_neighbour_that_turned_its_tensor_down_still_lends_its_level(on_site):
    rough = SITE.format(speed=3, level=1).replace("0.2, 0.2", "0.6, 0.6") + "chosen = false"
    Path("site.toml").write_text("depth = 40" + SITE.format(speed=2, level=0.004) + rough)
    # Intensity is 0.1 at 2 m/s and 0.2 at 3 m/s, so 0.14 at 2.4 m/s.
    level = on_site({"flow.speed": 2.4}).turbulence.tensor.alpha_epsilon.value
    np.testing.assert_allclose(level, 0.004 * (0.14 * 2.4 / 0.2) ** 2, rtol=1e-4)


def test_an_edited_sigma_that_fields_do_not_follow_is_pointed_out(on_site):
    text = SITE.format(speed=2.5, level=0.004) + "sigma_u = [0.1, 0.1]"
    Path("site.toml").write_text("depth = 40" + text)
    assert any("sigma_u is 2.00 times its tensor's" in text for text in on_site({}).assumed)


def test_a_case_that_declines_the_sites_tensor_takes_none_of_it(on_site):
    with pytest.raises(InputError, match=r"tensor\.length_scale: missing"):
        on_site({"site.tensor": False, "turbulence.tensor.subgrid": True})


@pytest.mark.parametrize(
    ("gamma", "message"),
    [("7", "must be less than or equal to 6"), ("nan", "must be a finite number")],
)
def test_a_faulty_tensor_in_a_site_gets_one_message(on_site, gamma, message):
    Path("site.toml").write_text(SITE.format(speed=2, level=1).replace("[2, 3]", f"[2, {gamma}]"))
    with pytest.raises(
        InputError, match=rf"site\.toml: classes\.tensor\.gamma: .*{message}"
    ) as error:
        on_site({})
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "changes",
    [
        {"turbulence.u.coherence": "none"},
        {"turbulence.w.length_scale": 3},
        {"turbulence.stress_uw": 0},
        {"synthesis.solver": "ring"},
    ],
)
def test_a_case_that_states_what_a_tensor_would_set_keeps_working(on_site, changes):
    case = on_site(changes)
    assert case.turbulence.tensor is None and generate(case).u.std() > 0.1
    assert (
        f"The site's tensor is not used, since the case states {next(iter(changes))}"
        in case.assumed
    )


@pytest.mark.parametrize(
    ("changes", "sigma"),
    [({"turbulence.u.intensity": 0.2}, 0.5), ({"turbulence.tensor.gamma": 0}, 0.2 * 2.5 * 5 / 12)],
)
def test_a_case_may_state_its_own_level_or_tensor(on_site, changes, sigma):
    summary = generate(on_site(changes)).summary
    assert summary.solvers["u"] == "mann"
    np.testing.assert_allclose(summary.target_sigma[0], sigma, rtol=1e-4)


@pytest.mark.parametrize(
    ("rotor", "message"),
    [
        ({"diameter": 20}, "rotor.hub_height: missing"),
        ({"diameter": 20, "hub_height": 5}, "does not fit between the bed and the surface"),
        ({"diameter": 8, "hub_height": 15}, "cannot bound the loads"),
    ],
)
def test_a_rotor_that_cannot_be_used_is_refused(tmp_path, rotor, message):
    (tmp_path / "a.csv").write_text("z,mean\n5,2\n15,2.4\n")
    with pytest.raises(InputError, match=message):
        fit_site(tmp_path / "a.csv", rotor=rotor)


def test_a_model_that_is_not_finite_ends_the_fit_and_never_gives_values():
    def predict(values):
        return np.ones((1, 1, 1), complex)

    def slopes(values):
        yield np.full((1, 1, 1, 1), np.nan, np.complex64)

    zero, one = np.zeros(1), np.ones(1)
    priors = Priors(mean=zero, width=one, low=-one, high=one)
    with np.errstate(invalid="ignore"), pytest.raises(np.linalg.LinAlgError):
        fit_whittle(predict, slopes, np.ones((1, 1, 1)), one, priors, zero)
