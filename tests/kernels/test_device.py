import inspect
import re
import sys
import threading
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
from cases import for_all, iec, small, von_karman
from standin import StandIn

from tidesynth import InputError, generate, models, prepare, read_field, write_field
from tidesynth.kernels.device import Device
from tidesynth.kernels.roots import cholesky
from tidesynth.synth.plan import Plan


class Gaussian(models.Coherence):
    def root(self, frequency, pair):
        return np.exp(-(np.asarray(pair.distance * (0.05 + frequency)) ** 2))


TABLE = {"model": "table", "reduced_frequency": [0, 0.2, 0.3], "value": [1, 0.9, 0.1]}
CASES = {
    "plane": {},
    "ring": for_all("coherence", iec(speed="local")) | {"flow.yaw": 8, "flow.veer_rate": 0.3},
    "dense": {"synthesis.solver": "dense", "turbulence.scaling": "exact", "time.duration": 60.25},
    "repair": for_all("coherence", von_karman(10, 2)) | {"time.periodic": False},
    "ring repair": for_all("coherence", von_karman(10, 2, speed="local")),
    "mixed": {
        "turbulence.u.coherence": {"model": "general", "decay": 5, "exponent": 0.3},
        "turbulence.v.coherence": TABLE,
        "turbulence.w.coherence": "none",
        "turbulence.stress_uw": -0.006,
        "synthesis.tower": True,
        "grid.ny": 6,
    },
    "python": {"turbulence.u.coherence": Gaussian(), "synthesis.precision": "float64"},
    "near-singular": {"grid.width": 0.1, "grid.height": 0.1},
}
# Eight float32 steps at 2 to 4 m/s.
ROUNDING = 8 * 2.4e-7


def assert_same(field, reference):
    assert field.velocity.dtype == reference.velocity.dtype
    np.testing.assert_allclose(field.velocity, reference.velocity, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("name", CASES)
def test_a_seed_is_one_field_for_any_threads_block_size_or_reuse(name):
    case = small(CASES[name])
    reference = generate(case, seed=5, device="cpu", threads=1)
    for threads, block in ((3, 1), (2, 50_000), (1, 1 << 30)):
        assert_same(Plan(case, Device(threads=threads, block_bytes=block), 0).sample(5), reference)
    for budget in (None, 5000):
        plan = prepare(case, device="cpu", factor_memory=budget)
        assert np.abs(plan.sample(4).velocity - reference.velocity).max() > 0.1
        assert_same(plan.sample(5), reference)


@pytest.mark.parametrize("name", CASES)
def test_a_seed_is_one_field_on_the_stand_in(name, gpu):
    case = small(CASES[name])
    reference = generate(case, seed=5, device="cpu")
    cupy = gpu()
    assert_same(generate(case, seed=5, device="gpu"), reference)
    assert cupy.calls["fft.irfft"] > 1 and cupy.calls["matmul"] > 1


@pytest.mark.parametrize("solver", ["plane", "ring"])
def test_a_field_larger_than_the_device_is_made_in_blocks(gpu, solver):
    case = small({"time.duration": 1200, "synthesis.solver": solver})
    reference = generate(case, device="cpu")
    gpu(memory=reference.velocity.nbytes * 3 // 4)
    assert_same(generate(case), reference)


@pytest.mark.parametrize("suffix", [".bts", ".wnd", ".bladed.wnd"])
def test_quantising_on_the_stand_in_gives_the_same_bytes(gpu, tmp_path, suffix):
    field = generate(small(), device="cpu")
    cupy = gpu(memory=400_000)
    for device in ("cpu", "gpu"):
        write_field(field, tmp_path / f"{device}{suffix}", device=device)
    assert cupy.calls["rint"] > 3
    assert (tmp_path / f"cpu{suffix}").read_bytes() == (tmp_path / f"gpu{suffix}").read_bytes()
    assert read_field(tmp_path / f"gpu{suffix}").velocity.shape == field.velocity.shape


def test_later_seeds_factorise_nothing(gpu):
    cupy = gpu()
    plan = prepare(small({"synthesis.solver": "ring"}))
    plan.sample(1)
    first = cupy.calls["linalg.cholesky"]
    plan.sample(2)
    assert cupy.calls["linalg.cholesky"] == first > 2


def test_a_silent_cholesky_failure_is_caught_for_its_frequency_alone():
    device = Device(xp=StandIn())
    good, bad = np.eye(3) * 0.5 + 0.5, np.array([[1, 0.9, 0], [0.9, 1, 0.9], [0, 0.9, 1]])
    blocks = device.put(np.array([[good, good], [good, bad], [good, good]]))
    assert np.isfinite(device.get(device.xp.linalg.cholesky(blocks))).all()
    assert cholesky(device, blocks)[1].tolist() == [True, False, True]


def test_the_stand_in_refuses_host_arrays():
    on_device = StandIn().ones(3)
    for mix in (
        lambda: on_device + np.ones(3),
        lambda: np.ones(3) @ on_device,
        lambda: np.array(on_device),
    ):
        with pytest.raises(TypeError):
            mix()


def test_every_name_and_keyword_used_is_in_cupy(gpu, tmp_path):
    real = pytest.importorskip("cupy", reason="the cuda12 or cuda13 extra is not installed")
    cupy = gpu()
    for changes in CASES.values():
        write_field(generate(small(changes)), tmp_path / "field.bts")
    sys.modules["cupy"] = real
    assert {"linalg.eigh", "interp", "rint", "fft.irfft"} <= {name for name, _ in cupy.used}
    for name, keywords in cupy.used:
        member = reduce(getattr, name.split("."), real)
        assert not keywords or set(keywords) <= keywords_of(member, real), (name, keywords)


def keywords_of(member, cupy):
    if isinstance(member, cupy.ufunc):
        return {"out", "dtype", "casting"}
    try:
        return set(inspect.signature(member).parameters)
    except ValueError:  # compiled methods give theirs in the docstring
        return set(re.findall(r"\w+", member.__doc__.strip().splitlines()[0]))


def broken_cupy():
    def count():
        raise RuntimeError("cudaErrorInsufficientDriver: too old")

    return SimpleNamespace(cuda=SimpleNamespace(runtime=SimpleNamespace(getDeviceCount=count)))


@pytest.mark.parametrize(("module", "why"), [(None, "not installed"), (broken_cupy(), "too old")])
def test_without_a_gpu_auto_says_why_and_gpu_is_an_error(monkeypatch, module, why):
    monkeypatch.setitem(sys.modules, "cupy", module)
    assert re.match(f"cpu.*no GPU.*{why}", generate(small()).summary.device)
    with pytest.raises(InputError, match=f"{why}.*cuda12"):
        generate(small(), device="gpu")


def test_one_thread_works_in_the_callers_thread_with_blas_held_to_one():
    from threadpoolctl import threadpool_info

    def where(_):
        blas = {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}
        return threading.get_ident(), min(blas, default=1)

    assert set(Device(threads=1).map(where, range(3))) == {(threading.get_ident(), 1)}
