"""One self-contained HTML page. Every text that goes in is escaped here."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, Literal

from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from tidesynth.reporting.sketch import Sketch

MEASURED, TARGET, BAND, FAILED = "#1f5fa8", "#333333", "#c9d6e3", "#c62828"
SERIES = ("#1f5fa8", "#d9822b", "#2e8b57", "#8e5fa8", "#777777")

_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #222; max-width: 1120px; margin: 1em auto;
       padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.45em; margin: 0 0 .4em }
h1[id] { font-size: 1.25em; margin-top: 2.5em; padding-top: .5em; border-top: 3px solid #222 }
h2 { font-size: 1.1em; margin: 1.3em 0 .4em; border-bottom: 1px solid #ccc }
p, ul { margin: .5em 0 } a { color: #1f5fa8 } nav a { margin-right: 1.2em }
.banner { padding: .45em .8em; font-size: 1.2em; font-weight: 600; border-left: 6px solid #777;
          background: #f2f2f2 }
.banner.good { border-color: #2e7d32; background: #e8f5e9 }
.banner.bad { border-color: #c62828; background: #fdecea }
.banner.unsure { border-color: #b26a00; background: #fff3d6 }
.scroll { overflow-x: auto; margin: .5em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100%;
        font-size: .9em }
th, td { padding: .15em .5em; text-align: right; border-bottom: 1px solid #e4e4e4;
         overflow-wrap: normal }
th { vertical-align: bottom; border-color: #999 }
th:first-child, td:first-child, .prose td, .prose th { text-align: left }
td.long { overflow-wrap: anywhere; min-width: 12em }
td code { display: block; font-size: .85em; font-weight: 400; white-space: nowrap }
td small { display: block; overflow-wrap: anywhere }
tr.bad { background: #fdecea; font-weight: 600 }
.matrix { font-size: .82em }
.matrix tr > :not(:first-child) { text-align: center; padding: .15em .3em }
td.good, td.bad, td.unsure { white-space: nowrap; border: 1px solid #fff }
td.good { background: #e8f5e9; color: #1b5e20 } td.unsure { background: #ffe2a0 }
td.bad { background: #c62828; color: #fff; font-weight: 700 }
figure { margin: .7em 0; break-inside: avoid } img { max-width: 100% }
figcaption { color: #555; font-size: .85em }
svg { width: 25%; font-size: 11px } svg text { text-anchor: middle; fill: #222 }
svg .end { text-anchor: end } svg .title { font-weight: 600 }
svg path { fill: none; stroke: currentColor } svg .grid { stroke: #e4e4e4 }
svg .band { fill: currentColor; stroke: none; opacity: .18 }
svg .dots { stroke-width: 3.5; stroke-linecap: round }
svg .out { stroke: #c62828; stroke-width: 1.6 } svg g text { fill: currentColor }
@page { size: A4; margin: 14mm 12mm;
        @bottom-right { content: counter(page) " / " counter(pages); font: 8pt sans-serif } }
@media print {
  body { font-size: 9pt; margin: 0; padding: 0 } nav { display: none }
  h1[id] { break-before: page; margin-top: 0 } h1, h2, h2 + p { break-after: avoid }
  tr, li { break-inside: avoid } .scroll { overflow: visible } th, td { padding: .08em .4em }
  img { display: block; margin: auto; max-height: 118mm } .prose { break-inside: avoid }
  table { font-size: .85em } .matrix { font-size: .72em } * { print-color-adjust: exact } }
"""
_MOODS = {"pass": "good", "fail": "bad", "inconclusive": "unsure"}
# A longer word, such as a path, may break anywhere, or it would push its table off the page.
_LONGEST_WORD = 24


@dataclass(frozen=True)
class Cell:
    """A table's cell that is more than text."""

    text: str
    outcome: str = ""
    """``"pass"``, ``"fail"`` and ``"inconclusive"`` colour it."""
    link: str = ""
    """The anchor that it leads to."""
    checksum: str = ""
    """Stands under the text, on one line, so that a search of the print finds it."""
    note: str = ""
    """Stands under both."""

    def html(self, tag: str) -> str:
        inside = _link(self.text, self.link) if self.link else escape(self.text)
        if self.checksum:
            inside += f" <code>{escape(self.checksum)}</code>"
        if self.note:
            inside += f" <small>{escape(self.note)}</small>"
        long = any(len(word) > _LONGEST_WORD for word in self.text.split())
        return f"<{tag}{_classed(_MOODS.get(self.outcome, 'long' * long))}>{inside}</{tag}>"


def _link(text: str, anchor: str) -> str:
    return f'<a href="#{escape(anchor)}">{escape(text)}</a>'


def _classed(name: str) -> str:
    return f' class="{name}"' if name else ""


