"""How sigma varies from window to window, for normal and extreme turbulence."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.site.description import FlowClass, SigmaQuantiles, numbers

_SHARES = (0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
_FEWEST_WINDOWS = 12
# A quantile is read from the windows if this many lie above it.
_FEWEST_ABOVE = 5
# Noise can take a window's variance to zero. The lower tail is not used.
_LOWEST_RATIO = 0.1


def with_quantiles(
    classes: Sequence[FlowClass], ratios: Sequence[Floats | None]
) -> list[FlowClass]:
    """``ratios`` holds each class's windows by height. Thin classes take the whole record's."""
    usable = [each for each in ratios if each is not None and len(each) > 1]
    # A class's own mean has absorbed one window's worth of its scatter.
    logs = [np.log(np.maximum(r, _LOWEST_RATIO)) * np.sqrt(len(r) / (len(r) - 1)) for r in usable]
    own = {id(each): [log] for each, log in zip(usable, logs, strict=True)}
    pooled = _quantiles(logs, "From all classes together, as this one has few windows")
    return [
        flow.model_copy(update={"sigma_quantiles": _quantiles(own.get(id(each), [])) or pooled})
        if flow.sigma_u
        else flow
        for flow, each in zip(classes, ratios, strict=True)
    ]


def _quantiles(logs: Sequence[Floats], note: str = "") -> SigmaQuantiles | None:
    """The windows' own quantiles as far as they reach, and a lognormal tail beyond."""
    if (windows := sum(map(len, logs))) < _FEWEST_WINDOWS:
        return None
    values = np.concatenate([each[np.isfinite(each)] for each in logs])
    shares = np.array(_SHARES)
    scores, found = np.array([*map(NormalDist().inv_cdf, _SHARES)]), np.quantile(values, shares)
    spread = np.sqrt(np.mean((values[values >= found[0]] - found[0]) ** 2))
    last = np.flatnonzero(windows * (1 - shares) >= _FEWEST_ABOVE)[-1]
    found[last:] = found[last] + spread * (scores[last:] - scores[last])
    # Heights share their eddies, so only windows count as independent.
    error = spread * np.sqrt((np.pi / 2 + scores**2) / windows)
    ratio = np.exp(found)
    return SigmaQuantiles(
        windows=windows,
        share=_SHARES,
        ratio=numbers(ratio),
        error=numbers(ratio * error),
        note=note,
    )
