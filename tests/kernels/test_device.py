import ctypes.util
import inspect
import re
import sys
import threading
from dataclasses import replace
from functools import reduce
from types import SimpleNamespace

import numpy as np
import pytest
from cases import CONSTRAINED, EFFECTS, ROUNDING, for_all, iec, mann, small, von_karman
from standin import StandIn

from tidesynth import InputError, generate, models, prepare, write_field
from tidesynth.kernels.device import Device, _thread_pools, cuda_versions
from tidesynth.kernels.quantise import quantise
from tidesynth.kernels.roots import cholesky
from tidesynth.kernels.solver import split_into_bands
from tidesynth.machine import select_device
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


def assert_same(field, reference, rounding=ROUNDING):
    assert field.velocity.dtype == reference.velocity.dtype
    np.testing.assert_allclose(field.velocity, reference.velocity, rtol=0, atol=rounding)


@pytest.mark.parametrize("name", CASES)
def test_a_seed_is_one_field_for_any_threads_block_size_or_reuse(name):
    case = small(CASES[name])
    reference = generate(case, seed=5, device="cpu", threads=1)
    for threads, block in ((3, 1), (2, 50_000), (1, 1 << 30)):
        assert_same(Plan(case, Device(threads=threads, block_bytes=block), 0).sample(5), reference)
    assert_same(Plan(case, Device(compiled=False), 0).sample(5), reference)
    for budget in (None, 5000):
        plan = prepare(case, device="cpu", factor_memory=budget)
        assert np.abs(plan.sample(4).velocity - reference.velocity).max() > 0.1
        assert_same(plan.sample(5), reference)


@pytest.mark.parametrize(
    ("changes", "released"),
    [
        ({}, [2.214689, 0.008907, 0.070486]),
        (for_all("coherence", iec(speed="local")), [2.639606, -0.016767, -0.173404]),
        ({"synthesis.solver": "dense"}, [2.944445, 0.092878, 0.212469]),
        (for_all("coherence", von_karman(10, 2)), [2.398956, -0.171304, 0.047287]),
    ],
)
def test_a_seed_gives_the_field_that_earlier_releases_gave(changes, released):
    found = generate(small(changes), seed=5, device="cpu").velocity[:, 100, 3, 2]
    np.testing.assert_allclose(found, released, rtol=0, atol=ROUNDING)


@pytest.mark.parametrize("name", CASES)
def test_a_seed_is_one_field_on_the_gpu(name, gpu):
    case = small(CASES[name])
    reference = generate(case, seed=5, device="cpu")
    field = generate(case, seed=5, device="gpu")
    assert field.summary.device.startswith("gpu")
    assert_same(field, reference, gpu)


def test_large_matrices_go_to_the_gpu_singly_and_give_the_same_field(gpu, monkeypatch):
    case = small(CASES["repair"] | {"synthesis.solver": "dense", "time.duration": 20})
    reference = generate(case, device="cpu")
    monkeypatch.setattr("tidesynth.kernels.roots._LARGEST_BATCHED", 30)
    assert reference.summary.repairs
    assert_same(generate(case, device="gpu"), reference, gpu)


def device_work(stand_in, changes, memory=1 << 32):
    """Uploads, downloads (the only synchronisations that the stand-in allows) and launches."""
    cupy = stand_in(memory)
    field = generate(small(changes), device="gpu")
    assert list(quantise(select_device("gpu"), field.velocity, np.zeros(3), np.ones(3)))
    return np.array([cupy.calls["upload"], cupy.calls["download"], cupy.calls.total()])


@pytest.mark.parametrize("name", ["plane", "ring", "dense", "repair"])
def test_transfers_and_synchronisations_do_not_grow_with_frequencies(stand_in, monkeypatch, name):
    assert len(split_into_bands(1_000_000)) < 100
    # With memory to spare a band is one block. Here the longer record has no more of them.
    monkeypatch.setattr(
        "tidesynth.synth.veers.generator.split_into_bands",
        lambda n: np.array_split(np.arange(n), 10),
    )
    few, many = (
        device_work(stand_in, CASES[name] | {"time.duration": duration})
        for duration in (1200, 4800)
    )
    # Its lowest frequencies may try a longer ring or two.
    assert np.all(many < 1.5 * few), (few, many)


def test_transfers_and_synchronisations_grow_with_blocks(stand_in):
    few, many = (device_work(stand_in, {"time.duration": 1200}, m) for m in (1 << 32, 1 << 20))
    assert np.all(many > 1.5 * few), (few, many)


@pytest.mark.parametrize("name", ["plane", "ring", "dense"])
def test_when_memory_is_taken_meanwhile_the_work_is_retried_in_smaller_blocks(stand_in, name):
    case, cupy = small(CASES[name] | {"time.duration": 600}), stand_in(memory=1 << 26)
    plan, reference = prepare(case, device="gpu"), generate(case, seed=2, device="cpu")
    plan.sample(1)
    cupy.memory = reference.velocity.nbytes * 3 // 4
    before = cupy.calls["cuda.MemoryPool.free_all_blocks"]
    assert_same(plan.sample(2), reference)
    retries = cupy.calls["cuda.MemoryPool.free_all_blocks"]
    assert_same(plan.sample(2), reference)
    assert cupy.calls["cuda.MemoryPool.free_all_blocks"] == retries > before


