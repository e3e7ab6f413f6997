"""The CUDA kernels' own source, built for the host, where it runs one thread after another.

With TIDESYNTH_SANITISE set, the builds have the address and undefined-behaviour sanitizers, and
the process must have started with the former's library; see tests/kernels/cuda/test_sanitised.py.
"""

import ctypes
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np

COMPILER = shutil.which("g++") or shutil.which("clang++")
SANITISING = bool(os.environ.get("TIDESYNTH_SANITISE"))
LAUNCHED = set()
"""Each kernel that has run in this process, and its ``real``."""

_FLAGS = ["-std=c++14", "-shared", "-fPIC", "-Wall", "-Werror"]
_FLAGS += ["-Wno-unused-function", "-Wno-unknown-pragmas", "-Wno-unused-local-typedefs"]
_SANITISED = ["-O1", "-g1", "-fsanitize=address,undefined,float-cast-overflow"]
_SANITISED += ["-fno-sanitize-recover=all"]
_PRELUDE = """
#include <math.h>
#define __global__
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
"""
# Backwards, so that a kernel which leans on the natural order of its threads goes wrong.
_LAUNCHER = """
extern "C" void launch_{name}(unsigned grid_, unsigned block_, {parameters}) {{
    blockDim.x = block_;
    for (blockIdx.x = grid_; blockIdx.x--;)
        for (threadIdx.x = block_; threadIdx.x--;) {name}({names});
}}
"""
_ELEMENTS = {"float": "f4", "double": "f8", "count": "i8", "short": "i2"}
_ELEMENTS |= {"stream": "u8", "leap": "u8"}


def kernel_files():
    """The name of each file of kernels, and what ``real`` can be in it."""
    for path in resources.files("tidesynth.kernels.cuda").iterdir():
        if path.name.endswith(".cu"):
            either = re.search(r"\breal\b", path.read_text())
            yield path.name.removesuffix(".cu"), ("float", "double") if either else ("double",)


def kernels_in(source):
    """Each kernel's parameters, as they are declared."""
    found = re.findall(r"^KERNEL (\w+)\(([^)]*)\)", source, re.MULTILINE)
    return {name: [" ".join(each.split()) for each in text.split(",")] for name, text in found}


class HostKernel:
    def __init__(self, source, name):
        self._function = getattr(_built(source), f"launch_{name}")
        self._function.restype, self.name = None, name
        real = self._real = re.match(r"typedef (\w+) real;", source)[1]
        self._parameters = [
            (text.removeprefix("const ").split()[0].replace("real", real), "*" in text, text)
            for text in kernels_in(source)[name]
        ]

    def __call__(self, grid, block, arguments):
        """CUDA would take the bytes of any argument. Here each must be of the declared type."""
        (blocks,), (size,) = grid, block
        assert 0 < blocks < 2**31 and 0 < size <= 1024
        LAUNCHED.add((self.name, self._real))
        pairs = zip(self._parameters, arguments, strict=True)
        self._function(blocks, size, *(self._passed(*each, value) for each, value in pairs))

    def _passed(self, kind, is_pointer, text, value):
        if is_pointer and type(value) is int and value == 0:
            return None
        if is_pointer and isinstance(value, np.ndarray) and value.dtype == _ELEMENTS[kind]:
            return ctypes.c_void_p(value.ctypes.data)
        if not is_pointer and (kind, type(value)) in (("count", int), ("double", float)):
            return ctypes.c_longlong(value) if kind == "count" else ctypes.c_double(value)
        raise TypeError(f"{self.name}: {text} was given {getattr(value, 'dtype', type(value))}")


@cache
def _built(source):
    """Builds are shared between processes, under a hash of all that goes into them."""
    text = _PRELUDE + source
    for name, parameters in kernels_in(source).items():
        names = ", ".join(re.search(r"\w+$", each)[0] for each in parameters)
        text += _LAUNCHER.format(name=name, parameters=", ".join(parameters), names=names)
    command = [COMPILER, *_FLAGS, *(_SANITISED if SANITISING else ["-O2"]), "-xc++", "-"]
    folder = Path(tempfile.gettempdir(), f"tidesynth-host-builds-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    assert folder.stat().st_uid == os.getuid()
    library = folder / f"{hashlib.sha256(repr([command, text]).encode()).hexdigest()[:32]}.so"
    if not library.exists():
        partial = library.with_suffix(f".{os.urandom(4).hex()}")
        plain = {key: value for key, value in os.environ.items() if key != "LD_PRELOAD"}
        done = subprocess.run(
            [*command, "-o", partial], input=text, text=True, capture_output=True, env=plain
        )
        assert done.returncode == 0, done.stderr
        partial.replace(library)
    return ctypes.CDLL(str(library))
