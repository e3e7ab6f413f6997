"""Where statistics of a Gaussian process fall, but for a given two-sided risk."""

import math

import numpy as np

from tidesynth.arrays import Floats

# The other terms are many and small, so their sum is as good as normal.
_EXACT_TERMS = 64
_BISECTIONS = 14
FEWEST_FOR_MOMENTS = 20
"""Independent samples below which the bands of skewness and kurtosis do not hold."""


def normal_score(risk: float) -> float:
    from scipy import special

    return float(-special.ndtri(risk / 2))


def quadratic_band(means: Floats, shapes: Floats, risk: float) -> tuple[Floats, Floats]:
    """Limits for the departure from its mean of a sum, over the last axis, of gamma variables.

    Any variance, covariance or periodogram sum is such a sum, with a term for each frequency.
    ``means`` may have either sign. A term's variance is mean^2 / shape. The tails are Barndorff-
    Nielsen's saddlepoint approximation, which holds far out and for few terms.
    """
    means, shapes = np.broadcast_arrays(means, shapes)
    spread = np.sqrt((means**2 / shapes).sum(axis=-1))
    scales: Floats = means / shapes / np.where(spread > 0, spread, 1.0)[..., None]
    if scales.shape[-1] > _EXACT_TERMS:
        largest = np.argpartition(-np.abs(scales), _EXACT_TERMS, axis=-1)[..., :_EXACT_TERMS]
        scales, shapes = (np.take_along_axis(a, largest, axis=-1) for a in (scales, shapes))
    low, high = spread * _upper_limit(np.stack([-scales, scales]), shapes, normal_score(risk))
    return -low, high


def _upper_limit(scales: Floats, shapes: Floats, score: float) -> Floats:
    """For a sum of unit variance, in which a normal term makes up what the others leave."""
    normal = np.maximum(1 - (shapes * scales**2).sum(axis=-1), 0.0)
    means, pole = shapes * scales, 1 / np.maximum(scales.max(axis=-1), 1e-12)
    low, high = np.full(normal.shape, math.log(1e-3)), np.log(pole * (1 - 1e-9))

    def at(log_tilt: Floats) -> tuple[Floats, Floats]:
        """The sum's value, and its normal score."""
        tilt = np.exp(log_tilt)
        tilted = scales * tilt[..., None]
        ratios = scales / (1 - tilted)
        value = np.vecdot(means, ratios) * tilt + normal * tilt
        cumulant = normal * tilt**2 / 2 - np.vecdot(shapes, np.log1p(-tilted) + tilted)
        curvature = np.vecdot(shapes, ratios**2) + normal
        root = np.sqrt(np.maximum(2 * (tilt * value - cumulant), 1e-30))
        return value, root + np.log(tilt * np.sqrt(curvature) / root) / root

    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        beyond = at(middle)[1] > score
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    (under, its_score), (over, next_score) = at(low), at(high)
    share = np.clip((score - its_score) / np.maximum(next_score - its_score, 1e-30), 0, 1)
    return under + share * (over - under)


def coherence_band(
    coherence: Floats, sum_shape: Floats, difference_shape: Floats, risk: float
) -> tuple[Floats, Floats]:
    """Limits for a co-coherence r estimated from pooled pairs.

    (1 + r) / (1 - r) is the power in the pairs' sums over that in their differences, so it
    follows Fisher's F. Any correlation between the two powers only narrows it.
    """
    from scipy import special

    limits = []
    for probability in (risk / 2, 1 - risk / 2):
        ratio = special.fdtri(2 * sum_shape, 2 * difference_shape, probability)
        sums, differences = (1 + coherence) * ratio, 1 - coherence
        limits.append((sums - differences) / (sums + differences))
    return limits[0], limits[1]


def skewness_limit(samples: Floats, risk: float) -> Floats:
    """The largest skewness of so many independent normal samples (D'Agostino 1970)."""
    n = samples
    kurtosis = (
        3 * (n * n + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    )
    w2 = np.sqrt(2 * (kurtosis - 1)) - 1
    return np.sqrt(12 / n / (w2 - 1)) * np.sinh(normal_score(risk) * np.sqrt(np.log(w2) / 2))


def kurtosis_band(samples: Floats, risk: float) -> tuple[Floats, Floats]:
    """Limits for the kurtosis of so many independent normal samples (Anscombe and Glynn 1983)."""
    n = samples
    skewness = 6 * (n * n - 5 * n + 2) / ((n + 7) * (n + 9))
    skewness *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skewness * (2 / skewness + np.sqrt(1 + 4 / skewness**2))
    limits = []
    for score in (-normal_score(risk), normal_score(risk)):
        cube = np.maximum(1 - 2 / (9 * a) - score * np.sqrt(2 / (9 * a)), 0.05) ** 3
        # The large-sample spread: a correlated record scatters more than its count suggests.
        limits.append(3 + np.sqrt(24 / n) * ((1 - 2 / a) / cube - 1) / np.sqrt(2 / (a - 4)))
    return limits[0], limits[1]
