import numpy as np
import pytest
import xarray
from cases import SMALL, assert_mean, for_all, iec, small
from decks import deck

from tidesynth import InputError, generate, load_case, prepare

FREQUENCY = np.arange(1, 120) / 60


def series(seed, steps=240):
    return generate(small({"time.duration": steps / 4}), seed).velocity[:, :, 2, 3].astype(float)


def point(y, z, values, names="uvw", **more):
    return {"y": y, "z": z, "step": 0.25, **more} | {c: values["uvw".index(c)] for c in names}


def wobble(values):
    return values - values.mean(axis=-1, keepdims=True)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"time.periodic": False},
        {"turbulence.stress_uw": -0.01, "flow.yaw": 10, "flow.upflow": 3},
        for_all("coherence", iec(speed="local")) | {"synthesis.tower": True},
    ],
)
def test_the_field_passes_through_every_point(changes):
    first, second = series(11), series(12)
    points = [point(0, 15, first), point(6, 19, second), point(-4.3, 9.1, series(13))]
    field = generate(small(changes | {"constraints": points}))
    # A record cut short loses Nyquist's term of the longer one, a few parts in a thousand of sigma.
    tolerance = 2e-6 if field.periodic else 2e-3
    np.testing.assert_allclose(wobble(field.velocity[:, :240, 2, 3]), wobble(first), atol=tolerance)
    np.testing.assert_allclose(
        wobble(field.velocity[:, :240, 3, 5]), wobble(second), atol=tolerance
    )


def test_a_missing_component_stays_free_and_the_device_does_not_matter(gpu):
    case = small({"constraints": [point(1, 14, series(11), "u")]})
    field = generate(case, device="cpu")
    np.testing.assert_array_equal(field.v, generate(small(), device="cpu").v)
    np.testing.assert_allclose(generate(case, device="gpu").velocity, field.velocity, atol=gpu)


def kriging_theory(points, nodes):
    """Weights (frequency, node, point), and the share of each node's spectrum left free."""

    def coherence(a, b):
        r = np.linalg.norm(np.array(a)[:, None] - np.array(b), axis=2)
        return np.exp(-8.8 * r * np.hypot(FREQUENCY / 2.5, 0.004)[:, None, None])

    weights = coherence(nodes, points) @ np.linalg.inv(coherence(points, points))
    return weights, 1 - (weights * coherence(nodes, points)).sum(axis=2)


def assert_conditional_theory(case, points, measured, seeds=500):
    """Mean and variance of u over seeds, at every node of the hub's row and the one above."""
    plan = prepare(case, device="cpu", threads=1)
    samples = wobble(
        np.array([plan.sample(seed).u[:, 2:4].reshape(240, -1).T for seed in range(seeds)], float)
    )
    weights, free = kriging_theory(points, [(y, z) for z in case.grid.z[2:4] for y in case.grid.y])
    known = np.einsum("fnp,pf->nf", weights, np.fft.rfft(measured)[:, 1:120])
    mean = np.fft.irfft(np.pad(known, [(0, 0), (1, 1)]))
    shape = (1 + 70.8 * (FREQUENCY * 10 / case.flow.speed) ** 2) ** (-5 / 6)
    variance = (0.1 * case.flow.speed) ** 2 * shape @ np.maximum(free, 0) / shape.sum()
    loose = variance > 1e-9
    assert_mean(samples[:, loose, ::40], mean[loose, ::40])
    error = assert_mean(((samples - mean) ** 2).mean(axis=2)[:, loose], variance[loose])
    assert (error / variance[loose]).max() < 0.015


def test_mean_and_variance_around_two_points_off_the_grid_follow_theory():
    points, measured = [(0.7, 15.6), (4.4, 17.9)], np.array([series(11)[0], series(12)[0]])
    constraints = [
        {"y": y, "z": z, "step": 0.25, "u": u} for (y, z), u in zip(points, measured, strict=True)
    ]
    assert_conditional_theory(
        small({"flow.profile": "uniform", "constraints": constraints}), points, measured
    )


def test_the_admiralty_record_comes_back_within_the_resolved_band(shared, tmp_path):
    record = xarray.load_dataset(shared / "data/measurements/netcdf/admiralty_adv.nc")["vel"].values
    rows = np.column_stack([np.arange(record.shape[1]) / 32, record.T])
    np.savetxt(tmp_path / "adv.csv", rows, "%.5f", ",", header="time,u,v,w", comments="")
    constraint = '[[constraints]]\nz = 15\nfile = "adv.csv"\nstart = 700\nalign = true\n'
    (tmp_path / "c.toml").write_text(SMALL + constraint)
    case = load_case(tmp_path / "c.toml", {"flow.profile": "uniform"})

    stretch = record[:, 700 * 32 : 760 * 32].astype(float)
    along = stretch.mean(axis=1) / np.linalg.norm(stretch.mean(axis=1)) @ stretch
    resolved = np.fft.irfft(np.pad(np.fft.rfft(along)[1:120], 1)) / 8
    np.testing.assert_allclose(wobble(generate(case).u[:, 2, 3]), resolved, atol=1e-5)
    assert_conditional_theory(case, [(0, 15)], resolved[None])


