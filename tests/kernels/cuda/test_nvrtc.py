"""Every kernel compiles as CuPy would compile it, for every card from Volta to Hopper."""

import ctypes
import re
from functools import cache
from importlib import metadata

import pytest
from host_builds import kernel_files, kernels_in

from tidesynth.kernels.cuda.card import OPTIONS, source_of

PACKAGES = {12: "nvidia-cuda-nvrtc-cu12", 13: "nvidia-cuda-nvrtc"}
TARGETS = [(12, 70)] + [(cuda, sm) for cuda in PACKAGES for sm in (75, 80, 86, 89, 90)]


@cache
def nvrtc(cuda):
    try:
        files = metadata.files(PACKAGES[cuda])
    except metadata.PackageNotFoundError:
        pytest.skip(f"{PACKAGES[cuda]}, of the test extra, is not installed")
    # It looks for its built-in functions by name alone, so those are loaded first.
    names = rf"libnvrtc-builtins\.so\.{cuda}\.\d+", rf"libnvrtc\.so\.{cuda}"
    found = [next(f for f in files if re.fullmatch(name, f.name)) for name in names]
    return [ctypes.CDLL(str(each.locate())) for each in found][-1]


def compile_for(cuda, sm, source):
    """Whether it gave machine code, and the log. CuPy adds -ftz to our options."""
    library, program, size = nvrtc(cuda), ctypes.c_void_p(), ctypes.c_size_t()
    words = [*OPTIONS, "-ftz=true", f"-arch=sm_{sm}", "--ptxas-options=-v", "--diag-suppress=177"]
    words += ["--no-cache"] * (cuda > 12)
    options = (ctypes.c_char_p * len(words))(*(word.encode() for word in words))
    assert not library.nvrtcCreateProgram(
        ctypes.byref(program), source.encode(), None, 0, None, None
    )
    failed = library.nvrtcCompileProgram(program, len(words), options)
    library.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    library.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    library.nvrtcGetCUBINSize(program, ctypes.byref(size))
    library.nvrtcDestroyProgram(ctypes.byref(program))
    return not failed and size.value > 0, log.value.decode()


def spilled_bytes(log):
    """By function."""
    pattern = r"properties for (\w+)\n.*?(\d+) bytes spill stores, (\d+) bytes spill loads"
    return {name: int(stores) + int(loads) for name, stores, loads in re.findall(pattern, log)}


@pytest.mark.parametrize(("cuda", "sm"), TARGETS)
def test_every_kernel_compiles_without_a_warning_or_a_spill(cuda, sm):
    files = dict(kernel_files())
    assert len(files) > 1
    for file, reals in files.items():
        # Compiling is slow, so float64 fields get the oldest and newest cards alone.
        for real in reals if (cuda, sm) in (TARGETS[0], TARGETS[-1]) else reals[:1]:
            source = source_of(file, real)
            built, log = compile_for(cuda, sm, source)
            assert built and not re.search(r"warning(?!: Architectures prior)", log), (file, log)
            spills = spilled_bytes(log)
            assert set(spills) >= set(kernels_in(source)) > set(), log
            assert not any(spills.values()), (file, real, spills)


def test_an_error_and_a_spill_would_be_seen():
    assert not compile_for(12, 80, "#include <math.h>\n")[0]
    crowded = """extern "C" __global__ void __launch_bounds__(1024, 2) crowded(volatile double *x) {
        double held[40];
        _Pragma("unroll") for (int i = 0; i < 40; i++) held[i] = x[i];
        _Pragma("unroll") for (int i = 0; i < 40; i++) x[i] = held[39 - i];
    }"""
    assert spilled_bytes(compile_for(12, 80, crowded)[1])["crowded"] > 0
