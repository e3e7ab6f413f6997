"""Sigma at a quantile of a class's windows, over the class's own."""

import math
from statistics import NormalDist

import numpy as np

from tidesynth.site.description import SigmaQuantiles

NORMAL_QUANTILE, EXTREME_QUANTILE = 0.9, 0.99
ASSUMED_SCATTER = 0.15
"""Of log sigma. Eddies of 10 s alone scatter the sigma of ten minutes by about 0.13."""


def sigma_ratio(found: SigmaQuantiles | None, share: float) -> float:
    """Lognormal between and beyond the stated quantiles, and throughout if there are none."""
    score = NormalDist().inv_cdf(share)
    if found is None:
        # A class's sigma is a root mean square, which lies above the median.
        return math.exp(ASSUMED_SCATTER * score - ASSUMED_SCATTER**2)
    scores, logs = np.array([*map(NormalDist().inv_cdf, found.share)]), np.log(found.ratio)
    upper = int(np.clip(np.searchsorted(scores, score), 1, scores.size - 1))
    slope = (logs[upper] - logs[upper - 1]) / (scores[upper] - scores[upper - 1])
    return math.exp(logs[upper] + slope * (score - scores[upper]))
