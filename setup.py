"""The compiled loops; everything else is in pyproject.toml."""

from setuptools import Extension, setup

KERNELS = "src/tidesynth/kernels"

loops = Extension(
    "tidesynth.kernels._loops",
    [f"{KERNELS}/loops.c", f"{KERNELS}/to_time.c"],
    depends=[f"{KERNELS}/loops.h", f"{KERNELS}/arithmetic.h"],
    extra_compile_args=["-O3", "-fno-math-errno", "-fno-trapping-math", "-fopenmp-simd"],
    libraries=["m"],
    optional=True,  # where it does not compile, the install goes on and NumPy does the work
)
setup(ext_modules=[loops])