def panels(rows: int, columns: int, height: float = 2.9, **sharing: Any) -> tuple[Figure, Any]:
    """A page-wide figure and its axes as (row, column)."""
    figure = Figure(figsize=(11, height * rows))
    # Fixed margins: automatic layout would draw every figure twice.
    top, bottom = 1 - 0.3 / (height * rows), 0.55 / (height * rows)
    figure.subplots_adjust(0.08, bottom, 0.97, top, wspace=0.26, hspace=0.8 / (height - 0.8))
    axes = figure.subplots(rows, columns, squeeze=False, **sharing)
    for each in axes.flat:
        each.grid(color="#e8e8e8")
        each.set_axisbelow(True)
    return figure, axes


def add_colour_bar(axes: Any, mesh: Any, label: str, extend: str = "neither") -> None:
    """In the margin to the right of a map, so that panels which share an axis stay in line."""
    box = axes.get_position()
    bar = axes.figure.add_axes((box.x1 + 0.006, box.y0, 0.01, box.height))
    axes.figure.colorbar(mesh, cax=bar, label=label, extend=extend)
    bar.locator_params(axis="y", nbins=4)


def label_profile(axes: Any, label: str, from_zero: bool) -> None:
    """Finish a panel of a quantity against height."""
    if from_zero:
        axes.set_xlim(0, 1.1 * axes.get_xlim()[1])
    axes.set_xlabel(label)
    axes.locator_params(axis="x", nbins=4)


def _settle(axes: Any) -> None:
    """Spare the drawing its ticks and searches for room, which are most of a report's time."""
    axes.minorticks_off()
    axes.set_title(axes.get_title(), y=1.0)
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            axis.set_major_formatter("{x:g}")
        if not axis.get_label_text():
            axis.set_label_coords(0, 0)
        # Locators also give ticks beyond the limits, which would be built but never drawn.
        low, high = sorted(axis.get_view_interval())
        ticks, rounding = axis.get_majorticklocs(), 1e-10 * (high - low)
        drawn = [tick for tick in ticks if low - rounding <= tick <= high + rounding]
        axis.set_major_locator(FixedLocator(drawn))


class Page:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts = [f"<h1>{self._title}</h1>"]

    def banner(self, text: str, outcome: str | None) -> None:
        mood = _MOODS.get(outcome or "", "")
        self._parts.append(f"<p{_classed(f'banner {mood}'.strip())}>{escape(text)}</p>")

    def heading(self, text: str, anchor: str = "") -> None:
        named = f' id="{escape(anchor)}"' if anchor else ""
        self._parts.append(f"<h2{named}>{escape(text)}</h2>")

    def section(self, text: str, anchor: str) -> None:
        """A part that starts a new sheet in print."""
        self._parts.append(f'<h1 id="{escape(anchor)}">{escape(text)}</h1>')

    def links(self, anchors: Mapping[str, str]) -> None:
        """By their text. They are not printed."""
        self._parts.append(f"<nav>{' '.join(_link(*pair) for pair in anchors.items())}</nav>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def bullets(self, items: Iterable[str]) -> None:
        if listed := "".join(f"<li>{escape(item)}</li>" for item in items):
            self._parts.append(f"<ul>{listed}</ul>")

    def table(
        self,
        rows: Sequence[Sequence[str | Cell]],
        marked: Iterable[int] = (),
        kind: Literal["", "matrix", "prose"] = "",
    ) -> None:
        """The first row holds the headings. ``marked`` rows stand out."""
        bad, lines = set(marked), []
        for number, row in enumerate(rows):
            cells = (Cell(cell) if isinstance(cell, str) else cell for cell in row)
            inside = "".join(cell.html("td" if number else "th") for cell in cells)
            lines.append(f"<tr{_classed('bad' * (number in bad))}>{inside}</tr>")
        inside = f"<thead>{lines[0]}</thead><tbody>{''.join(lines[1:])}</tbody>"
        self._parts.append(f'<div class="scroll"><table{_classed(kind)}>{inside}</table></div>')

    def sketches(self, sketches: Iterable[Sketch], caption: str) -> None:
        """Four to a row."""
        if drawn := "".join(sketch.svg() for sketch in sketches):
            self._add_figure(drawn, caption)

    def figure(self, figure: Figure, caption: str) -> None:
        for axes in figure.axes:
            if axes.name != "polar":
                _settle(axes)
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=120, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        image = f'<img src="{source}" alt="{escape(caption)}">'
        self._add_figure(image, caption)

    def _add_figure(self, image: str, caption: str) -> None:
        self._parts.append(f"<figure>{image}<figcaption>{escape(caption)}</figcaption></figure>")

    def __str__(self) -> str:
        head = (
            '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
            f"<title>{self._title}</title><style>{_STYLE}</style>"
        )
        body = "\n".join(["<body>", *self._parts, "</body>"])
        return f'<!doctype html>\n<html lang="en"><head>{head}</head>{body}</html>\n'
