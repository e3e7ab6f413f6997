"""The kernels' own source on the host, under the address and undefined-behaviour sanitizers."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from host_builds import COMPILER, kernel_files, kernels_in

import tidesynth
from tidesynth.kernels.cuda.card import source_of

HERE = Path(__file__).parent
# With the stand-in in CuPy's place, even beside a real GPU.
SUITE = """
import json, sys, pytest, host_builds
sys.modules["cupy"] = None
status = pytest.main(["-q", "-x", "-s", "-n0", "-p", "no:cacheprovider", sys.argv[1]])
print(json.dumps(sorted(host_builds.LAUNCHED)))
sys.exit(status)
"""
FAULT = """
import sys, numpy as np
from host_builds import HostKernel
source = '''typedef float real; typedef long long count;
#define KERNEL extern "C" void
KERNEL faulty(count at, double value, short *out) { out[at] = (short)value; }'''
HostKernel(source, "faulty")((1,), (1,), (int(sys.argv[1]), float(sys.argv[2]), np.zeros(8, "i2")))
"""


@pytest.fixture
def sanitised(python):
    ask = [COMPILER, "-print-file-name=libasan.so"]
    library = COMPILER and subprocess.run(ask, capture_output=True, text=True).stdout.strip()
    if not (library and Path(library).is_absolute()):
        pytest.skip("GCC's sanitizers are not installed")
    paths = HERE.parents[1], Path(tidesynth.__file__).parents[1]
    settings = os.environ | {
        "LD_PRELOAD": library,
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
        "TIDESYNTH_SANITISE": "1",
        "PYTHONPATH": os.pathsep.join(map(str, paths)),
    }
    return lambda *words: python("-c", *words, env=settings)


def test_every_kernel_matches_numpy_and_trips_no_sanitizer(sanitised):
    done = sanitised(SUITE, HERE / "test_kernels.py")
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[:3000]
    launched = set(map(tuple, json.loads(done.stdout.splitlines()[-1])))
    written = {
        (name, real)
        for file, reals in kernel_files()
        for real in reals
        for name in kernels_in(source_of(file, real))
    }
    assert written - launched == {("leaps", "double")}  # it has no use for real


@pytest.mark.parametrize(
    ("at", "value", "finding"), [(8, 1, "heap-buffer-overflow"), (7, 1e6, "outside the range")]
)
def test_the_sanitizers_would_see_a_fault(sanitised, at, value, finding):
    done = sanitised(FAULT, at, value)
    assert done.returncode != 0 and finding in done.stderr
