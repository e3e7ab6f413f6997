"""The part on bursts that both reports share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tidesynth.reporting.page import MEASURED, Page, add_colour_bar, panels
from tidesynth.reporting.plain import burst_sentence

_CAPTION = (
    "Morlet wavelets of one stretch: the spectrum over its own mean in time, the intensity within "
    "this band, and coherence with any point above or below. Gaussian flow shows patches too."
)


def add_bursts(
    page: Page, found: Mapping[str, Any], morlet: Any, first: Any, second: Any, speed: float
) -> None:
    """The verdict, and the wavelets of one series and of another above or below it."""
    page.paragraph(f"{burst_sentence(found)} Sigma settles within {found['settling_time']:.0f} s.")
    page.figure(_figure(morlet, first, second, speed), _CAPTION)


def _figure(morlet: Any, first: Any, second: Any, speed: float) -> Figure:
    one_point = np.array_equal(first, second)
    figure, axes = panels(2 if one_point else 3, 1, height=2.0, sharex=True)
    figure.subplots_adjust(right=0.91)
    time, power = np.arange(morlet.steps) * morlet.step, morlet.spectrum(first)
    relative = power / np.maximum(power.mean(axis=1, keepdims=True), 1e-300)
    stride = max(1, morlet.steps // 1500)
    maps = [(axes[0, 0], relative, 6, "wavelet spectrum", "ratio to its mean")]
    if not one_point:
        maps.append(
            (
                axes[2, 0],
                morlet.coherence(first, second),
                1,
                "wavelet coherence",
                "coherence, 0 to 1",
            )
        )
    for each, values, top, title, label in maps:
        thinned = time[::stride], morlet.frequency, values[:, ::stride]
        mesh = each.pcolormesh(*thinned, vmin=0, vmax=top, shading="nearest")
        add_colour_bar(each, mesh, label, extend="max" if top > 1 else "neither")
        each.set(yscale="log", ylabel="frequency, Hz", title=title)
    axes[1, 0].plot(time, np.sqrt(morlet.variance(first)) / speed, color=MEASURED, linewidth=0.7)
    axes[1, 0].set(title="instantaneous intensity", ylabel="sigma / speed", ylim=(0, None))
    axes[-1, 0].set(xlabel="t, s", xlim=(0, time[-1]))
    return figure
