"""A table of the hours a year at each hub speed."""

from pathlib import Path

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.io.common.tables import Table
from tidesynth.io.common.units import SPEED
from tidesynth.io.measurements.hints import Hints
from tidesynth.io.measurements.tables.columns import Columns, read_headings

_TIDES = ("flood", "ebb")
_LAYOUT = "head its columns speed, flood and ebb, or tide, speed and hours"


def read_hours(path: Path) -> dict[str, tuple[Floats, Floats]]:
    """Speeds and hours by tide, or under ``"both"`` if the table does not tell the tides apart."""

    def found(headings: list[str]) -> list[bool]:
        text = " ".join(headings).lower()
        return ["speed" in text or "velocity" in text, any(w in text for w in ("hours", *_TIDES))]

    table = Table.open(path, found)
    source = Columns(table, Hints(), read_headings(table.headings), can_map=False)
    chunk, headings = table.whole(), [heading.lower() for heading in table.headings]
    lines, cells = chunk

    def place_of(*words: str) -> int | None:
        places = [at for at, text in enumerate(headings) if any(word in text for word in words)]
        if len(places) > 1:
            raise table.problem(f"two columns are headed {words[0]}; {_LAYOUT}")
        return places[0] if places else None

    def hours_in(place: int) -> Floats:
        if any(word in headings[place] for word in ("%", "cent", "day", "min", "prob", "share")):
            raise table.problem(f"column {table.headings[place]!r} is not hours a year; give those")
        hours = np.nan_to_num(table.numbers(table.headings[place], lines, cells[place], gaps=True))
        if (hours < 0).any():
            raise table.problem("hours are negative; give 0 or more", lines[hours.argmin()])
        return hours

    if (at := place_of("speed", "velocity")) is None:
        raise table.problem(f"has no column of speeds; {_LAYOUT}")
    speed = source.values(read_headings(table.headings)[at], chunk, SPEED, gaps=False)
    signs, everywhere = np.sign(speed), np.ones(speed.size, bool)
    if wide := {tide: at for tide in _TIDES if (at := place_of(tide)) is not None}:
        columns = {tide: (everywhere, hours_in(at)) for tide, at in wide.items()}
    elif (at := place_of("hours")) is None:
        raise table.problem(f"has no column of hours; {_LAYOUT}")
    elif (tide := source.find("tide")) or (signs < 0).any():
        signs = source.tide_signs(tide, chunk) if tide else signs
        columns = {"flood": (signs >= 0, hours_in(at)), "ebb": (signs < 0, hours_in(at))}
    else:
        columns = {"both": (everywhere, hours_in(at))}
    table.check_decimal_mark()
    return {
        tide: (np.abs(speed[at]), hours[at]) for tide, (at, hours) in columns.items() if at.any()
    }
