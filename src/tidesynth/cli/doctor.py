"""``tidesynth doctor``."""

import platform
import sys
from collections.abc import Iterator
from importlib import metadata
from typing import TYPE_CHECKING, Annotated

import typer

from tidesynth._version import __version__
from tidesynth.cli.terminal import FAILED, DeviceOption, ThreadsOption, say

if TYPE_CHECKING:
    from tidesynth.kernels.device import Device

_LIBRARIES = ("numpy", "scipy", "pydantic", "typer", "zarr", "xarray", "netCDF4", "matplotlib")
_EXTRAS = ("mhkit", "distributed", "dask-jobqueue", "cupy-cuda12x", "cupy-cuda13x")


def doctor(
    device: DeviceOption = "auto",
    threads: ThreadsOption = None,
    benchmark: Annotated[
        bool, typer.Option("--benchmark", help="Also time a batch on each device.")
    ] = False,
) -> None:
    """Report versions, threads and devices, and prove each solver on each device."""
    from tidesynth.machine import select_device
    from tidesynth.validation.devices import TOLERANCE, compare, trial_cases

    cpu, chosen = select_device("cpu", threads), select_device(device, threads)
    for label, text in _facts(cpu, chosen):
        say(label, text)
    devices = {"cpu": cpu} | ({"gpu": chosen} if chosen.is_gpu else {})
    headings = "".join(f"{name + ', s':>10}{'error, m/s':>12}" for name in devices)
    typer.echo(f"\n{'Solver':<10}{'Field':<16}{headings}")
    problems = []
    for solver, case in trial_cases():
        trials = dict(zip(devices, compare(case, list(devices.values())), strict=True))
        size = f"{case.grid.ny} x {case.grid.nz} x {case.time.steps}"
        cells = "".join(f"{t.seconds:>10.2f}{t.difference:>12.1e}" for t in trials.values())
        typer.echo(f"{solver:<10}{size:<16}{cells}")
        for name, trial in trials.items():
            if trial.problem:
                problems.append(f"{solver} on the {name}: {trial.problem}")
    typer.echo()
    if problems:
        say("Failed", *problems)
        say("Remedy", "Do not use a device that failed, and report this output")
        raise typer.Exit(FAILED)
    where = " and the ".join(devices)
    say("Passed", f"Fields on the {where} are within {TOLERANCE:g} m/s of plain NumPy's")
    if benchmark:
        _benchmark(devices)


def _benchmark(devices: dict[str, "Device"]) -> None:
    from tidesynth.batch.timing import SEEDS, seconds_in_a_batch, seconds_in_memory
    from tidesynth.validation.devices import trial_cases

    case = dict(trial_cases())["plane"]
    size = f"{case.grid.ny} x {case.grid.nz} x {case.time.steps}"
    typer.echo(f"\n{f'Seconds a seed, {size}':<34}{'in memory':>12}{f'batch of {SEEDS}':>14}")
    found = {}
    for name, device in devices.items():
        found[name] = seconds_in_memory(case, device), seconds_in_a_batch(case, device)
        typer.echo(f"{name:<34}{found[name][0]:>12.4f}{found[name][1]:>14.4f}")
    if "gpu" in found:
        gains = [slow / fast for slow, fast in zip(found["cpu"], found["gpu"], strict=True)]
        typer.echo(f"{'The cpu time over the gpu time':<34}{gains[0]:>12.2f}{gains[1]:>14.2f}")


def _facts(cpu: "Device", chosen: "Device") -> Iterator[tuple[str, str]]:
    from threadpoolctl import threadpool_info

    from tidesynth.kernels.device import cuda_versions, every_gpu
    from tidesynth.machine import allotted_threads, available_memory, format_bytes

    yield "tidesynth", __version__
    yield "Python", f"{platform.python_version()} on {platform.platform()}, at {sys.executable}"
    yield "Libraries", ", ".join(map(_version, _LIBRARIES))
    yield "Extras", ", ".join(map(_version, _EXTRAS))
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    yield "BLAS", ", ".join(f"{p['internal_api']} {p['version']}" for p in pools) or "the system's"
    yield "Threads", f"{cpu.threads} in use, of {allotted_threads()} allotted"
    yield "Memory", f"{format_bytes(available_memory())} available"
    slower = "not built, so NumPy does their work more slowly; see docs/installing.md"
    yield "CPU loops", "compiled" if cpu.has_loops("float32") else slower
    yield "Device", chosen.description
    if chosen.is_gpu:
        yield "CUDA", cuda_versions(chosen)
        count = chosen.xp.cuda.runtime.getDeviceCount()
        yield "GPUs", f"{len(every_gpu(chosen))} of {count} can work on a batch"
    elif chosen.why_no_gpu:
        yield "No GPU", chosen.why_no_gpu


def _version(package: str) -> str:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return f"no {package}"
