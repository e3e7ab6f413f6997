"""Build another platform's wheel with Zig, and run it there or in an emulator.

    python benchmarks/platforms.py macosx_11_0_arm64
    python benchmarks/platforms.py win_amd64 --python "wine win/python.exe"
    python benchmarks/platforms.py manylinux_2_28_aarch64 --python "qemu-aarch64 -L ROOT arm/python"

This Python needs ziglang and build. The other needs tidesynth's dependencies, pytest, pytest-xdist
and hypothesis. It runs the loops' tests, and makes fields that are compared with NumPy's here.
"""

import argparse
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))
TESTS = ["tests/kernels/test_compiled.py", "tests/kernels/test_to_time.py"]


def fields(loops):
    """By each solver that has a loop. Without the loops, in double precision."""
    from cases import for_all, iec, small

    from tidesynth.kernels.device import Device
    from tidesynth.synth.plan import Plan

    keys = {"grid.ny": 18, "grid.nz": 19, "time.step": 0.1, "time.duration": 21}
    keys["synthesis.precision"] = "float32" if loops else "float64"
    cases = {
        speed: small(keys | for_all("coherence", iec(speed=speed))) for speed in ("hub", "local")
    }
    return {
        k: Plan(case, Device(compiled=loops), 0).sample(7).velocity for k, case in cases.items()
    }


def save_fields():
    """This runs on the other platform."""
    from tidesynth.kernels.compiled import library

    assert library(), "the loops do not load"
    assert Path(library()._name).resolve().is_relative_to(ROOT), "these are not the wheel's loops"
    print(f"{sys.platform} loads {Path(library()._name).name}")
    np.savez("fields.npz", **fields(loops=True))


def build(platform, scratch):
    source = scratch / "source"
    shutil.copytree(ROOT / "src", source / "src", ignore=shutil.ignore_patterns("_loops*"))
    for name in ("setup.py", "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", scratch, source]
    settings = os.environ | {"TIDESYNTH_PLATFORM": platform}
    subprocess.run(command, env=settings, stdout=subprocess.DEVNULL, check=True)
    return next(scratch.glob("*.whl"))


def run(python, folder, tests):
    from cases import ROUNDING

    for name in ("tests", "benchmarks"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)

    def there(*words):
        # Through pipes, which Python under Wine needs.
        done = subprocess.run(
            [*python, *words],
            cwd=folder,
            env=os.environ | {"PYTHONPATH": "."},
            input=b"",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        print(done.stdout.decode(errors="replace"), end="", flush=True)
        if done.returncode:
            sys.exit(done.returncode)

    there("-c", "from benchmarks.platforms import save_fields; save_fields()")
    with np.load(folder / "fields.npz") as theirs:
        gap = np.max([np.abs(theirs[k] - own).max() for k, own in fields(loops=False).items()])
    print(f"Its fields are within {gap:.1e} m/s of NumPy's; rounding allows {ROUNDING:.1e}")
    if not gap <= ROUNDING:
        sys.exit(1)
    if tests:
        there("-m", "pytest", "-n0", "-q", *tests)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("platform", help="a key of ZIG_TARGETS in setup.py, or a wheel")
    parser.add_argument("--python", type=shlex.split, help="the command, with full paths")
    parser.add_argument("--tests", nargs="*", default=TESTS, help="what to give pytest")
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, given = Path(name), asked.platform.endswith(".whl")
        wheel = Path(asked.platform) if given else build(asked.platform, scratch)
        shutil.unpack_archive(wheel, scratch / "installed", "zip")
        with zipfile.ZipFile(wheel) as archive:
            built = [Path(each).name for each in archive.namelist() if "/_loops" in each]
        print(f"{wheel.name} holds {', '.join(built) or 'no loops'}", flush=True)
        if not built:
            sys.exit(1)
        if asked.python:
            run(asked.python, scratch / "installed", asked.tests)


if __name__ == "__main__":
    main()
