"""The keys of a study file."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from tidesynth.io.common.windows import is_device_name
from tidesynth.schema.base import (
    AnyCase,
    Fraction,
    Integer,
    KeyProblem,
    NonNegative,
    Positive,
    Real,
    Schema,
    fold_name,
)
from tidesynth.site.quantiles import EXTREME_QUANTILE, NORMAL_QUANTILE

_FASTEST = 20.0
# Folders that a batch makes for itself.
_RESERVED = ("cases", "openfast")


def _listed(value: Any) -> Any:
    return value if value is None or isinstance(value, list | tuple) else [value]


def _as_text(value: Any) -> Any:
    """1.1 without quotes is a number in TOML."""
    return f"{value:g}" if isinstance(value, int | float) and not isinstance(value, bool) else value


Listed = BeforeValidator(_listed)
Name = Annotated[str, BeforeValidator(_as_text)]
TideName = Annotated[Literal["flood", "ebb"], AnyCase]
Speed = Annotated[Positive, Field(le=_FASTEST)]
Seeds = str | Integer | tuple[Integer, ...] | None
State = Literal["operating", "parked", "idling"]


def _speeds(value: Any) -> Any:
    if not isinstance(value, str):
        values = _listed(value)
        if values and all(type(v) in (int, float) and 0 < v <= _FASTEST for v in values):
            return values
    elif fold_name(value) in ("operating", "peak-spring", "mean-spring"):
        return fold_name(value)
    raise ValueError(
        f'is {value!r:.60}; list hub speeds up to {_FASTEST:g} m/s, or write "operating", '
        '"peak-spring" or "mean-spring"'
    )


def _file_name(name: str) -> str:
    if not re.fullmatch(r"\w([\w.+-]{0,78}[\w+-])?", name) or name.lower() in _RESERVED:
        raise ValueError(
            f"{name!r:.60} cannot name files; use up to 80 letters, digits, . + - and _, and "
            f"neither {' nor '.join(_RESERVED)}"
        )
    # On every system, since the folders of a load set go on to Bladed.
    if is_device_name(name):
        raise ValueError(
            f"{name!r} is a device on Windows, so it cannot name files; choose another"
        )
    return name


class Sea(Schema):
    """A sea state as the turbine meets it. Its other keys are those of a case's ``[waves]``."""

    height: NonNegative = Field(description="the significant height in m, or 0 for calm water")
    """The significant height in m, in the current; 0 is calm."""
    period: Real | None = None
    """The peak period in s."""
    model: str = "jonswap"
    """Either jonswap or regular."""
    direction: Real = 0.0
    """Degrees from the current's own direction, on either tide."""
    gamma: Real | None = None
    """JONSWAP's peak enhancement factor."""
    spreading: Real | None = None
    """As in a case's waves."""
    share: Positive | None = None
    """Sea states of one name divide the hours in these proportions."""


class Turbine(Schema):
    cut_in: Speed | None = None
    """The lowest operating speed in m/s at the hub."""
    cut_out: Speed | None = None
    """The highest."""
    speed_step: Annotated[Real, Field(ge=0.02)] = 0.5
    """The step between operating speeds in m/s."""
    orientation_error: Annotated[NonNegative, Field(le=45)] | None = None
    """Degrees. Each case is made with flow.yaw changed by minus this, nothing and plus this."""

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.cut_in and self.cut_out and self.cut_in >= self.cut_out:
            raise KeyProblem("cut_out", f"must be above cut_in, {self.cut_in:g} m/s")
        return self


class TideKeys(Schema):
    """What differs between flood and ebb, or replaces what the site gives."""

    peak_spring: Speed | None = None
    """The peak spring current in m/s at the hub. By default, the site's."""
    mean_spring: Speed | None = None
    """Likewise the mean spring current."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the base on this tide, by dotted key. They win over --set, which changes the
    base."""


class HoursTable(Schema):
    file: str | None = None
    """A CSV file, in place of the three lists."""
    speed: tuple[NonNegative, ...] = ()
    """The middle of each bin of hub speed, in m/s."""
    flood: tuple[NonNegative, ...] = ()
    """The hours a year in each bin on the flood."""
    ebb: tuple[NonNegative, ...] = ()
    """Likewise on the ebb."""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if bool(self.file) == bool(self.speed):
            raise KeyProblem("file", "give either this, or lists of speed, flood and ebb")
        for tide in ("flood", "ebb"):
            if len(getattr(self, tide)) not in (0, len(self.speed)):
                raise KeyProblem(tide, f"needs {len(self.speed)} entries, one for each speed")
        return self


