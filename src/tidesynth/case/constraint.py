"""A measured series that a field must pass through, and bringing it onto the field's clock."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from tidesynth.arrays import Floats
from tidesynth.case.grid import Clock
from tidesynth.schema.base import KeyProblem, NonNegative, Positive, Real, Schema

MOST_CONSTRAINTS = 200
_LONGEST_GAP_SECONDS = 2.0
_MOST_MISSING = 0.05

_Speed = Annotated[float, Field(ge=-1e3, le=1e3)]


def _bridged(given: Any, step: float) -> Any:
    values = np.array(given, dtype=float)
    if (gone := np.isnan(values)).any():
        known = np.flatnonzero(~gone)
        longest = (np.diff(np.concatenate([[-1], known, [values.size]])).max() - 1) * step
        if gone.mean() > _MOST_MISSING or longest > max(_LONGEST_GAP_SECONDS, step):
            raise ValueError(
                f"{gone.mean():.0%} is missing, with a gap of {longest:g} s; only "
                f"{_MOST_MISSING:.0%}, in gaps up to {_LONGEST_GAP_SECONDS:g} s, is bridged. "
                "Choose a cleaner stretch with start"
            )
        values[gone] = np.interp(np.flatnonzero(gone), known, values[known])
    return values


def _listed(given: Any) -> Any:
    return given.tolist() if isinstance(given, np.ndarray) else given


_Series = Annotated[tuple[_Speed, ...], BeforeValidator(_listed)]


class Constraint(Schema):
    """Velocity at a point, along the grid's axes. A component that is left out stays free."""

    y: Real = 0.0
    """The distance to the left of the hub in m."""
    z: NonNegative = Field(description="the point's height above the bed in m")
    """The height above the bed in m."""
    step: Positive = Field(
        description="the series' time step in s, or file = a CSV of time, u, v, w"
    )
    """The series' time step in s. In place of step, u, v and w, give file, a CSV time series, and
    any start in s."""
    align: bool = False
    """Turn the series so that u lies along its own mean flow."""
    reference: Literal[True] | None = None
    """Under ``synthesis.like_turbsim``, the one point that the grid is coherent with."""
    u: _Series | None = None
    """The streamwise series in m/s."""
    v: _Series | None = None
    """The lateral series in m/s."""
    w: _Series | None = None
    """The vertical series in m/s."""

    @model_validator(mode="before")
    @classmethod
    def _bridge_gaps(cls, given: Any) -> Any:
        if not isinstance(given, dict) or not isinstance(step := given.get("step"), int | float):
            return given
        keys = dict(given)
        for name in "uvw":
            if isinstance(keys.get(name), list | tuple | np.ndarray):
                try:
                    keys[name] = _bridged(keys[name], step)
                except (ValueError, TypeError) as error:
                    raise KeyProblem(name, str(error)) from None
        return keys

    @model_validator(mode="after")
    def _check_series(self) -> Self:
        lengths = {len(getattr(self, name)) for name in self.components}
        if len(lengths) != 1 or min(lengths) < 4:
            raise KeyProblem(
                "u", "give u, v or w, each with the same number of samples, four or more"
            )
        if self.align and self.u is None:
            raise KeyProblem("align", "needs u to find the mean flow")
        return self

    @property
    def components(self) -> str:
        return "".join(name for name in "uvw" if getattr(self, name) is not None)

    @property
    def samples(self) -> int:
        return len(getattr(self, self.components[0]))

    def covers(self, clock: Clock) -> bool:
        return self.samples >= samples_in(clock, self.step)

    def velocity(self, clock: Clock) -> Floats:
        """(component, sample) over the record, with zeros for what is left out."""
        count = samples_in(clock, self.step, self.samples)
        return np.array([(getattr(self, name) or (0.0,) * count)[:count] for name in "uvw"])


def flow_angles(mean: Floats) -> tuple[Floats, Floats]:
    """The direction and upflow in degrees of mean velocities (component, ...)."""
    u, v, w = mean
    return np.degrees(np.arctan2(v, u)), np.degrees(np.arctan2(w, np.hypot(u, v)))


def samples_in(clock: Clock, step: float, available: int = 0) -> int:
    """How many samples, ``step`` seconds apart, cover the delivered record.

    Or the whole of ``time.cut_from``, as in TurbSim, if so many are ``available``.
    """
    whole = round(clock.synthesised_steps * clock.step / step)
    return (
        whole if clock.cut_from and whole <= available else round(clock.steps * clock.step / step)
    )


def coefficients(velocity: Floats, step: float, clock: Clock) -> Floats:
    """Fourier coefficients at the clock's frequencies; NaN above the series' own Nyquist's.

    Keeping coefficients resamples without aliasing. Where the field is cut from a longer record,
    the series is led smoothly back to its start over the part that is thrown away.
    """
    count = max(round(clock.synthesised_steps * clock.step / step), velocity.shape[1])
    spare = count - velocity.shape[1]
    blend = np.cos(np.pi / 2 * np.arange(1, spare + 1) / (spare + 1)) ** 2
    mirrored = [
        np.pad(part, [(0, 0), (0, spare)], "reflect")[:, velocity.shape[1] :]
        for part in (velocity, velocity[:, ::-1])
    ]
    looped = np.hstack([velocity, blend * mirrored[0] + (1 - blend) * mirrored[1][:, ::-1]])
    found = np.fft.rfft(looped, norm="forward")[:, 1 : (count + 1) // 2]
    wanted = np.full((3, clock.frequency.size), np.nan, dtype=complex)
    wanted[:, : found.shape[1]] = found[:, : wanted.shape[1]]
    return wanted
