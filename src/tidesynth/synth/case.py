"""A case: everything that decides a field, checked."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Field, field_validator, model_validator

from tidesynth.errors import InputError
from tidesynth.models import HeightTable
from tidesynth.models._schema import (
    AnyCase,
    Integer,
    KeyProblem,
    NonNegative,
    Positive,
    Real,
    Schema,
)
from tidesynth.synth.forms import AnyCoherence, AnyProfile, AnySpectrum, ByHeight
from tidesynth.synth.grid import Clock, Grid
from tidesynth.synth.keys import apply_changes, checked, given_keys
from tidesynth.synth.measured import Constraint
from tidesynth.synth.sea_state import Intermittency, Surface, Waves

CASE_FORMAT_VERSION = 1
COMPONENTS = ("u", "v", "w")
STRESSES = {"uv": (0, 1), "uw": (0, 2), "vw": (1, 2)}
LARGEST_SEED = 2**63 - 1

# Lets an edge row sit on the bed or the surface despite rounding.
_SLACK = 1e-9


def listed_values(quantity: Any) -> tuple[float, ...]:
    """The numbers that a constant or a table spells out; none for a Python function."""
    if isinstance(quantity, HeightTable):
        return quantity.value
    return (quantity,) if isinstance(quantity, float) else ()


class _Section(Schema):
    model_config = ConfigDict(arbitrary_types_allowed=True)


class Rotor(_Section):
    diameter: Positive = Field(description="the rotor's diameter in m")
    rpm: Annotated[Positive, Field(ge=1e-3, le=1e4)] | None = None
    blades: Annotated[Integer, Field(ge=1, le=12)] = 3
    station: Annotated[Positive, Field(le=1)] = 0.75
    wohler_exponent: Annotated[Real, Field(ge=1, le=30)] = 12.0


class Flow(_Section):
    """The mean flow. Angles are in degrees: yaw and veer towards +y; upflow, tilt to +z."""

    speed: Real = Field(description="the mean speed at the hub in m/s")
    depth: Positive | None = None
    profile: AnyProfile = Field(
        description='the mean profile, such as { model = "power", exponent = 0.2 } or "uniform"'
    )
    yaw: Annotated[Real, Field(ge=-180, le=180)] = 0.0
    upflow: Annotated[Real, Field(ge=-45, le=45)] = 0.0
    veer: ByHeight | None = None
    veer_rate: Real | None = None
    tilt: ByHeight | None = None

    @field_validator("speed")
    @classmethod
    def _check_speed(cls, speed: float) -> float:
        if not 1e-3 <= speed <= 1e3:
            raise ValueError(
                f"{speed:g} m/s cannot carry turbulence past a rotor; give the mean speed at the "
                "hub, 0.001 to 1000 m/s, positive on flood and ebb alike"
            )
        return speed

    @model_validator(mode="after")
    def _check_veer(self) -> Self:
        if isinstance(self.veer, float) and self.veer != 0:
            raise KeyProblem(
                "veer",
                "one angle does not say how direction changes with height; give "
                "{ z = [...], value = [...] } in degrees, flow.veer_rate in degrees per metre, "
                "or flow.yaw to turn every height alike",
            )
        if self.veer is not None and self.veer_rate is not None:
            raise KeyProblem("veer_rate", "is given as well as veer; keep one")
        return self


class Component(_Section):
    """The turbulence of u, v or w."""

    sigma: ByHeight | None = None
    intensity: ByHeight | None = None
    length_scale: ByHeight | None = None
    spectrum: AnySpectrum | None = None
    coherence: AnyCoherence | None = None

    @property
    def is_still(self) -> bool:
        return set(listed_values(self.sigma) + listed_values(self.intensity)) == {0.0}

    @model_validator(mode="after")
    def _check_component(self) -> Self:
        if self.sigma is not None and self.intensity is not None:
            raise KeyProblem("sigma", "is given as well as intensity; keep one")
        for key in ("sigma", "intensity"):
            if min(listed_values(getattr(self, key)), default=0) < 0:
                raise KeyProblem(key, "must not be negative; use 0 for no turbulence")
        if (largest := max(listed_values(self.intensity), default=0)) > 1:
            raise KeyProblem(
                "intensity",
                f"is a fraction of the hub speed; for {largest:g} % write {largest / 100:g}",
            )
        if min(listed_values(self.length_scale), default=1) <= 0:
            raise KeyProblem("length_scale", "must be above zero, in m")
        if self.is_still:
            return self
        if self.spectrum is None:
            raise KeyProblem("spectrum", 'missing; give one, such as "von-karman" or "kaimal"')
        if self.coherence is None:
            raise KeyProblem(
                "coherence",
                'missing; give "none" or a model such as '
                '{ model = "iec", decay = ..., length_scale = ... }',
            )
        if self.length_scale is None and self.spectrum.uses_length_scale:
            raise KeyProblem("length_scale", "missing; this spectrum needs it, in m")
        return self


class TkeLaw(_Section):
    """TKE = a(z) U^p + k0(z), U being the depth-averaged speed (Calvino et al. 2023, eq. 7)."""

    a: ByHeight = Field(description="A of TKE = A U^p + k0")
    p: Annotated[NonNegative, Field(le=10)] = Field(description="p of TKE = A U^p + k0")
    k0: ByHeight = 0.0
    sigma_ratios: tuple[NonNegative, NonNegative, NonNegative] = Field(
        description="sigma_u : sigma_v : sigma_w as a list, such as [1, 0.75, 0.56]"
    )
    speed: Positive | None = None

    @model_validator(mode="after")
    def _check_ratios(self) -> Self:
        if max(self.sigma_ratios) < 1e-9:
            raise KeyProblem("sigma_ratios", "are all zero; give sigma_u : sigma_v : sigma_w")
        return self


_COMPONENT_HINT = "this component's table, with intensity = 0 if it has no turbulence"


class Turbulence(_Section):
    scaling: Annotated[Literal["ensemble", "none", "exact", "hub"], AnyCase] = "ensemble"
    stress_uw: ByHeight | None = None
    stress_uv: ByHeight | None = None
    stress_vw: ByHeight | None = None
    stress_keeps_coherence: bool = True
    tke: TkeLaw | None = None
    surface: Surface | None = None
    intermittency: Intermittency | None = None
    u: Component = Field(description=_COMPONENT_HINT)
    v: Component = Field(description=_COMPONENT_HINT)
    w: Component = Field(description=_COMPONENT_HINT)

    def __getitem__(self, component: str) -> Component:
        return getattr(self, component)

    def states_sigma(self, component: str) -> bool:
        part = self[component]
        return any(given is not None for given in (part.sigma, part.intensity, self.tke))

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        for name in COMPONENTS:
            part = self[name]
            stated = part.sigma is not None or part.intensity is not None
            if stated and self.tke:
                key = "intensity" if part.sigma is None else "sigma"
                raise KeyProblem(f"{name}.{key}", "is given as well as turbulence.tke; keep one")
            if not (stated or self.tke or (part.spectrum and part.spectrum.own_sigma())):
                raise KeyProblem(
                    f"{name}.sigma", "missing; give sigma in m/s, intensity, or turbulence.tke"
                )
        return self


class SiteReference(_Section):
    """The site that supplied whatever the case did not state."""

    file: str = Field(description="the site file that tidesynth fit wrote")
    tide: Annotated[Literal["flood", "ebb"], AnyCase] = Field(description='"flood" or "ebb"')
    surface: bool = False
    intermittency: bool = False
    taken_at: str | None = None
    warnings: tuple[str, ...] = ()

    def stamp(self, speed: float, hub_height: float) -> str:
        return f"{self.file}, {self.tide}, {speed:g} m/s at {hub_height:g} m"


class Synthesis(_Section):
    solver: Annotated[Literal["auto", "plane", "ring", "dense"], AnyCase] = "auto"
    precision: Annotated[Literal["float32", "float64"], AnyCase] = "float32"
    tower: bool = False


class Case(_Section):
    """Everything that decides a field. Get one from ``load_case`` or :meth:`from_dict`."""

    format_version: Annotated[Integer, Field(ge=1, le=CASE_FORMAT_VERSION)] = CASE_FORMAT_VERSION
    name: Annotated[str, Field(max_length=200)] = ""
    assumed: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    seed: Annotated[Integer, Field(ge=0, le=LARGEST_SEED)] = 1
    grid: Grid = Field(description="a [grid] table with ny, nz, width, height and hub_height")
    rotor: Rotor | None = None
    site: SiteReference | None = None
    waves: Waves | None = None
    time: Clock = Field(description="a [time] table with duration and step")
    flow: Flow = Field(description="a [flow] table with speed and profile")
    turbulence: Turbulence = Field(description="[turbulence.u], [turbulence.v], [turbulence.w]")
    synthesis: Synthesis = Field(default_factory=Synthesis)
    constraints: Annotated[tuple[Constraint, ...], Field(max_length=50)] = ()

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Case":
        """The case with these keys, nested as in a case file. Raises ``InputError``."""
        # Checked first, since another version's unknown keys would hide the cause.
        if str(version := keys.get("format_version", 1)) != str(CASE_FORMAT_VERSION):
            raise InputError(
                f"format_version: is {version!r}, but this release reads {CASE_FORMAT_VERSION}; "
                "upgrade tidesynth"
            )
        return checked(cls, keys)

    def to_dict(self) -> dict[str, Any]:
        """The resolved case as plain data, with defaults spelt out and tables included."""
        return self.model_dump(mode="json", exclude_none=True)

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys changed, such as ``{"grid.ny": 41}``. ``None`` removes a key."""
        return Case.from_dict(apply_changes(given_keys(self), changes))

    def sections(self) -> Iterator[tuple[str, Schema]]:
        """Every table in the case with its dotted prefix, the case itself first."""
        waiting: list[tuple[str, Schema]] = [("", self)]
        while waiting:
            prefix, section = waiting.pop()
            yield prefix, section
            inner = [(f"{prefix}{k}.", v) for k, v in section if isinstance(v, Schema)]
            waiting += reversed(inner)

    @model_validator(mode="after")
    def _check_constraints(self) -> Self:
        taken: set[tuple[float, float, str]] = set()
        for number, each in enumerate(self.constraints, 1):
            if self.turbulence.scaling in ("exact", "hub"):
                raise KeyProblem(
                    "turbulence.scaling", "would rescale the measured series; use ensemble or none"
                )
            if not each.covers(self.time):
                raise KeyProblem(
                    "constraints",
                    f"entry {number} lasts {each.samples * each.step:g} s; shorten time.duration "
                    "to that, or give a longer series",
                )
            places = {(round(each.y, 4), round(each.z, 4), name) for name in each.components}
            if places & taken:
                raise KeyProblem(
                    "constraints", f"entry {number} is at the same point as another; keep one"
                )
            taken |= places
        return self

    @property
    def breaking_sea(self) -> tuple[float, float] | None:
        """The significant height and peak period behind the surface turbulence."""
        surface, waves = self.turbulence.surface, self.waves
        sea = waves if waves and waves.model == "jonswap" else None
        height = (surface.wave_height if surface else None) or (sea.height if sea else None)
        period = (surface.wave_period if surface else None) or (sea.period if sea else None)
        return (height, period) if height and period else None

    @model_validator(mode="after")
    def _check_sea(self) -> Self:
        surface = self.turbulence.surface
        if (self.waves or surface) and not self.flow.depth:
            raise KeyProblem("flow.depth", "missing; waves and surface turbulence need it")
        if self.waves and self.waves.height > 0.6 * (self.flow.depth or 0):
            raise KeyProblem("waves.height", "is over 0.6 of the depth, and would break; lower it")
        if surface and surface.flux is None and not self.breaking_sea:
            raise KeyProblem(
                "turbulence.surface",
                "needs flux, or wave_height and wave_period, or JONSWAP [waves]",
            )
        if surface and not all(map(self.turbulence.states_sigma, COMPONENTS)):
            raise KeyProblem("turbulence.surface", "adds to sigma, so give each component one")
        if self.constraints and (self.waves or self.turbulence.intermittency):
            raise KeyProblem(
                "constraints",
                "would no longer hold once waves or bursts were added; remove one or the other",
            )
        return self

    @model_validator(mode="after")
    def _check_site(self) -> Self:
        if self.site and self.site.taken_at != self.site.stamp(
            self.flow.speed, self.grid.hub_height
        ):
            raise KeyProblem(
                "site",
                f"its values were taken for {self.site.taken_at}; to change the site, tide, speed "
                "or hub height, use load_case(path, changes) so that they are taken again",
            )
        return self

    @model_validator(mode="after")
    def _check_water_column(self) -> Self:
        grid, depth = self.grid, self.flow.depth
        if grid.hub_height <= 0:
            remedy = "give the hub's height above the bed"
            if depth and 0 < -grid.hub_height < depth:
                remedy += (
                    f": {-grid.hub_height:g} m below the surface in {depth:g} m of water "
                    f"is {depth + grid.hub_height:g}"
                )
            raise KeyProblem("grid.hub_height", f"{grid.hub_height:g} m is too low; {remedy}")
        if depth and grid.hub_height > depth:
            raise KeyProblem(
                "grid.hub_height",
                f"{grid.hub_height:g} m is above the surface (flow.depth = {depth:g} m); lower it",
            )
        key = "grid.height" if grid.bottom is None else "grid.bottom"
        if grid.z_bottom < -_SLACK:
            raise KeyProblem(
                key,
                f"the lowest row is {-grid.z_bottom:g} m below the bed; reduce grid.height, "
                "raise grid.hub_height, or set grid.bottom to 0 or more",
            )
        if depth and grid.z_top > depth + _SLACK:
            raise KeyProblem(
                key,
                f"the top row, at {grid.z_top:g} m, is above the surface (flow.depth = "
                f"{depth:g} m); reduce grid.height, or lower grid.hub_height or grid.bottom",
            )
        if self.turbulence.tke and not (depth or self.turbulence.tke.speed):
            raise KeyProblem(
                "flow.depth",
                "missing; turbulence.tke needs it for the depth-averaged speed, unless "
                "turbulence.tke.speed gives that",
            )
        return self