def test_a_hopeless_gpu_is_an_error(stand_in, cli, case_file, tmp_path):
    cupy = stand_in(memory=1 << 20)
    cupy.memory = 16_000
    result = cli("generate", case_file, "--device", "gpu", "-o", "out")
    assert result.exit_code == 2 and "--device cpu" in result.output
    assert not (tmp_path / "out").exists()


def test_a_plan_keeps_its_block_size_after_a_hopeless_spell(stand_in):
    cupy = stand_in()
    plan = prepare(small(), device="gpu")
    cupy.memory = 0
    for _ in range(3):
        with pytest.raises(MemoryError):
            plan.sample()
    cupy.memory, before = 1 << 30, cupy.calls["fft.irfft"]
    assert_same(plan.sample(), generate(small(), device="cpu"))
    assert cupy.calls["fft.irfft"] - before == 1


def test_only_a_lack_of_memory_is_retried(stand_in):
    def work(device):
        sizes.append(device.block_bytes)
        raise RuntimeError(["CUFFT_ALLOC_FAILED", "cudaErrorIllegalAddress"][len(sizes) - 1])

    sizes, _ = [], stand_in()
    with pytest.raises(RuntimeError, match="Illegal"):
        replace(select_device("gpu"), block_bytes=400).retrying(work)
    assert sizes == [400, 100]


@pytest.mark.parametrize("solver", ["plane", "ring"])
def test_a_field_larger_than_the_device_is_made_in_blocks(stand_in, solver):
    case = small({"time.duration": 1200, "synthesis.solver": solver})
    reference = generate(case, device="cpu")
    stand_in(memory=reference.velocity.nbytes * 3 // 4)
    assert_same(generate(case), reference)


def test_later_seeds_factorise_nothing(stand_in):
    cupy = stand_in()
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


def test_every_name_and_keyword_used_is_in_cupy(stand_in, tmp_path, cli, case_file):
    real = pytest.importorskip("cupy", reason="the cuda12 or cuda13 extra is not installed")
    cupy = stand_in(memory=1 << 26)
    for changes in CASES.values():
        write_field(generate(small(changes)), tmp_path / "field.bts")
    for case in (mann(), small(EFFECTS), small(CONSTRAINED)):
        generate(case)
    assert cli("batch", case_file, "--seeds", "1-2", "--format", "bts,bladed").exit_code == 0
    cuda_versions(device := select_device("gpu"))
    with pytest.raises(MemoryError):
        device.retrying(lambda on: on.xp.empty(1 << 24))
    sys.modules["cupy"] = real
    assert {"linalg.eigh", "RawModule", "cuda.Stream", "fft.irfft"} <= {
        name for name, _ in cupy.used
    }
    for name, keywords in cupy.used:
        member = reduce(getattr, name.split("."), real)
        assert not keywords or set(keywords) <= keywords_of(member, real), (name, keywords)


def keywords_of(member, cupy):
    if isinstance(member, type) and member.__name__ in ("RawModule", "Stream"):
        return set(re.findall(r"^\s+(\w+) \(", member.__doc__, re.MULTILINE))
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
def test_without_a_gpu_auto_says_so_and_gpu_is_an_error(monkeypatch, module, why):
    monkeypatch.setitem(sys.modules, "cupy", module)
    assert re.fullmatch(r"cpu, \d+ threads? \(no GPU found\)", generate(small()).summary.device)
    assert why in select_device("auto").why_no_gpu
    with pytest.raises(InputError, match=f"{why}.*cuda12"):
        generate(small(), device="gpu")


def test_without_a_driver_cupy_is_not_imported(monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr("tidesynth.kernels.device._DRIVERS", ("no-such-driver",))
    assert "no NVIDIA driver" in select_device("auto").why_no_gpu
    assert "cupy" not in sys.modules


def test_with_a_driver_cupy_is_tried(monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(
        "tidesynth.kernels.device._DRIVERS", ("absent", ctypes.util.find_library("m"))
    )
    monkeypatch.setattr("tidesynth.kernels.device.import_module", lambda name: broken_cupy())
    assert "too old" in select_device("auto").why_no_gpu


def test_one_thread_works_in_the_callers_thread_with_blas_held_to_one():
    # The libraries that a device found on first use. SciPy's own BLAS may have loaded since.
    blas, caller = _thread_pools().select(user_api="blas"), threading.get_ident()

    def where(_=None):
        return threading.get_ident(), max((lib["num_threads"] for lib in blas.info()), default=1)

    # The environment may already hold BLAS to one thread, which would hide the device's limit.
    with blas.limit(limits=2):
        if where() != (caller, 2):
            pytest.skip("this BLAS cannot be given a second thread")
        assert set(Device(threads=1).map(where, range(3))) == {(caller, 1)}
        assert where() == (caller, 2)
