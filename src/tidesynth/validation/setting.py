"""What a case and a field's header settle: the target, and how the field is measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from tidesynth.analysis.rotor import Rotor
from tidesynth.analysis.spectra import Estimator
from tidesynth.case import case as schema
from tidesynth.case.case import Case
from tidesynth.errors import InputError
from tidesynth.field import Field
from tidesynth.schema.keys import checked, given_keys
from tidesynth.synth.choice import effects_of
from tidesynth.target.target import Target
from tidesynth.validation.header import Header
from tidesynth.validation.measured.survey import Survey

_FEWEST_STEPS = 16
_FEWEST_STEPS_A_TURN = 8


@dataclass(frozen=True, kw_only=True)
class Setting:
    header: Header
    case: Case | None
    target: Target | None
    survey: Survey
    notes: list[str]

    @classmethod
    def of(
        cls, header: Header, case: Case | None, rotor: dict[str, float], frame: Target | None
    ) -> "Setting":
        """With no case, ``frame`` gives the mean flow's direction."""
        if header.steps < _FEWEST_STEPS:
            raise InputError(
                f"{header.name}: has {header.steps} steps; validation needs {_FEWEST_STEPS} or more"
            )
        target, rotation, notes, z = None, None, list[str](), header.grid.z
        if case:
            clock = {f"time.{key}": value for key, value in header.clock.items()}
            target = frame = Target(case.updated(clock | {"constraints": None}))
            notes += _case_notes(header, case, target)
        if frame is None:
            notes.append(
                "With no case, components are along the grid's axes and nothing is judged. Give "
                "--case CASE"
            )
        elif frame.upflow(z).any() or frame.direction(z).any():
            rotation = frame.rotation(z)
        survey = Survey(
            grid=header.grid,
            estimator=Estimator(header.steps, header.step, header.periodic),
            speed=header.speed,
            rotation=rotation,
            rotor=_rotor(header, case, rotor, notes),
        )
        return cls(header=header, case=case, target=target, survey=survey, notes=notes)

    def without_additions(self, field: Field, threads: int) -> Field:
        """Additions that are not the case's leave a remainder, which fails the spectra."""
        if not (self.target and (effects := effects_of(self.target)).additions):
            return field
        if field.seed is None:
            raise InputError(
                f"{self.header.name}: records no seed, so the case's {effects.additions[0].name()} "
                "cannot be taken out; use a case without them"
            )
        velocity = field.velocity.copy()
        effects.add_to(velocity, field.seed, field.y, field.z, threads, sign=-1)
        return replace(field, velocity=velocity)


def _case_notes(header: Header, case: Case, target: Target) -> Iterator[str]:
    if header.differences(case) or header.periodic != case.time.periodic:
        yield (
            "The fields' grid or clock is not the case's. The case's flow and turbulence were "
            "evaluated at the fields' own heights and frequencies"
        )
    for each in effects_of(target).additions:
        yield (
            f"The case's {each.name()} were taken out before measuring, from the rotor-averaged "
            "speed too. The load proxies and the slices include them"
        )
    if case.constraints:
        yield (
            "Constrained fields all share the measured series, so near its points they can "
            "rightly differ from the models"
        )


def _rotor(
    header: Header, case: Case | None, asked: dict[str, float], notes: list[str]
) -> Rotor | None:
    keys = (given_keys(case.rotor) if case and case.rotor else {}) | asked
    if not keys:
        return None
    try:
        rotor = checked(schema.Rotor, keys)
    except InputError as error:
        raise InputError(f"rotor.{error}") from None
    if problem := header.grid.rotor_problem(rotor.diameter):
        if asked:
            raise InputError(f"rotor.diameter: {problem}; give a smaller one")
        notes.append(f"The rotor is left out: {problem}")
        return None
    if rotor.rpm and 60 / rotor.rpm / header.step < _FEWEST_STEPS_A_TURN:
        notes.append(
            f"The rotor turns in under {_FEWEST_STEPS_A_TURN} steps, so its spectrum and load "
            "proxies are aliased; use a shorter time step"
        )
    return Rotor(hub_height=header.grid.hub_height, **dict(rotor))
