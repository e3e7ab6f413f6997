"""A site: what was measured, how well, and what was fitted to it. NaN means not measured."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, ConfigDict, Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.case.case import Rotor
from tidesynth.models.tensors import LARGEST_GAMMA, LargeEddies
from tidesynth.reporting.plain import plain_data
from tidesynth.schema.base import AnyCase, Integer, KeyProblem, NonNegative, Positive, Schema

SITE_FORMAT_VERSION = 1
HOURS_A_YEAR = 8766.0
ASSUMED_ERRORS = {"mean": 0.01, "sigma": 0.05, "length": 0.2, "stress": 0.3}
"""Standard errors taken where a table of statistics gives none, as shares of the value."""


def _not_infinite(value: float) -> float:
    if abs(value) > 1e12:
        raise ValueError("is too large; write nan for what is not known")
    return value


Number = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_not_infinite)]
Numbers = tuple[Number, ...]
Origin = Annotated[Literal["measured", "assumed"], AnyCase]
TideName = Annotated[Literal["flood", "ebb"], AnyCase]


def numbers(values: Any) -> Numbers:
    """To five digits, which is more than any measurement has."""
    return tuple(float(f"{v:.5g}") if abs(v) < 1e12 else np.nan for v in np.ravel(values))


class _Part(Schema):
    model_config = ConfigDict(allow_inf_nan=True)


class Choice(_Part):
    """The best model, and how much worse each other one scored (Akaike's criterion)."""

    origin: Origin = "measured"
    model: Annotated[str, AnyCase] = "table"
    parameters: dict[str, Number] = Field(default_factory=dict)
    errors: dict[str, Number] = Field(default_factory=dict)
    runners_up: dict[str, Number] = Field(default_factory=dict)
    note: str = ""


class Series(Choice):
    """A quantity along the class's heights."""

    value: Numbers
    error: Numbers
    """Standard errors."""
    fitted: Numbers = ()
    """The best model at each height. Fields are generated from this, or from ``value`` if empty."""

    @property
    def smooth(self) -> Floats:
        return np.array(self.fitted or self.value)


class TensorFit(Choice):
    """Mann's tensor, fitted to the beams. ``parameters`` are those at the middle height."""

    chosen: bool = True
    """Whether fields use it, rather than the separate spectra and coherences."""
    misfit: Number = np.nan
    length_scale: tuple[Annotated[Positive, Field(le=2000)], ...]
    gamma: tuple[Annotated[NonNegative, Field(le=LARGEST_GAMMA)], ...]
    alpha_epsilon: tuple[NonNegative, ...]
    large_eddies: LargeEddies | None = None
    sigma_u: Numbers = ()
    sigma_v: Numbers = ()
    sigma_w: Numbers = ()
    """What it gives over the measured frequencies, to set beside the class's own."""


class LoadRange(_Part):
    """The lowest and highest fatigue ranges that the record allows, over the fields' own."""

    thrust: tuple[Number, Number]
    tilt: tuple[Number, Number]
    yaw: tuple[Number, Number]
    blade: tuple[Number, Number]


class WaveFit(_Part):
    """The waves in the windows that had them. Lists run along the class's heights."""

    windows: Integer
    method: str
    height: Number = np.nan
    period: Number
    sigma_u: Numbers = ()
    sigma_v: Numbers = ()
    sigma_w: Numbers = ()
    intensity_u: Numbers = ()
    raw_intensity_u: Numbers = ()


class SurfaceFit(_Part):
    """The TKE that rough seas add to the class's own, and Calvino's profile through it."""

    flux: Number
    roughness: Number
    roughness_error: Number
    tke: Numbers
    error: Numbers


class BurstFit(_Part):
    """Of w at mid-height, in windows without waves, against phase-randomised copies."""

    intermittent: bool
    flatness_ratio: Number
    score: Number
    time_in_bursts: Number
    peak_energy: Number
    kurtosis: Number = np.nan
    settling_time: Number


class SigmaQuantiles(_Part):
    """A window's intensity of u over the class's: the ``ratio`` that a ``share`` stays under."""

    windows: Integer = 0
    share: tuple[Annotated[float, Field(gt=0, lt=1)], ...]
    ratio: tuple[Positive, ...]
    error: Numbers = ()
    note: str = ""

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if len(self.share) < 2 or len(self.ratio) != len(self.share):
            raise KeyProblem("ratio", "needs one entry for each share, and two at least")
        if np.any(np.diff(self.share) <= 0) or np.any(np.diff(self.ratio) < 0):
            raise KeyProblem("ratio", "must rise, as share must")
        return self


class FlowClass(_Part):
    """The windows of one tide and speed bin."""

    tide: TideName
    speed: NonNegative
    """Averaged over the measured heights."""
    source: Integer = 0
    """Where a site combines records, 0 is the one that gives the profiles and the hours."""
    windows: Integer = 0
    hours: Number = np.nan
    """Of the record."""
    hours_per_year: Number = np.nan
    direction: Number = np.nan
    """Degrees clockwise from north, towards which the water flows."""
    misalignment: Number = np.nan
    shear_exponent: Number = np.nan
    shear_exponent_error: Number = np.nan
    z: tuple[NonNegative, ...]
    length_below_beam_spread: tuple[bool, ...] = ()
    notes: tuple[str, ...] = ()
    noise: dict[str, Numbers] = Field(default_factory=dict)
    """The standard deviation of Doppler noise in each beam or component."""
    uncorrected: dict[str, Numbers] = Field(default_factory=dict)
    """Sigmas with noise removed, but not made good for cell averaging and detrending."""
    mean: Series
    veer: Series | None = None
    sigma_u: Series | None = None
    sigma_v: Series | None = None
    sigma_w: Series | None = None
    sigma_quantiles: SigmaQuantiles | None = None
    length_u: Series | None = None
    length_v: Series | None = None
    length_w: Series | None = None
    stress_uw: Series | None = None
    stress_vw: Series | None = None
    dissipation: Series | None = None
    spectrum_u: Choice | None = None
    spectrum_v: Choice | None = None
    spectrum_w: Choice | None = None
    coherence_u: Choice | None = None
    coherence_v: Choice | None = None
    coherence_w: Choice | None = None
    tensor: TensorFit | None = None
    loads: LoadRange | None = None
    waves: WaveFit | None = None
    surface: SurfaceFit | None = None
    bursts: BurstFit | None = None

    @model_validator(mode="after")
    def _check_columns(self) -> Self:
        if not self.z or np.any(np.diff(self.z) <= 0):
            raise KeyProblem("z", "must list one height or more, rising")
        for key in ("length_scale", "gamma", "alpha_epsilon", "sigma_u", "sigma_v", "sigma_w"):
            count = len(getattr(self.tensor, key, self.z))
            if count != len(self.z) and (count or not key.startswith("sigma")):
                raise KeyProblem(f"tensor.{key}", f"needs {len(self.z)} entries, one for each z")
        for key, series in self:
            if not isinstance(series, Series):
                continue
            if {len(series.value), len(series.error), len(series.smooth)} != {len(self.z)}:
                raise KeyProblem(key, f"needs {len(self.z)} entries in each list, one for each z")
            values = np.array([series.value, series.smooth])
            if not np.isfinite(values).any(axis=1).all():
                raise KeyProblem(key, "has no numbers; give one or remove the table")
            if key.startswith(("mean", "sigma", "length")) and (values < 0).any():
                raise KeyProblem(key, "must not be negative")
        return self

    def to_dict(self) -> dict[str, Any]:
        """Flat, with lists along ``z``, and each fit's details under ``fits``."""
        flat: dict[str, Any] = {"fits": {}}
        for key, part in self:
            if isinstance(part, Choice):
                flat["fits"][key] = part.model_dump(exclude={"value", "error"})
            if isinstance(part, Series):
                flat[key], flat[f"{key}_error"] = part.value, part.error
            elif key in ("tensor", "loads", "waves", "surface", "bursts", "sigma_quantiles"):
                flat[key] = part and part.model_dump()
            elif key.startswith(("spectrum", "coherence")):
                flat[key] = part and part.model
            else:
                flat[key] = [None] * len(self.z) if part is None else part
        flat["coherence_decay"] = self.coherence_u and self.coherence_u.parameters.get("decay")
        return flat


class TkeFit(_Part):
    """TKE = a(z) U^p + k0(z), U being the speed averaged over the measured heights."""

    p: Number
    p_error: Number
    z: Numbers
    a: Numbers
    k0: Numbers


class StationarySpectrum(_Part):
    """S / sigma^2 = 1 / (a f^n + b), for all speeds together once divided by sigma(U)."""

    z: Numbers
    a: Numbers
    b: Numbers
    n: Numbers


class Year(_Part):
    """A mean year on one tide. Speeds are averaged over the measured heights."""

    method: str = ""
    step: Positive
    hours: tuple[NonNegative, ...]
    """In each bin of speed; the bins are ``step`` wide, and start at zero."""
    peak_spring: Number = np.nan
    mean_spring: Number = np.nan


class Tide(_Part):
    direction: Number = np.nan
    peak_speed: Number = np.nan
    """Of the fastest window, averaged over the measured heights."""
    year: Year | None = None
    tke: TkeFit | None = None
    stationarised: dict[str, StationarySpectrum] = Field(default_factory=dict)


class PlacedRotor(Rotor):
    hub_height: Positive = Field(description="the hub's height above the bed in m")


class SiteDescription(_Part):
    format_version: Integer = SITE_FORMAT_VERSION
    name: str = ""
    instrument: str = ""
    files: tuple[str, ...] = ()
    depth: Positive | None = None
    window: Positive | None = None
    """Seconds."""
    true_north: bool = False
    """Otherwise directions are from the instrument's own north."""
    heights_above_bed: bool = True
    assumed: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    dropped: dict[str, Number] = Field(default_factory=dict)
    """The share of all values dropped for each reason."""
    rotor: PlacedRotor | None = None
    """The one that the classes' ``loads`` are for."""
    tides: dict[TideName, Tide] = Field(default_factory=dict)
    classes: Annotated[tuple[FlowClass, ...], Field(min_length=1)]

    def to_dict(self) -> dict[str, Any]:
        classes = [each.to_dict() for each in self.classes]
        return plain_data(self.model_dump(exclude={"classes"}) | {"classes": classes})
