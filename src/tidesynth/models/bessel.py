"""The two Bessel terms of von Karman's coherence, at even steps in the fourth root of eta."""

import math
from functools import cache

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.models.tensor_integrals import cubic_weights

BESSEL_STEPS, LARGEST_ETA = 1 << 15, 30.0
# The integral is taken at one step in so many, and a cubic fills in between.
_COARSER = 32


@cache
def bessel_table() -> Floats:
    """K by its integral over t of exp(-eta cosh t) cosh(order t), as SciPy takes 0.3 s to load."""
    places, t = np.arange(-1, BESSEL_STEPS // _COARSER + 3), np.arange(0, 42, 0.125)
    eta = LARGEST_ETA * (np.maximum(np.abs(places), 1e-9) * _COARSER / BESSEL_STEPS) ** 4
    weights = np.where(t > 0, 0.125, 0.0625) * 2 ** (1 / 6) / math.gamma(5 / 6)
    decays = np.exp(-np.minimum(np.outer(eta, np.cosh(t)), 200))
    first = np.where(places, eta ** (5 / 6) * (decays @ (weights * np.cosh(5 / 6 * t))), 1.0)
    second = np.where(places, eta ** (11 / 6) * (decays @ (weights * np.cosh(t / 6))), 0.0)
    cubic = np.array(cubic_weights(np.arange(_COARSER) / _COARSER))
    first, second = (
        (np.lib.stride_tricks.sliding_window_view(each, 4) @ cubic).ravel()[: BESSEL_STEPS + 2]
        for each in (first, second)
    )
    return np.stack([first[:-1], np.diff(first), second[:-1], np.diff(second)])
