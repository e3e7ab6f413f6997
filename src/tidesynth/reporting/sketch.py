"""Small plots as inline SVG, light enough for a page to hold hundreds. ``Page`` styles them."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats

_WIDTH, _HEIGHT = 280, 200
_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 268, 22, 166
_MARGIN, _MOST_TICKS = 0.06, 5


@dataclass(frozen=True, kw_only=True, eq=False)
class Trace:
    """Measured values with their target and band. What is NaN is left out."""

    along: Floats
    measured: Floats
    target: Floats
    low: Floats
    high: Floats
    outside: NDArray[np.bool_]
    colour: str
    label: str = ""


@dataclass(frozen=True)
class _Scale:
    """From values to the picture's units. Logarithmic limits are powers of ten."""

    low: float
    high: float
    start: int
    end: int
    log: bool

    @classmethod
    def over(cls, values: Floats, start: int, end: int, log: bool) -> "_Scale":
        values = values[np.isfinite(values)]
        if log := log and bool((values > 0).any()):
            values = np.log10(values[values > 0])
        low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
        room = max(_MARGIN * (high - low), 0.005 * abs(high)) or 1.0
        return cls(low - room, high + room, start, end, log)

    def place(self, values: Floats) -> Floats:
        """What is off the scale stands at its edge."""
        values = np.log10(np.maximum(values, 1e-30)) if self.log else values
        share = np.clip((values - self.low) / (self.high - self.low), 0, 1)
        return self.start + share * (self.end - self.start)

    def ticks(self, whole: bool = False) -> list[tuple[int, str]]:
        least = (self.high - self.low) / _MOST_TICKS
        steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
        step = max(steps[steps >= least][0], 1 if whole or self.log else 0)
        values = step * np.arange(np.ceil(self.low / step), np.floor(self.high / step) + 1) + 0.0
        if self.log and values.size > 1:
            values = 10**values
        elif self.log:
            values = np.outer(10 ** (np.floor(self.low) + np.arange(3)), [1, 2, 5]).ravel()
            values = values[(values >= 10**self.low) & (values <= 10**self.high)]
        return [(round(at), f"{v:.5g}") for at, v in zip(self.place(values), values, strict=True)]


@dataclass(frozen=True, kw_only=True, eq=False)
class Sketch:
    title: str
    traces: Sequence[Trace]
    along_label: str
    value_label: str
    upright: bool = False
    """Whether ``along`` runs up the page, as in a profile."""
    log_along: bool = False
    log_values: bool = False
    counted: bool = False
    """Whether ``along`` numbers separate things, so that no line joins them."""

    def svg(self) -> str:
        if not self.traces:
            return ""
        places = np.concatenate([trace.along for trace in self.traces])
        if self.counted:
            places = np.append(places, [places.min() - 0.5, places.max() + 0.5])
        shown = [values for trace in self.traces for values in (trace.measured, trace.target)]
        if not self.log_values:
            shown += [values for trace in self.traces for values in (trace.low, trace.high)]
        ends = [(_LEFT, _RIGHT), (_BOTTOM, _TOP)][:: -1 if self.upright else 1]
        along = _Scale.over(places, *ends[0], self.log_along)
        value = _Scale.over(np.concatenate(shown), *ends[1], self.log_values)
        parts = [self._frame(along, value)]
        for number, trace in enumerate(self.traces, 1 - len(self.traces)):
            key = f'<text x="{_RIGHT - 4 + 12 * number}" y="14">{escape(trace.label)}</text>'
            marks = self._marks(trace, along, value) + key * bool(trace.label)
            parts.append(f'<g color="{escape(trace.colour)}">{marks}</g>')
        opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img"'
        return f'{opening} aria-label="{escape(self.title)}">{"".join(parts)}</svg>'

    def _frame(self, along: _Scale, value: _Scale) -> str:
        axes = [(along.ticks(self.counted), self.along_label), (value.ticks(), self.value_label)]
        (across, x_label), (up, y_label) = axes[:: -1 if self.upright else 1]
        grid = [f"M{x} {_TOP}V{_BOTTOM}" for x, _ in across]
        grid += [f"M{_LEFT} {y}H{_RIGHT}" for y, _ in up]
        middle, level = (_LEFT + _RIGHT) // 2, (_TOP + _BOTTOM) // 2
        return "".join(
            [
                _path("grid", "".join(grid)),
                _path("frame", f"M{_LEFT} {_TOP}V{_BOTTOM}H{_RIGHT}"),
                *(f'<text x="{x}" y="{_BOTTOM + 13}">{text}</text>' for x, text in across),
                *(f'<text class="end" x="{_LEFT - 3}" y="{y + 4}">{text}</text>' for y, text in up),
                f'<text class="title" x="{_WIDTH // 2}" y="14">{escape(self.title)}</text>',
                f'<text x="{middle}" y="{_HEIGHT - 6}">{escape(x_label)}</text>',
                f'<text transform="rotate(-90)" x="-{level}" y="14">{escape(y_label)}</text>',
            ]
        )

    def _marks(self, trace: Trace, along: _Scale, value: _Scale) -> str:
        def points(values: Floats, keep: NDArray[np.bool_], joined: bool = False) -> list[str]:
            keep = keep & ~np.isnan(values)
            where, values = trace.along[keep], values[keep]
            if joined and self.counted:
                where, values = np.add.outer(where, [-0.5, 0.5]).ravel(), values.repeat(2)
            pair = [along.place(where).tolist(), value.place(values).tolist()]
            x, y = pair[:: -1 if self.upright else 1]
            return [f"{a:.1f} {b:.1f}" for a, b in zip(x, y, strict=True)]

        judged = ~np.isnan(trace.low + trace.high)
        low, high, target = (points(v, judged, True) for v in (trace.low, trace.high, trace.target))
        dots, crosses = (points(trace.measured, keep) for keep in (~trace.outside, trace.outside))
        marks = [
            _path("dots", "".join(f"M{point}h0" for point in dots)),
            _path("out", "".join(f"M{point}m-3-3l6 6m0-6l-6 6" for point in crosses)),
        ]
        if target:
            band = _path("band", f"M{' '.join(low + high[::-1])}z")
            marks = [band, _path("target", f"M{' '.join(target)}"), *marks]
        return "".join(marks)


def _path(kind: str, steps: str) -> str:
    return f'<path class="{kind}" d="{steps}"/>' if steps else ""
