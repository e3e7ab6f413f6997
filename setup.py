"""The compiled loops; everything else is in pyproject.toml."""

from setuptools import Extension, setup

loops = Extension(
    "tidesynth.kernels._loops",
    ["src/tidesynth/kernels/loops.c"],
    extra_compile_args=["-O3", "-fno-math-errno", "-fno-trapping-math"],
    libraries=["m"],
    optional=True,  # where it does not compile, the install goes on and NumPy does the work
)
setup(ext_modules=[loops])
