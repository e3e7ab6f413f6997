import re
import sys
from functools import partial
from tempfile import TemporaryDirectory

import numpy as np
import pytest

from tidesynth.kernels import compiled
from tidesynth.validation import devices


@pytest.fixture(autouse=True)
def small_trials(monkeypatch):
    trials = {name: (6, min(time, 20), *rest) for name, (_, time, *rest) in devices._TRIALS.items()}
    monkeypatch.setattr(devices, "_TRIALS", trials)


def rows(result):
    return {
        line.split()[0]: line.split()[6:] for line in result.output.splitlines() if " x " in line
    }


def test_without_a_gpu_it_reports_and_proves_the_cpu(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    result = cli("doctor", "--threads", "3")
    assert result.exit_code == 0
    for fact in (f"numpy {np.__version__}", "3 in use", "CuPy is not installed", "Passed"):
        assert fact in result.output
    assert [len(cells) for cells in rows(result).values()] == [2] * 8
    assert cli("doctor", "--device", "gpu").exit_code == 2


def test_on_a_gpu_it_times_and_compares_every_solver(cli, gpu):
    result = cli("doctor")
    assert result.exit_code == 0 and re.search(r"driver \d+\.\d", result.output)
    assert list(rows(result)) == [
        "plane",
        "ring",
        "dense",
        "repair",
        "table",
        "mann",
        "effects",
        "measured",
    ]
    assert all(float(cells[3]) < gpu for cells in rows(result).values())


def test_the_trials_use_the_solvers_that_they_are_named_for():
    from tidesynth import generate

    for name, case in devices.trial_cases():
        summary = generate(case, device="cpu").summary
        assert set(summary.solvers.values()) == {
            {"repair": "ring", "table": "plane", "effects": "plane", "measured": "plane"}.get(
                name, name
            )
        }
        assert bool(summary.repairs) == (name == "repair")


def test_a_gpu_that_is_slightly_wrong_or_raises_fails(cli, stand_in):
    cupy = stand_in()
    right = cupy.fft.irfft
    cupy.fft.irfft = lambda *args, **keys: right(*args, **keys) * 1.001
    cupy.linalg.eigh = lambda stack: 1 / 0
    result = cli("doctor")
    assert result.exit_code == 1 and "Passed" not in result.output
    assert "plane on the gpu: the field is" in result.output
    assert "repair on the gpu: ZeroDivisionError" in result.output
    assert "on the cpu" not in result.output


def test_a_gpu_that_measures_wrongly_fails(cli, stand_in, monkeypatch):
    monkeypatch.setattr(devices, "_TRIALS", {"plane": devices._TRIALS["plane"]})
    cupy = stand_in()
    right = cupy.stack
    cupy.stack = lambda arrays: right(arrays) * 1.001
    assert "plane on the gpu: measuring gives other" in cli("doctor").output


def test_the_benchmark_times_each_device_and_leaves_no_file(cli, gpu, monkeypatch, tmp_path):
    monkeypatch.setattr(devices, "_TRIALS", {"plane": devices._TRIALS["plane"]})
    monkeypatch.setattr("tidesynth.batch.timing.SEEDS", 3)
    monkeypatch.setattr(
        "tidesynth.batch.timing.TemporaryDirectory", partial(TemporaryDirectory, dir=tmp_path)
    )
    result = cli("doctor", "--benchmark")
    cpu, card, gain = (
        np.array(line.split()[-2:], float) for line in result.output.splitlines()[-3:]
    )
    assert result.exit_code == 0 and not list(tmp_path.iterdir())
    # Times are printed to 1e-4 s, and gains to 0.01.
    assert np.all(np.abs(gain * card - cpu) <= 1e-4 * (1 + gain) + 0.01 * card)


def test_it_says_when_the_loops_were_not_built(cli, monkeypatch):
    monkeypatch.setattr(compiled, "library", lambda: None)
    result = cli("doctor", "--device", "cpu")
    assert result.exit_code == 0 and "not built" in result.output