def test_a_slower_series_holds_only_its_own_band():
    slow = series(11)[:, ::4]
    field = generate(small({"constraints": [point(0, 15, slow, step=1.0)]}))
    ours = np.fft.rfft(field.u[:, 2, 3], norm="forward")
    np.testing.assert_allclose(ours[1:30], np.fft.rfft(slow[0], norm="forward")[1:30], atol=1e-6)
    assert np.abs(ours[30:120]).min() > 0


def test_short_gaps_are_bridged():
    values = series(11)
    values[0, 50:53] = np.nan
    u = generate(small({"constraints": [point(0, 15, values)]})).u[:, 2, 3]
    np.testing.assert_allclose(np.diff(u[49:54]), (values[0, 53] - values[0, 49]) / 4, atol=2e-3)


GAPPY = np.where((np.arange(240) > 50) & (np.arange(240) < 62), np.nan, np.ones((3, 1)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"constraints": [point(0, 15, GAPPY)]}, "gap of 2.75 s"),
        ({"constraints": [point(0, 15, np.ones((3, 100)))]}, "lasts 25 s"),
        ({"constraints": [point(0, 15, np.ones((3, 240)))] * 2}, "same point"),
        (
            {"constraints": [point(0, 15, np.ones((3, 240)), "w")], "turbulence.stress_uw": -0.01},
            "lacks u",
        ),
        (
            {"constraints": [point(0, 15, np.ones((3, 240)))], "turbulence.scaling": "exact"},
            "would rescale",
        ),
        (
            {"constraints": [point(0, 15, np.ones((3, 240)))], "turbulence.v.intensity": 0},
            "no turbulence there",
        ),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        generate(small(changes))


def timesr_field(tmp_path, lower, upper, **changes):
    rows = np.column_stack([np.arange(240) / 4, lower.T, upper.T])
    header = "a\nb\nc\n3 nComp\n2 nPoints\n2 RefPtID\n-\n-\n-4 11\n0 15\n-\n-\n-"
    np.savetxt(tmp_path / "m.ts", rows, header=header, comments="")
    keys = {
        "TurbModel": "TIMESR",
        "UserFile": "m.ts",
        "WindProfileType": "default",
        "URef": "default",
    }
    (tmp_path / "d.inp").write_text(deck(**keys | changes))
    return generate(load_case(tmp_path / "d.inp"))


def test_timesr_with_another_profile_turns_the_series_downstream(tmp_path):
    ebb = series(11) * np.array([[-1], [-1], [1]])
    field = timesr_field(tmp_path, ebb, -series(12), WindProfileType="PL")
    np.testing.assert_allclose(wobble(field.velocity[:, :, 1, 1]), wobble(series(11)), atol=1e-5)
    assert field.u.mean() > 2 and np.abs(field.velocity[1:].mean(axis=1)).max() < 1e-5


def test_suspect_series_draw_warnings(tmp_path):
    spiked = series(11)
    spiked[0, 9] = -99
    for values, words in [(spiked, "fill values"), (-series(11), "flows against")]:
        summary = prepare(small({"constraints": [point(0, 15, values)]})).summary
        assert words in " ".join(summary.warnings)
    for name, first in [("a", 0), ("b", 40)]:
        rows = np.column_stack([first + np.arange(240) / 4, series(11)[0]])
        np.savetxt(tmp_path / f"{name}.csv", rows, delimiter=",", header="time,u", comments="")
    entries = '[[constraints]]\nz = 15\nfile = "a.csv"\n[[constraints]]\nz = 11\nfile = "b.csv"'
    (tmp_path / "c.toml").write_text(f"{SMALL}\n{entries}")
    assert "40 s apart" in load_case(tmp_path / "c.toml").warnings[0]


def test_timesr_passes_through_all_its_points_with_their_means(tmp_path):
    lower, upper = series(11) + np.array([[-0.3], [0.1], [0.2]]), series(12)
    field = timesr_field(tmp_path, lower, upper)
    np.testing.assert_allclose(field.velocity[:, :, 1, 1], lower, atol=1e-5)
    np.testing.assert_allclose(field.velocity[:, :, 2, 2], upper, atol=1e-5)
    assert field.summary.target_sigma[0, -1] == pytest.approx(upper[0].std(), rel=1e-3)
