"""A case: everything that decides a field, checked."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from tidesynth.case.constraint import MOST_CONSTRAINTS, Constraint
from tidesynth.case.events import Event
from tidesynth.case.flow import Flow
from tidesynth.case.forms import PythonPart
from tidesynth.case.grid import Clock, Grid
from tidesynth.case.sea_state import Waves
from tidesynth.case.turbulence import COMPONENTS, Turbulence
from tidesynth.case.wake import Wake
from tidesynth.schema.base import (
    AnyCase,
    Integer,
    KeyProblem,
    Positive,
    Real,
    Schema,
    Section,
)
from tidesynth.schema.keys import apply_changes, checked, given_keys
from tidesynth.schema.versions import check_version

CASE_FORMAT_VERSION = 1
LARGEST_SEED = 2**63 - 1

# Lets an edge row sit on the bed or the surface despite rounding.
_SLACK = 1e-9
_FEWEST_EVENT_STEPS = 4


class Rotor(Section):
    diameter: Positive = Field(description="the rotor's diameter in m")
    """In m. It is checked against the grid, and is used for the load proxies."""
    rpm: Annotated[Positive, Field(ge=1e-3, le=1e4)] | None = None
    """Turns a minute, for the rotational spectrum and the load proxies. A batch otherwise takes a
    tip-speed ratio of 5."""
    blades: Annotated[Integer, Field(ge=1, le=12)] = 3
    """The number of blades."""
    station: Annotated[Positive, Field(le=1)] = 0.75
    """The share of the radius at which the rotational spectrum is taken."""
    wohler_exponent: Annotated[Real, Field(ge=1, le=30)] = 12.0
    """The exponent m of the S-N curve, for the fatigue proxies."""


class SiteReference(Section):
    """The site that supplied whatever the case did not state."""

    file: str = Field(description="the site file that tidesynth fit wrote")
    """The site file that tidesynth fit wrote, relative to the case."""
    tide: Annotated[Literal["flood", "ebb"], AnyCase] = Field(description='"flood" or "ebb"')
    """Which of its tides."""
    surface: bool = False
    """Whether to take the site's surface turbulence too."""
    intermittency: bool = False
    """Whether to take the site's bursts too."""
    tensor: bool | None = None
    """Whether to use the site's tensor; by default, if the fit chose it."""
    sigma_quantile: Annotated[Real, Field(ge=0.5, le=0.9999)] | None = None
    """The share of the site's windows that are calmer than the case; by default it is typical."""
    taken_at: str | None = None
    """Written by tidesynth into a resolved case, to say what the site was asked for."""
    warnings: tuple[str, ...] = ()
    """Written by tidesynth into a resolved case."""

    def stamp(self, speed: float, hub_height: float) -> str:
        quantile = f", quantile {self.sigma_quantile:g}" if self.sigma_quantile else ""
        return f"{self.file}, {self.tide}, {speed:g} m/s at {hub_height:g} m{quantile}"


def _not_a_flag(version: Any) -> Any:
    if isinstance(version, bool):
        raise ValueError("give the version: 1 for TurbSim 1.06, or 5 for any later one")
    return version


class Synthesis(Section):
    solver: Annotated[Literal["auto", "plane", "ring", "dense"], AnyCase] = "auto"
    """How the coherence matrix is factorised. All give the same statistics, and auto takes the
    fastest that holds."""
    precision: Annotated[Literal["float32", "float64"], AnyCase] = "float32"
    """The type of the arrays."""
    tower: bool = False
    """Whether to add points at y = 0 from the bottom row down to the bed, as OpenFAST's marine runs
    need."""
    like_turbsim: Annotated[Literal[1, 5], BeforeValidator(_not_a_flag)] | None = None
    """The version of TurbSim whose statistics to give, faults included, in place of the case's."""
    turbsim_stresses: dict[Literal["uw", "uv", "vw"], Real] | None = None
    """Those that a deck asks for at the hub, zeros included, which TurbSim meets exactly."""
    generator: PythonPart | None = None
    """For Python only: another generator."""
    effects: tuple[PythonPart, ...] | None = None
    """For Python only: further effects."""


