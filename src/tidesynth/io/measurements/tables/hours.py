"""A table of the hours a year at each hub speed."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.io.common.tables import Table
from tidesynth.io.common.units import SPEED
from tidesynth.io.measurements.hints import Hints
from tidesynth.io.measurements.tables.columns import Columns, read_headings

_TIDES = ("flood", "ebb")
_NOT_A_YEARS = r"%|cent|day|week|month|min|prob|share|exceed|cumul|above|life"
_EDGES = r"(?<![a-z])(from|lower|low|min)(?![a-z])", r"(?<![a-z])(to|upper|high|max)(?![a-z])"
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
        label = table.headings[place]
        if re.search(_NOT_A_YEARS, headings[place]):
            raise table.problem(f"column {label!r} is not the hours a year in each bin; give those")
        if not any(cells[place]):
            raise table.problem(f"column {label!r} is empty; fill it or remove it")
        for line, cell in zip(lines, cells[place], strict=True):
            if table.separator == ";" and re.fullmatch(r"[1-9][.,]\d{3}", cell):
                raise table.problem(f"{cell} could be thousands; write them with no mark", line)
        hours = table.numbers(label, lines, [cell or "0" for cell in cells[place]], gaps=False)
        if (hours < 0).any():
            raise table.problem("hours are negative; give 0 or more", lines[hours.argmin()])
        return hours

    edges = [[n for n, text in enumerate(headings) if re.search(e, text)] for e in _EDGES]
    places = [*edges[0], *edges[1]]
    if places and list(map(len, edges)) != [1, 1]:
        raise table.problem("has one edge of each bin of speed; give both edges, or the middle")
    if not places and (at := place_of("speed", "velocity")) is not None:
        places = [at]
    if not places:
        raise table.problem(f"has no column of speeds; {_LAYOUT}")
    given = [read_headings(table.headings)[place] for place in places]
    unit = next((column.unit for column in given if column.unit), "")
    given = [replace(column, unit=column.unit or unit) for column in given]
    speed = np.mean([source.values(column, chunk, SPEED, gaps=False) for column in given], axis=0)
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
