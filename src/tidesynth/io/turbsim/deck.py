"""The lines of a TurbSim deck. Position decides, as in TurbSim; labels only catch slips."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from tidesynth.errors import InputError
from tidesynth.io.common.text import fortran_number, read_text

# A dash is a heading or an empty line.
_ORDER = """- - - Echo RandSeed1 RandSeed2 WrBHHTP WrFHHTP WrADHH WrADFF WrBLFF WrADTWR {} ScaleIEC
- - NumGrid_Z NumGrid_Y TimeStep AnalysisTime UsableTime HubHt GridHeight GridWidth VFlowAng
HFlowAng - - TurbModel UserFile IECstandard IECturbc IEC_WindType ETMc WindProfileType ProfileFile
RefHt URef ZJetMax PLExp Z0 - - Latitude RICH_NO UStar ZI PC_UW PC_UV PC_VW
{} InCDec1 InCDec2 InCDec3 CohExp"""
_CURRENT, _OLDER = "WrHAWCFF WrFMTFF WrACT", "WrFMTFF WrACT Clockwise"
_COHERENCE_MODELS = "- - SCMod1 SCMod2 SCMod3"
# TurbSim 2 gained these one at a time.
_NOT_IN_VERSION_1 = ("Echo", "UserFile", "ProfileFile")
_NAMES = {name.lower() for name in _ORDER.format(_CURRENT, _COHERENCE_MODELS).split()} - {"-"}
_LAST_LINE = 70
_SEED = re.compile(r"[-+]?\d+|default", re.IGNORECASE)
_TOKEN = re.compile(r""""([^"]*)"|'([^']*)'|([^\s,]+)""")
_QUOTES = str.maketrans("\u201c\u201d\u2018\u2019\u2212", "\"\"''-")


def tokens(line: str) -> list[str]:
    return ["".join(groups) for groups in _TOKEN.findall(line.translate(_QUOTES))]


def _labels(text: list[str]) -> list[set[str]]:
    return [{word.lower() for word in tokens(line)[1:3]} for line in text[:_LAST_LINE]]


def _starts_with_seed(text: list[str], number: int) -> bool:
    return len(text) >= number and any(map(_SEED.fullmatch, tokens(text[number - 1])[:1]))


def looks_like_deck(text: str) -> bool:
    """By its labels or, without them, by a seed that flags follow."""
    lines = text.split("\n", _LAST_LINE)[:_LAST_LINE]
    if len(_NAMES & set().union(*_labels(lines))) >= 5:
        return True
    flags = [word.strip(".").upper() for line in lines[6:12] for word in tokens(line)[:1]]
    has_seed = _starts_with_seed(lines, 4) or _starts_with_seed(lines, 5)
    return has_seed and len(flags) == 6 and set(flags) <= {"T", "F", "TRUE", "FALSE"}


def _order(text: list[str]) -> list[str]:
    labels = _labels(text)
    found = set().union(*labels)
    if not found & {"scmod1", "scmod2", "wrhawcff"}:
        order = _ORDER.format(_OLDER, "").split()
        if _starts_with_seed(text, 4) and not found & {"echo", "userfile"}:
            order = [name for name in order if name not in _NOT_IN_VERSION_1]
            # It reads no further for the IEC models, so the rest may be anything.
            model = "".join(tokens("".join(text[29:30]))[:1]).upper()
            return order[: order.index("Z0") + 1] if model.startswith("IEC") else order
        if {"clockwise", "incdec1"} <= found:
            return [n for n in order if n not in _NOT_IN_VERSION_1 or n.lower() in found]
    older = any("clockwise" in each for each in labels[3:18])
    return _ORDER.format(_OLDER if older else _CURRENT, _COHERENCE_MODELS).split()


