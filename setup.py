"""The compiled loops; everything else is in pyproject.toml.

They are plain shared libraries, loaded by ctypes, so one wheel serves every Python on a platform.
Set TIDESYNTH_PLATFORM to a key of ZIG_TARGETS to build the wheel of another platform.
"""

import os
import platform
import subprocess
import sys
import sysconfig
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError

KERNELS = "src/tidesynth/kernels"
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"]
# Always named, since Zig would otherwise use every instruction of the machine that builds.
ZIG_TARGETS = {
    "win_amd64": "x86_64-windows-gnu",
    "win_arm64": "aarch64-windows-gnu",
    "macosx_11_0_x86_64": "x86_64-macos.11.0",
    "macosx_11_0_arm64": "aarch64-macos.11.0",
    "manylinux_2_28_aarch64": "aarch64-linux-gnu.2.28",
    "musllinux_1_2_x86_64": "x86_64-linux-musl",
}

OTHER = os.environ.get("TIDESYNTH_PLATFORM", "")
if OTHER and OTHER not in ZIG_TARGETS:
    sys.exit(f"TIDESYNTH_PLATFORM: is {OTHER!r}; use one of {', '.join(ZIG_TARGETS)}")
PLATFORM = OTHER or sysconfig.get_platform().replace("-", "_")
WINDOWS = PLATFORM.startswith("win")


def needs_avx2_build() -> bool:
    """GCC with glibc puts every instruction set in one library; see loops.h."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or ""
    clones = not OTHER and platform.libc_ver()[0] == "glibc" and "clang" not in compiler
    return PLATFORM.endswith(("x86_64", "amd64", "universal2")) and not clones


def loops(name: str, *flags: str) -> Extension:
    return Extension(
        f"tidesynth.kernels.{name}",
        [f"{KERNELS}/{source}.c" for source in ("loops", "to_time", "processor")],
        depends=[f"{KERNELS}/loops.h", f"{KERNELS}/arithmetic.h"],
        extra_compile_args=[*FLAGS, *flags],
        libraries=["m"],
        optional=not OTHER,  # with no compiler, the install goes on and NumPy does the work
    )


class BuildLoops(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        return str(Path(*fullname.split("."))) + (".pyd" if WINDOWS else ".so")

    def run(self) -> None:
        # An earlier build may be for another platform, or have a name that Python tries first.
        for folder in [Path(self.build_lib, "tidesynth/kernels"), *[Path(KERNELS)] * self.inplace]:
            for earlier in [*folder.glob("_loops*.so"), *folder.glob("_loops*.pyd")]:
                earlier.unlink()
        super().run()

    def build_extension(self, ext: Extension) -> None:
        if not (WINDOWS or OTHER):
            return super().build_extension(ext)
        # MSVC has neither vector types nor 128-bit integers. Zig's Clang exports every function.
        if PLATFORM not in ZIG_TARGETS:
            raise CompileError(f"the loops are not written for {PLATFORM}")
        final = Path(self.get_ext_fullpath(ext.name))
        built = Path(self.build_temp, final.name)  # the linker leaves other files beside it
        for folder in (final.parent, built.parent):
            folder.mkdir(parents=True, exist_ok=True)
        zig = [sys.executable, "-m", "ziglang", "cc", "-target", ZIG_TARGETS[PLATFORM]]
        words = ["-shared", "-s", *ext.extra_compile_args, *ext.sources, "-o", str(built)]
        if subprocess.run([*zig, *words], check=False).returncode:
            raise CompileError("Zig is missing or has failed; pip install ziglang")
        self.copy_file(str(built), str(final))


class AnyPythonWheel(bdist_wheel):
    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", OTHER or super().get_tag()[2]


setup(
    ext_modules=[loops("_loops"), *[loops("_loops_avx2", "-DFOR_AVX2")] * needs_avx2_build()],
    cmdclass={"build_ext": BuildLoops, "bdist_wheel": AnyPythonWheel},
)
