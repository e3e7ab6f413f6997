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
    period: Real | None = None
    model: str = "jonswap"
    direction: Real = 0.0
    gamma: Real | None = None
    spreading: Real | None = None
    share: Positive | None = None
    """Of the time, among the seas of its name."""


class Turbine(Schema):
    cut_in: Speed | None = None
    cut_out: Speed | None = None
    speed_step: Annotated[Real, Field(ge=0.02)] = 0.5
    orientation_error: Annotated[NonNegative, Field(le=45)] | None = None

    @model_validator(mode="after")
    def _check_range(self) -> Self:
        if self.cut_in and self.cut_out and self.cut_in >= self.cut_out:
            raise KeyProblem("cut_out", f"must be above cut_in, {self.cut_in:g} m/s")
        return self


class TideKeys(Schema):
    """What differs between flood and ebb, or replaces what the site gives."""

    peak_spring: Speed | None = None
    mean_spring: Speed | None = None
    set: dict[str, Any] = Field(default_factory=dict)


class HoursTable(Schema):
    file: str | None = None
    speed: tuple[NonNegative, ...] = ()
    flood: tuple[NonNegative, ...] = ()
    ebb: tuple[NonNegative, ...] = ()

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
    like: Name | None = None
    speeds: Annotated[tuple[float, ...] | str, BeforeValidator(_speeds)] = "operating"
    tides: Annotated[tuple[TideName, ...], Listed] = ()
    turbulence: Annotated[Literal["typical", "normal", "extreme"], AnyCase] = "normal"
    sigma_factor: Annotated[Real, Field(ge=0.01, le=10)] | None = None
    yaw: Annotated[tuple[Annotated[Real, Field(ge=-90, le=90)], ...], Listed] = ()
    sea: Name | None = None
    wave_directions: Annotated[tuple[Real, ...], Listed] = ()
    waves: Annotated[Literal["load-code", "field"], AnyCase] | None = None
    state: Annotated[State, AnyCase] = "operating"
    time_share: Fraction = 0.0
    seeds: Seeds = None
    set: dict[str, Any] = Field(default_factory=dict)
    sweep: tuple[dict[str, Any], ...] = ()

    _check_name = field_validator("name")(_file_name)


class OpenFast(Schema):
    model: str = Field(description="the turbine's .fst file")
    settling: NonNegative | None = None
    """Seconds at the start of each run that are not written."""


def _named(value: Any) -> Any:
    return value if isinstance(value, Mapping) else {"name": value}


class StudyFile(Schema):
    format_version: Annotated[Integer, Field(ge=1, le=1)] = 1
    name: Name | None = None
    base: str | dict[str, Any]
    seeds: Seeds = None
    phases: Annotated[Literal["independent", "common"], AnyCase] = "independent"
    tides: tuple[TideName, ...] = ()
    speeds: tuple[Real, ...] | Annotated[Literal["measured"], AnyCase] = ()
    sweep: tuple[dict[str, Any], ...] = ()
    openfast: OpenFast | None = None

    load_cases: Annotated[tuple[Annotated[LoadCase, BeforeValidator(_named)], ...], Listed] = ()
    folders: bool = False
    waves: Annotated[Literal["load-code", "field"], AnyCase] = "load-code"
    normal_quantile: Annotated[Real, Field(ge=0.5, le=0.9999)] | None = None
    extreme_quantile: Annotated[Real, Field(ge=0.5, le=0.9999)] | None = None
    extreme_factor: Annotated[Real, Field(ge=1, le=10)] | None = None
    turbine: Turbine = Field(default_factory=Turbine)
    flood: TideKeys = Field(default_factory=TideKeys)
    ebb: TideKeys = Field(default_factory=TideKeys)
    hours: HoursTable | None = None
    sea_states: dict[str, Annotated[tuple[Sea, ...], Listed]] = Field(default_factory=dict)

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