@dataclass(frozen=True)
class Deck:
    path: Path
    lines: dict[str, tuple[int, str]]
    """Each name's line number and text."""
    source: str
    """The whole text."""

    @classmethod
    def read(cls, path: Path) -> "Deck":
        return cls.parse(path, read_text(path))

    @classmethod
    def parse(cls, path: Path, source: str) -> "Deck":
        text = source.split("\n")
        labels, order = _labels(text), _order(text)
        names = {name.lower(): name for name in order if name != "-"}
        places = {
            names[word]: n
            for n, found in reversed(list(enumerate(labels, 1)))
            for word in found
            if n > 1 and word in names
        }
        for number, name in enumerate(order, 1):
            if name == "-":
                continue
            empty = number > len(text) or not tokens(text[number - 1])
            other = [] if empty else [names[word] for word in labels[number - 1] if word in names]
            if name in other:
                continue
            if name in places:
                slip = "too many comes before it"
                if places[name] < number:
                    slip = "is missing before it; headings and empty lines count"
                raise InputError(
                    f"{path}: line {number} should be {name}, which is on line {places[name]}: a "
                    f"line {slip}"
                )
            if empty or other or (places and text[number - 1].lstrip().startswith("---")):
                raise InputError(
                    f"{path}: line {number}, {name}, is missing; add it, even if it is not used"
                )
        lines = {name: (n, text[n - 1]) for n, name in enumerate(order, 1) if name != "-"}
        return cls(path, lines, source)

    @property
    def is_older(self) -> bool:
        return "Clockwise" in self.lines

    @property
    def version(self) -> Literal[1, 5]:
        """Whose meanings it has: TurbSim 1's, or those from TurbSim 2 to OpenFAST 5."""
        return 5 if "SCMod1" in self.lines else 1

    def changed(self, values: Mapping[str, object]) -> "Deck":
        """With other values on these lines, and their labels and comments as they were."""
        text = self.source.split("\n")
        for name, value in values.items():
            number, line = self.lines[name]
            found = _TOKEN.search(line.translate(_QUOTES))
            assert found is not None
            text[number - 1] = (
                line[: found.start()] + f"{value!s:<{len(found[0])}}" + line[found.end() :]
            )
        return Deck.parse(self.path, "\n".join(text))

    def problem(self, name: str, text: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[name][0]}, {name}: {text}")

    def text(self, name: str) -> str:
        return tokens(self.lines[name][1])[0].strip()

    def word(self, name: str) -> str:
        return self.text(name).upper()

    def is_default(self, name: str) -> bool:
        """As is a line that this layout lacks."""
        return name not in self.lines or self.word(name) == "DEFAULT"

    def flag(self, name: str) -> bool:
        if name not in self.lines:
            return False
        if (word := self.word(name).strip(".")) not in ("T", "TRUE", "F", "FALSE"):
            raise self.problem(name, f"{self.text(name)!r} is not True or False")
        return word[0] == "T"

    def number(self, name: str, default: float | None = None, above: float = -math.inf) -> float:
        if default is not None and self.is_default(name):
            return default
        if re.match(r"\s*[-+]?\d+,\d", self.lines[name][1]):
            raise self.problem(
                name, "TurbSim would stop reading at the comma; write decimals with a point"
            )
        value = fortran_number(text := self.text(name))
        if not value > above or abs(value) > 1e10:
            limit = f" above {above:g}" if above > -math.inf else ""
            raise self.problem(name, f"{text!r} is not a usable number{limit}; correct it")
        return value

    def integer(self, name: str, above: float = -math.inf) -> int:
        if not (value := self.number(name, above=above)).is_integer():
            raise self.problem(name, f"{value:g} is not a whole number; correct it")
        return int(value)

    def file(self, name: str) -> Path:
        """Relative to the deck, and in any letter case, as on Windows."""
        path, stated = self.path.parent, name in self.lines
        for part in Path(self.text(name).replace("\\", "/") if stated else "UsrSpec.inp").parts:
            if not (path / part).exists() and path.is_dir():
                alike = (each.name for each in path.iterdir() if each.name.lower() == part.lower())
                part = next(alike, part)
            path = path / part
        if not path.is_file() and not stated:
            why = "TurbSim 1 takes this model's spectra from UsrSpec.inp; put that beside the deck"
            raise self.problem("TurbModel", why)
        if not path.is_file():
            raise self.problem(name, f"{path} is not a file; names are relative to the deck")
        return path
