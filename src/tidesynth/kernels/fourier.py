"""The inverse transform from frequency to time: FFTW on the CPU, cuFFT on the GPU."""

import sys
import threading
from functools import cache
from importlib import import_module, machinery, util
from typing import Any

import numpy as np

from tidesynth.kernels.device import Array, Device

_IMPORT_LOCK = threading.Lock()


def to_time(device: Device, coefficients: Array, steps: int) -> Array:
    """x(t) = sum of X_k exp(2 pi i k t / steps) and its conjugate, along the last axis.

    The coefficients are overwritten.
    """
    if device.is_gpu:
        return device.xp.fft.irfft(coefficients, n=steps, axis=-1, norm="forward")
    with _IMPORT_LOCK:
        fftw = _fftw()
    series = fftw.empty_aligned((*coefficients.shape[:-1], steps), coefficients.real.dtype)
    # Measured plans cost more than they save, and their rounding varies from run to run.
    flags = ("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT")
    coefficients = fftw.byte_align(np.ascontiguousarray(coefficients))
    fftw.FFTW(coefficients, series, direction="FFTW_BACKWARD", flags=flags).execute()
    return series


@cache
def _fftw() -> Any:
    """pyFFTW's compiled core, without the package around it.

    The package imports scipy.fft, and Dask if it is there, which takes longer than a whole field.
    """
    name = "pyfftw.pyfftw"
    package = util.find_spec("pyfftw")
    if name not in sys.modules and package:
        core = machinery.PathFinder.find_spec(name, package.submodule_search_locations)
        if core and core.loader:
            try:
                module = util.module_from_spec(core)
                core.loader.exec_module(module)
                return module
            except ImportError:
                pass  # this build needs its package to find the FFTW libraries
    return import_module(name)
