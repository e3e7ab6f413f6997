"""Results as lines of text and as data for JSON."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_WIDTH = 100
TERMINAL_WIDTH = 80
_NARROWEST_NAMES = 12
_EARLIEST_DATE, _LATEST_DATE = 1e8, 1e11


def span(first: float, last: float, joint: str = " to ") -> str:
    """Two numbers to three digits, or one if they read alike."""
    return joint.join(dict.fromkeys(f"{value:.3g}" for value in (first, last)))


def clock_time(seconds: float) -> str:
    """As a date if it is one; a clock that starts near zero counts plain seconds."""
    if not _EARLIEST_DATE < seconds < _LATEST_DATE:
        return f"{seconds:.10g} s"
    return str(np.datetime64(round(seconds), "s"))


def _printable(text: str) -> str:
    """Control characters in users' text must not reach the terminal."""
    return "".join(char if char.isprintable() else " " for char in text)


def labelled(label: str, text: str, width: int = _WIDTH) -> str:
    """A summary line."""
    return textwrap.fill(
        _printable(text),
        width,
        initial_indent=f"{label:<10}",
        subsequent_indent=" " * 10,
        break_long_words=False,
        break_on_hyphens=False,
    )


def text_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    ]


def narrow_table(rows: Sequence[Sequence[str]]) -> list[str]:
    """A ``text_table`` that fits the terminal. A long name runs on below its row, uncut."""
    others = list(zip(*rows, strict=True))[1:]
    room = TERMINAL_WIDTH - sum(2 + max(map(len, column)) for column in others)
    folded = []
    for name, *cells in rows:
        lines = textwrap.wrap(_printable(name), max(room, _NARROWEST_NAMES), subsequent_indent="  ")
        folded.append([lines[0] if lines else "", *cells])
        folded += [[line, *[""] * len(cells)] for line in lines[1:]]
    return text_table(folded)


def plain_data(value: Any) -> Any:
    """Lists, dictionaries and numbers of seven digits, with ``None`` for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain_data(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(inner) for inner in value]
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    return value


def burst_sentence(found: Mapping[str, Any]) -> str:
    return (
        f"{'Intermittent' if found['intermittent'] else 'Not intermittent'}: the flatness of the "
        f"wavelet energy is {found['flatness_ratio']:.2f} times that of phase-randomised copies, "
        f"and {found['time_in_bursts']:.1%} of the time is in bursts, against 1 % by chance."
    )
