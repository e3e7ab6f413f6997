"""Tables of numbers as people and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tidesynth.errors import InputError
from tidesynth.io.text import read_text
from tidesynth.models._schema import suggest

# Commas last: in a file with another separator they are decimal marks or part of a title.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_LAST_HEADER_LINE = 200
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]$")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?")
# A row that starts with a spreadsheet's error, such as #N/A or ####, is data gone wrong.
_COMMENT = re.compile(r"\s*#(?![A-Z/0#]+[!?]?\s*[,;|\t ]\s*[-+.\d#]).*")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# Units that would be wrong by a factor if read as SI.
_NOT_SI = re.compile(r"(?<![a-z])(cm|mm|km|ft|feet|in|kn|kts?|knots?|mph|rad(ians?)?|khz)(?![a-z])")


def read_columns(path: Path, names: Sequence[str]) -> list[list[float]]:
    """The named columns, matched whatever their letter case and with or without a unit.

    Title lines, comments and empty rows are skipped. Per cent becomes a fraction.
    """
    lines = read_text(path).split("\n")
    start, separator, header = _find_header(path, lines, names)
    folded = [_fold(cell) for cell in header]
    for name in names:
        if folded.count(_fold(name)) > 1:
            raise InputError(f"{path}: line {start}: two columns are named {name!r}; rename one")
    places = [folded.index(_fold(name)) for name in names]
    units = [found[1] if (found := _UNIT.search(header[at])) else "" for at in places]

    rows: list[tuple[int, list[str]]] = []
    for line, cells in _rows(path, lines, separator, start):
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}: line {line}: has {len(cells)} cells under {len(header)} headings; "
                "if commas are decimal marks, separate the columns with semicolons"
            )
        if separator == " " and len(cells) < len(header) and (rows or _has_digits(cells[0])):
            raise InputError(
                f"{path}: line {line}: has {len(cells)} cells under {len(header)} headings, and "
                "spaces do not show which is empty; fill it or remove the row"
            )
        chosen = [cells[at] if at < len(cells) else "" for at in places]
        if not rows and all(cell and not _has_digits(cell) for cell in chosen):
            units = chosen
        elif [_fold(cell) for cell in cells] != folded[: len(cells)]:
            rows.append((line, chosen))
    if not rows:
        raise InputError(f"{path}: has no rows under its headings on line {start}; add them")
    _check_decimal_mark(path, rows, separator)
    return [
        _column(path, name, unit, [(line, cells[index]) for line, cells in rows])
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
    ]


def _fold(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", _UNIT.sub("", heading.strip()).lstrip("# ").lower())


def _has_digits(cell: str) -> bool:
    return bool(re.match(r"[-+\u2212.,]*\d|nan|inf|n/?a|#", cell, re.IGNORECASE))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit after a heading belongs to it.
        return re.findall(r"\S+(?:\s+[(\[][^)\]]*[)\]])?", line.lstrip().removeprefix("# "))
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("'\u200b") for cell in cells]


def _find_header(path: Path, lines: list[str], names: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line number, separator and cells of the first line that has all the names."""
    wanted = [_fold(name) for name in names]
    nearest: list[str] = []
    for number, line in enumerate(lines[:_LAST_HEADER_LINE], 1):
        for separator in _SEPARATORS:
            cells = _split(line[:100_000], separator)
            folded = [_fold(cell) for cell in cells]
            # A title may mention the names too, but no row of numbers follows it.
            if set(wanted) <= set(folded) and _heads_numbers(lines[number:], separator):
                return number, separator, cells
            if len(cells) > 1 and len(set(wanted) & set(folded)) > len(set(wanted) & set(nearest)):
                nearest = folded
    missing = next((name for name in wanted if name not in nearest), None)
    if missing is None:
        raise InputError(f"{path}: has no rows of numbers under its headings; add them")
    hint = suggest(missing, nearest) if nearest else f"add a line of headings: {', '.join(names)}"
    raise InputError(f"{path}: has no column {missing!r}; {hint}")


def _heads_numbers(lines: list[str], separator: str) -> bool:
    """Whether numbers follow, at once or after a row of units."""
    rows = (_split(line[:100_000], separator) for line in lines if not _COMMENT.match(line))
    filled = (cells for cells in rows if any(cells))
    return any(len(c) > 1 and any(map(_has_digits, c)) for _, c in zip("12", filled, strict=False))


def _rows(
    path: Path, lines: list[str], separator: str, start: int
) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(lines[start:], start + 1):
        try:
            cells = [] if _COMMENT.match(line) else _split(line, separator)
        except csv.Error as error:
            raise InputError(f"{path}: line {number}: {error}; save it as plain CSV") from None
        if any(cells):
            yield number, cells


def _check_decimal_mark(path: Path, rows: list[tuple[int, list[str]]], separator: str) -> None:
    """Refuse 1,234 unless the file shows that its commas are decimal marks."""
    cells = [(line, cell) for line, row in rows for cell in row]
    commas = [(line, cell) for line, cell in cells if "," in cell]
    points = any("." in cell for _, cell in cells)
    doubtful = separator != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas)
    if commas and (points or doubtful):
        line, cell = commas[0]
        raise InputError(
            f"{path}: line {line}: the comma in {cell!r} could mark decimals or thousands; "
            "use one decimal mark throughout, and no thousands separators"
        )


def _column(path: Path, name: str, unit: str, cells: list[tuple[int, str]]) -> list[float]:
    if _NOT_SI.search(re.sub(r"^in\s", "", unit.lower())):
        raise InputError(
            f"{path}: column {name!r} is in {unit}; convert it to m, s, Hz and degrees"
        )
    values = []
    for line, cell in cells:
        text = cell.replace("\u2212", "-").removesuffix("%").strip()
        readable = _NUMBER.fullmatch(text)
        value = float(text.lower().replace(",", ".").replace("d", "e")) if readable else math.nan
        if not math.isfinite(value):
            raise InputError(
                f"{path}: line {line}: {name} is {repr(cell[:40]) if cell else 'empty'}; "
                "give a number or remove the row"
            )
        values.append(value / 100 if "%" in unit or cell.endswith("%") else value)
    return values