class LoadCase(Schema):
    """What is left out is taken from the standard load case that it is ``like``, or is named as."""

    name: Name = Field(description='a name, such as "1.1"')
    """It begins each file's name. A standard name supplies the keys that are left out."""
    like: Name | None = None
    """The standard load case that one of another name starts from."""
    speeds: Annotated[tuple[float, ...] | str, BeforeValidator(_speeds)] = "operating"
    """Either operating, peak-spring or mean-spring; or a list in m/s, whose hours reach half a step
    beyond its ends."""
    tides: Annotated[tuple[TideName, ...], Listed] = ()
    """By default, the study's."""
    turbulence: Annotated[Literal["typical", "normal", "extreme"], AnyCase] = "normal"
    """A quantile of the site's sigma; typical is its root mean square."""
    sigma_factor: Annotated[Real, Field(ge=0.01, le=10)] | None = None
    """A further factor on all three sigmas."""
    yaw: Annotated[tuple[Annotated[Real, Field(ge=-90, le=90)], ...], Listed] = ()
    """Degrees, in place of the orientation errors."""
    sea: Name | None = None
    """A name from sea_states, or calm. By default the base's waves stay."""
    wave_directions: Annotated[tuple[Real, ...], Listed] = ()
    """Degrees, in place of the sea state's own direction."""
    waves: Annotated[Literal["load-code", "field"], AnyCase] | None = None
    """By default, the study's."""
    state: Annotated[State, AnyCase] = "operating"
    """What the turbine does in the OpenFAST runs."""
    time_share: Fraction = 0.0
    """Its share of the hours at its speeds. No hour can be counted twice."""
    seeds: Seeds = None
    """By default, the study's."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the base by dotted key, such as events."""
    sweep: tuple[dict[str, Any], ...] = ()
    """Sweeps, whose settings share the hours evenly."""

    _check_name = field_validator("name")(_file_name)


class OpenFast(Schema):
    model: str = Field(description="the turbine's .fst file")
    """Your .fst file, relative to the study. It adds the bts format and tower points."""
    settling: NonNegative | None = None
    """The seconds at the start of each run for which OpenFAST writes nothing. By default a tenth of
    the run, up to 60 s."""


def _named(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"name": value}


class StudyFile(Schema):
    format_version: Annotated[Integer, Field(ge=1, le=1)] = 1
    """The version of the file's format."""
    name: Name | None = None
    """It begins each file's name and decides the seeds, except in a load set. By default, the study
    file's name."""
    base: str | dict[str, Any]
    """A case file, or a table of case keys, that every case starts from."""
    seeds: Seeds = None
    """Such as "1-30" or [1, 5]."""
    phases: Annotated[Literal["independent", "common"], AnyCase] = "independent"
    """Whether each field has its own random phases, or cases share those of a seed."""
    tides: tuple[TideName, ...] = ()
    """Those of the base's site. A load set takes both by default."""
    speeds: tuple[Real, ...] | Annotated[Literal["measured"], AnyCase] = ()
    """Hub speeds in m/s, or measured for those of the site's classes. In a load set they replace
    the operating speeds."""
    sweep: tuple[dict[str, Any], ...] = ()
    """Lists of values for any case keys. Not beside load_cases."""
    openfast: OpenFast | None = None
    """The turbine for which a run is written for each field."""

    load_cases: Annotated[tuple[Annotated[LoadCase, BeforeValidator(_named)], ...], Listed] = ()
    """Standard names, or a table for each. The keys from here on need it."""
    folders: bool = False
    """Whether each load case has its own folder. Fields that are made already stay where they
    are."""
    waves: Annotated[Literal["load-code", "field"], AnyCase] = "load-code"
    """Whether sea states are only passed on to the load code, or are put in the fields."""
    normal_quantile: Annotated[Real, Field(ge=0.5, le=0.9999)] | None = None
    """The quantile of the site's sigma for normal turbulence; by default 0.9, which is our choice
    and not the standard's."""
    extreme_quantile: Annotated[Real, Field(ge=0.5, le=0.9999)] | None = None
    """Likewise for extreme turbulence; by default 0.99."""
    extreme_factor: Annotated[Real, Field(ge=1, le=10)] | None = None
    """Extreme sigma over normal, in place of the quantile. It is needed if the base states its own
    sigma, which then counts as normal. A sigma that a load case sets for itself is used as it
    stands."""
    turbine: Turbine = Field(default_factory=Turbine)
    """The operating range."""
    flood: TideKeys = Field(default_factory=TideKeys)
    """What is particular to the flood."""
    ebb: TideKeys = Field(default_factory=TideKeys)
    """Likewise the ebb."""
    hours: HoursTable | None = None
    """The hours a year at each speed: a CSV file's name, or a table. By default, the site's."""
    sea_states: dict[str, Annotated[tuple[Sea, ...], Listed]] = Field(default_factory=dict)
    """By name: one sea state, or a list of them."""

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not name or re.search(r'^\.|[<>:"/\\|?*\x00-\x1f]', name):
            raise ValueError(f"{name!r:.60} cannot begin a file's name; use letters and digits")
        return name

    @field_validator("hours", mode="before")
    @classmethod
    def _file_alone(cls, hours: Any) -> Any:
        return {"file": hours} if isinstance(hours, str) else hours

    @model_validator(mode="after")
    def _check_kind(self) -> Self:
        fields = list(type(self).model_fields)
        of_load_sets = self.model_fields_set.intersection(fields[fields.index("load_cases") + 1 :])
        if of_load_sets and not self.load_cases:
            raise KeyProblem(min(of_load_sets), 'needs load cases; add load_cases = ["1.1"]')
        if (self.normal_quantile or NORMAL_QUANTILE) > (self.extreme_quantile or EXTREME_QUANTILE):
            raise KeyProblem("normal_quantile", "is above extreme_quantile; give both, in order")
        if self.sweep and self.load_cases:
            raise KeyProblem(
                "sweep",
                "would count each load case's hours several times; move it into a load case, as "
                "[[load_cases.sweep]]",
            )
        return self