class Case(Section):
    """Everything that decides a field, checked and frozen.

    Get one from ``load_case`` or :meth:`from_dict`. The keys of a case file are its attributes, as
    in ``case.grid.ny``; docs/keys.md lists them all.

    Attributes
    ----------
    grid : Grid
        The plane of points.
    time
        The record's ``duration`` and ``step`` in s, and whether it is ``periodic``.
    flow
        The mean flow: ``speed`` at the hub in m/s, ``profile``, ``depth`` in m, and its angles.
    turbulence
        For each of ``u``, ``v`` and ``w``: sigma or intensity, length scale, spectrum, coherence.
    seed : int
        The seed that is used when no other is given.
    rotor, site, waves, constraints, events, wakes, synthesis
        The optional tables.
    record_steps : int
        The steps in a field, with the margin of one that is not periodic.
    lead_time, run_time : float
        How far into the record OpenFAST starts, and how long a run the record serves, in s.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml")
    >>> case.flow.speed, case.turbulence.u.intensity
    (2.5, 0.1)
    """

    format_version: Annotated[Integer, Field(ge=1, le=CASE_FORMAT_VERSION)] = CASE_FORMAT_VERSION
    """The version of the file's format."""
    name: Annotated[str, Field(max_length=200)] = ""
    """Shown in summaries. By default, the file's name."""
    assumed: tuple[str, ...] = ()
    """Sentences on what was not measured, which every summary prints."""
    warnings: tuple[str, ...] = ()
    """Sentences that every summary prints as warnings."""
    seed: Annotated[Integer, Field(ge=0, le=LARGEST_SEED)] = 1
    """The random seed that is used when no other is given."""
    grid: Grid = Field(description="a [grid] table with ny, nz, width, height and hub_height")
    """The plane of points."""
    rotor: Rotor | None = None
    """The rotor, which does not affect the field."""
    site: SiteReference | None = None
    """A fitted site, which supplies whatever the case leaves out."""
    waves: Waves | None = None
    """Surface waves, whose orbital velocity is added to the field."""
    time: Clock = Field(description="a [time] table with duration and step")
    """The record."""
    flow: Flow = Field(description="a [flow] table with speed and profile")
    """The mean flow."""
    turbulence: Turbulence = Field(description="[turbulence.u], [turbulence.v], [turbulence.w]")
    """The turbulence."""
    synthesis: Synthesis = Field(default_factory=Synthesis)
    """How the field is made."""
    constraints: Annotated[tuple[Constraint, ...], Field(max_length=MOST_CONSTRAINTS)] = ()
    """Measured series that the field passes through."""
    events: Annotated[tuple[Event, ...], Field(max_length=50)] = ()
    """Gusts, ramps, changes of direction and passing shear."""
    wakes: Annotated[tuple[Wake, ...], Field(max_length=50)] = ()
    """Upstream turbines."""

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> "Case":
        """Build a case from plain data.

        Parameters
        ----------
        keys : mapping
            Nested as in a case file. Keys that name other files need ``load_case``.

        Returns
        -------
        Case

        Raises
        ------
        InputError
            With a line for each key that is missing, unknown or out of range.
        """
        check_version(keys.get("format_version", 1), CASE_FORMAT_VERSION)
        return checked(cls, keys)

    def to_dict(self) -> dict[str, Any]:
        """Export the resolved case, with defaults spelt out and tables included.

        Returns
        -------
        dict
            Plain data, nested as in a case file. Your own models appear only by name.
        """
        return self.model_dump(mode="json", exclude_none=True)

    def updated(self, changes: Mapping[str, Any]) -> "Case":
        """Make a copy with some keys changed.

        Parameters
        ----------
        changes : mapping
            Values by dotted key. A value may be a model object, and ``None`` removes the key.
            Setting ``sigma`` replaces ``intensity``, and the reverse.

        Returns
        -------
        Case

        Raises
        ------
        InputError
            If the result is not valid, or if the speed, hub height, tide or site changes in a case
            that draws on a site. Give such changes to ``load_case``.

        Examples
        --------
        After ``tidesynth init`` has written ``case.toml``:

        >>> import tidesynth
        >>> tidesynth.load_case("case.toml").updated({"grid.ny": 41}).grid.dy
        0.6
        """
        return Case.from_dict(apply_changes(given_keys(self), changes))

    def sections(self) -> Iterator[tuple[str, Schema]]:
        """Walk through every table in the case, the case itself first.

        Yields
        ------
        prefix : str
            Such as ``"turbulence.u."``; empty for the case.
        table
            The table, whose keys are its attributes.
        """
        waiting: list[tuple[str, Schema]] = [("", self)]
        while waiting:
            prefix, section = waiting.pop()
            yield prefix, section
            inner = [(f"{prefix}{k}.", v) for k, v in section if isinstance(v, Schema)]
            waiting += reversed(inner)

    @property
    def lead_time(self) -> float:
        """How far into the record OpenFAST starts, s: half a width, unless it is periodic."""
        return 0.0 if self.time.periodic else self.grid.width / 2 / self.flow.speed

    @property
    def record_steps(self) -> int:
        """The steps in a field: those of the duration, and the margin if it is not periodic."""
        clock = self.time
        # A record that is cut by hand, as a TurbSim deck's is, has its margin in its duration.
        unasked = 0.0 if clock.cut_from else 2 * self.lead_time
        if clock.periodic or not (margin := unasked if clock.margin is None else clock.margin):
            return clock.steps
        # The last step must lie at or past the end, and Bladed counts steps in pairs.
        return 2 * math.ceil((clock.steps + 1 + margin / clock.step) / 2 * (1 - 1e-9))

    @property
    def run_time(self) -> float:
        """The run that the record serves at x = 0, s: the duration, if there is margin enough."""
        clock = self.time
        spare = (self.record_steps - (not clock.periodic)) * clock.step - self.lead_time
        return max(min(clock.steps * clock.step, spare), 0.0)

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        clock, lasting = self.time, dict[str, float]()
        for number, event in enumerate(self.events, 1):
            problem = ""
            if event.duration < _FEWEST_EVENT_STEPS * clock.step * (1 - _SLACK):
                problem = (
                    f"lasts {event.duration:g} s, under {_FEWEST_EVENT_STEPS} steps of "
                    f"{clock.step:g} s; lengthen it or shorten time.step"
                )
            elif event.start >= self.run_time:
                problem = (
                    f"starts at {event.start:g} s, and the run ends at {self.run_time:.5g} s; "
                    "start it sooner or lengthen time.duration"
                )
            elif clock.periodic and event.end > self.run_time * (1 + _SLACK):
                problem = (
                    f"ends at {event.end:g} s, so the record would jump where it wraps at "
                    f"{self.run_time:g} s; start it sooner or lengthen time.duration"
                )
            if problem:
                raise KeyProblem("events", f"entry {number} {problem}")
            if clock.periodic and not event.returns:
                lasting[event.kind] = lasting.get(event.kind, 0.0) + event.amplitude
        for kind, left in lasting.items():
            if abs(left) > _SLACK:
                raise KeyProblem(
                    "events",
                    f"a {kind} does not return, so the record would jump where it wraps; set "
                    "time.periodic = false, or give it a hold in s, after which it goes back",
                )
        return self

    @model_validator(mode="after")
    def _check_plane(self) -> Self:
        if abs(shear := self.flow.lateral_shear or 0.0) * self.grid.width / 2 >= 1:
            raise KeyProblem(
                "flow.lateral_shear",
                f"{shear:g} stops the flow inside the grid; give the share of the speed that is "
                "gained with each metre, such as 0.005",
            )
        for number, wake in enumerate(self.wakes, 1):
            if not 0 < (z := self.grid.hub_height + wake.offset_z) < (self.flow.depth or math.inf):
                raise KeyProblem(
                    "wakes",
                    f"entry {number} is centred out of the water, at z = {z:g} m; give offset_z "
                    "from the hub",
                )
            if self.constraints and wake.added_intensity != 0:
                raise KeyProblem(
                    "wakes",
                    f"entry {number} would rescale the constraints' measured series; give it "
                    "added_intensity = 0",
                )
        return self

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
        """The significant height (m) and peak period (s) behind surface turbulence, or ``None``."""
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
        levels = (self.turbulence.states_sigma, self.turbulence.follows_tensor)
        if surface and not all(any(has(name) for has in levels) for name in COMPONENTS):
            raise KeyProblem("turbulence.surface", "adds to sigma, so give each component one")
        if self.constraints and (self.waves or self.turbulence.intermittency):
            raise KeyProblem(
                "constraints",
                "would no longer hold once waves or bursts were added; remove one or the other",
            )
        return self

    @model_validator(mode="after")
    def _check_solver(self) -> Self:
        if self.turbulence.tensor and self.synthesis.solver != "auto":
            raise KeyProblem("synthesis.solver", "is not for turbulence.tensor; remove it")
        if self.turbulence.tensor and self.synthesis.like_turbsim:
            raise KeyProblem(
                "synthesis.like_turbsim", "TurbSim has no tensor; remove one of the two"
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
