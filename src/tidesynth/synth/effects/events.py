"""A case's events, as the change that they make together to the steady flow."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.case.events import Event
from tidesynth.synth.effects.kinds import Addition, Feature
from tidesynth.target.plane import PlaneTarget

# With this many steps, the nearest to a gust's peak is within 2.5 % of it.
_ENOUGH_STEPS = 10


class Events(Addition):
    """Changes of speed add up, and so do angles; the changed speed is then turned."""

    needs_seed = False

    @cached_property
    def _time(self) -> Floats:
        """The load code's time at each step of the record."""
        case = self.target.case
        return np.arange(case.record_steps) * case.time.step - case.lead_time

    def _total(self, *kinds: str) -> Floats:
        sizes = (each.size(self._time) for each in self.target.case.events if each.kind in kinds)
        return sum(sizes, 0 * self._time)

    def velocity(self, seed: int) -> Callable[[Floats, Floats], Floats]:
        series = self.signals()
        return lambda y, z: (series.T @ self.patterns(y, z)).transpose(0, 2, 1)

    @property
    def _changes(self) -> list[Event]:
        return [each for each in self.target.case.events if each.kind != "direction-change"]

    def signals(self) -> Floats:
        """(term, time). The change is the sum of these times the :meth:`patterns`."""
        sizes = np.reshape([each.size(self._time) for each in self._changes], (-1, self._time.size))
        angle = np.radians(self._total("direction-change"))
        cos, sin = np.cos(angle), np.sin(angle)
        series = np.vstack([cos - 1, sizes * cos, sin, sizes * sin, 0 * cos, sizes])
        return series.astype(self.target.case.synthesis.precision)

    def patterns(self, y: Floats, z: Floats) -> Floats:
        """(component, term, point)."""
        steady = PlaneTarget(self.target).speed(y, z)
        speeds = np.transpose([steady, *(self._pattern(each, y, z) for each in self._changes)])
        x_share, y_share, up = self.target.rotation(z)[:, :, 0].T
        zero = 0 * up
        axes = np.array([[x_share, -y_share, zero], [y_share, x_share, zero], [zero, zero, up]])
        vectors = np.concatenate([axes[:, n, :, None] * speeds for n in range(3)], axis=2)
        return vectors.astype(self.target.case.synthesis.precision).transpose(0, 2, 1)

    def _pattern(self, event: Event, y: Floats, z: Floats) -> Floats:
        """The velocity at each point for a unit of the event's size."""
        case, plane = self.target.case, PlaneTarget(self.target)
        if event.kind == "direction-change":
            return plane.speed(y, z) * np.cos(np.radians(self.target.upflow(z)))
        if event.span:
            return (y if event.kind == "lateral-shear" else z - case.grid.hub_height) / event.span
        return plane.undisturbed(y, z) / case.flow.speed

    def name(self) -> str:
        return "events"

    def features(self) -> Iterator[Feature]:
        """Each is what the flow would lose without that event."""
        angle = np.radians(self._total("direction-change"))
        faster = 1 + self._total("gust", "speed-ramp") / self.target.case.flow.speed
        for number, event in enumerate(self.target.case.events, 1):
            turns, size = event.kind == "direction-change", event.size(self._time)
            across = faster * (np.sin(angle) - np.sin(angle - np.radians(size)))
            yield Feature(
                name=_label(number, event),
                component=int(turns),
                pattern=partial(self._pattern, event),
                series=across if turns else size * np.cos(angle),
            )

    def notes(self) -> list[str]:
        case = self.target.case
        notes = [_description(number, event) for number, event in enumerate(case.events, 1)]
        if case.lead_time:
            notes.append(
                "Events are timed for OpenFAST, so in the file each comes "
                f"{case.lead_time:.4g} s after its start"
            )
        return notes

    def warnings(self) -> Iterator[str]:
        case = self.target.case
        for number, event in enumerate(case.events, 1):
            if (steps := event.duration / case.time.step) < _ENOUGH_STEPS - 1e-6:
                yield (
                    f"The {_label(number, event)} lasts only {steps:.3g} steps, which blunts its "
                    f"shape; shorten time.step to {event.duration / _ENOUGH_STEPS:.3g} s"
                )
            if event.end > case.run_time + 1e-6:
                yield (
                    f"The {_label(number, event)} ends at {event.end:g} s, after the run of "
                    f"{case.run_time:.5g} s; lengthen time.duration to see all of it"
                )
        if case.constraints:
            yield "Events are added to the measured series, so the field departs from it in each"


def _label(number: int, event: Event) -> str:
    return f"{event.kind.replace('-', ' ')} (event {number})"


def _description(number: int, event: Event) -> str:
    size = f"{event.amplitude:+g} m/s at the hub"
    if event.kind == "direction-change":
        size = f"{event.amplitude:+g} degrees towards +y"
    elif event.span:
        way = "to the left" if event.kind == "lateral-shear" else "upwards"
        size = f"{event.amplitude:+g} m/s over {event.span:g} m {way}"
    changed = event.start + event.duration
    ending = f"is over at {event.end:g} s" if event.returns else f"stays from {changed:g} s"
    if event.hold is not None:
        ending = f"holds from {changed:g} to {changed + event.hold:g} s, and {ending}"
    else:
        ending = f"and {ending}"
    kind = event.kind.replace("-", " ")
    return f"Event {number} is a {kind} of {size}. It starts at {event.start:g} s, {ending}"
