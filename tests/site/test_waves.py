import numpy as np
import pytest
import xarray
from cases import for_all
from scipy import optimize
from sites import sample, site_case

from tidesynth import fit_site, load_case, write_site
from tidesynth.analysis.waves import Linear, jonswap


@pytest.mark.parametrize("period", [5, 8, 12])
def test_the_profilers_gain_for_a_regular_wave(cli, case_file, period):
    waves = {
        "waves.model": "regular",
        "waves.height": 1,
        "waves.period": period,
        "waves.wave_action": False,
    }
    calm = for_all("intensity", 0) | {"flow.profile": "uniform", "time.duration": 120}
    sample(
        cli,
        case_file,
        "a.nc",
        waves | calm,
        "--noise=0",
        "--blank=14",
        "--cells=12",
        "--mount-height=0",
    )
    record, theta, omega = xarray.load_dataset("a.nc"), np.radians(25), 2 * np.pi / period
    k = optimize.brentq(lambda k: np.sqrt(9.80665 * k * np.tanh(40 * k)) + 2.5 * k - omega, 1e-4, 1)
    z = record["range"].values
    read = ((record.vel[0] - record.vel[2]) / (2 * np.sin(theta))).std("time").values * np.sqrt(2)
    p = k * 2 * z * np.tan(theta)
    gain = np.abs(np.cos(p / 2) + np.tanh(k * z) / np.tan(theta) * np.sin(p / 2))
    np.testing.assert_allclose(
        read, gain * 0.5 * (omega - 2.5 * k) * np.cosh(k * z) / np.sinh(40 * k), rtol=1e-3
    )
    assert 0.995 * float(record.pressure.std()) * np.sqrt(2) == pytest.approx(
        0.5 / np.cosh(40 * k), rel=1e-3
    )


SWELL = {
    "waves.model": "jonswap",
    "waves.period": 12,
    "waves.spreading": 10,
    "waves.wave_action": False,
}
CELLS = ["--blank=12", "--cells=10"]


@pytest.mark.parametrize(("direction", "height"), [(20, 5.8), (160, 7.2)])
def test_sigma_comes_back_from_under_swell_that_doubles_it(cli, case_file, direction, height):
    swell = SWELL | {"waves.direction": direction, "waves.height": height, "time.duration": 7200}
    sample(cli, case_file, "a.nc", swell, *CELLS)
    found = {
        method: fit_site("a.nc", waves=method).to_dict()["classes"][0]
        for method in ("pressure", "coherence", "exclude")
    }
    waves, mean = found["pressure"]["waves"], np.array(found["pressure"]["mean"])
    assert np.mean(waves["raw_intensity_u"] * mean) > 2 * 0.25
    f = np.linspace(0.03, 0.4, 2000)
    felt = Linear(f, 2.2 * np.cos(np.radians(direction)), 40).wavenumber < np.arccosh(10) / 40
    below_cut_off = 4 * np.sqrt(np.trapezoid(jonswap(f, height, 12, 3.3) * felt, f))
    assert waves["windows"] == 12 and waves["height"] == pytest.approx(below_cut_off, rel=0.1)
    for key, truth in (("sigma_u", 0.25), ("sigma_v", 0.1875), ("sigma_w", 0.125)):
        if (key, direction) == ("sigma_v", 160):
            # Here the doubt over the waves' spreading is as large as v itself.
            assert not any(found["pressure"][key])
            continue
        assert np.mean(found["pressure"][key]) == pytest.approx(truth, rel=0.1), key
    assert any("takes real turbulence too" in note for note in found["coherence"]["notes"])
    assert not any(found["exclude"]["sigma_u"]) and found["exclude"]["noise"]


def test_the_sea_adds_tke_with_the_roughness_that_made_it(cli, case_file, tmp_path):
    rough = SWELL | {
        "waves.height": 1.5,
        "turbulence.surface.flux": 0.05,
        "turbulence.surface.roughness": 10,
    }
    cells = ["--cell-size=2", "--cells=16"]
    sample(cli, case_file, "calm.nc", {"time.duration": 7200}, *cells)
    sample(
        cli,
        case_file,
        "rough.nc",
        rough | {"time.duration": 7200},
        *cells,
        "--seed=2",
        "--start=2026-01-02",
    )
    site = fit_site(["calm.nc", "rough.nc"])
    (found,) = site.to_dict()["classes"]
    assert found["waves"]["windows"] == 12 and np.mean(found["sigma_u"]) == pytest.approx(
        0.25, rel=0.05
    )
    surface = found["surface"]
    assert (
        abs(surface["roughness"] - 10) < 3 * surface["roughness_error"] < 15
        and not found["bursts"]["intermittent"]
    )
    assert case_from(site, tmp_path, "surface").turbulence.surface.roughness == surface["roughness"]


def case_from(site, folder, key):
    write_site(site, folder / "site.toml")
    (folder / "c.toml").write_text(f"{site_case(2.5)}{key} = true\n")
    return load_case(folder / "c.toml")


def test_bursts_go_from_a_record_to_a_case(cli, case_file, tmp_path):
    sample(
        cli,
        case_file,
        "a.nc",
        {"time.duration": 10800, "turbulence.intermittency.kurtosis": 4.5},
        "--instrument=adv",
    )
    site = fit_site("a.nc")
    assert "Intermittent" in site.to_html() and site.to_dict()["classes"][0]["waves"] is None
    assert case_from(
        site, tmp_path, "intermittency"
    ).turbulence.intermittency.kurtosis == pytest.approx(4.5, rel=0.1)


def test_the_waves_in_bbasit_are_found_and_none_at_admiralty(shared):
    folder = shared / "data/measurements/netcdf"
    assert (
        2.5
        <= fit_site(folder / "bbasit_signature.nc").to_dict()["classes"][0]["waves"]["period"]
        <= 10
    )
    assert fit_site(folder / "admiralty_adv.nc").to_dict()["classes"][0]["waves"] is None
