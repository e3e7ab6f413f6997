"""What a case and a field's header settle: the target, and how the field is measured."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tidesynth.analysis.rotor import Rotor
from tidesynth.analysis.spectra import Estimator
from tidesynth.arrays import Floats
from tidesynth.case import case as schema
from tidesynth.case.case import Case
from tidesynth.case.grid import Grid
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
            clock["time.margin"] = header.margin * header.step
            clocked = case.updated(clock | {"constraints": None, "events": None})
            # Events that do not suit the fields' clock fail a check; they are not bad input.
            target = frame = Target(clocked.model_copy(update={"events": case.events}))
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
            projections=list(_projections(target, header.grid)) if target else [],
        )
        return cls(header=header, case=case, target=target, survey=survey, notes=notes)

    @property
    def is_on_own_clock(self) -> bool:
        """Whether the steps that are measured are those of the case's duration."""
        return self.case is not None and self.header.steps == self.case.time.steps

    def without_effects(self, field: Field, threads: int) -> Field:
        """Additions that are not the case's leave a remainder, which fails the spectra."""
        effects = effects_of(self.target) if self.target else None
        if not (effects and (effects.additions or effects.gains)):
            return field
        if field.seed is None and (seeded := [e for e in effects.additions if e.needs_seed]):
            raise InputError(
                f"{self.header.name}: records no seed, so the case's {seeded[0].name()} "
                "cannot be taken out; use a case without them"
            )
        velocity = field.velocity.copy()
        effects.add_to(velocity, field.seed or 0, field.y, field.z, threads, sign=-1)
        if effects.gains:
            mean = velocity[:, : self.header.steps].mean(axis=1, dtype=float, keepdims=True)
            shrink = 1 / effects.gain(field.y, field.z)
            velocity *= shrink.astype(velocity.dtype)
            velocity += (mean * (1 - shrink)).astype(velocity.dtype)
        return replace(field, velocity=velocity)


def _projections(target: Target, grid: Grid) -> Iterator[tuple[int, Floats]]:
    """For each timed feature, the weights that give its series once any gain is divided out."""
    effects = effects_of(target)
    for feature in effects.timed_features:
        pattern = feature.pattern(*(axis.ravel() for axis in np.meshgrid(grid.y, grid.z)))
        pattern = pattern.reshape(grid.nz, grid.ny) / effects.gain(grid.y, grid.z)
        yield feature.component, pattern / max(np.square(pattern).sum(), 1e-30)


def _case_notes(header: Header, case: Case, target: Target) -> Iterator[str]:
    if header.differences(case) or header.periodic != case.time.periodic:
        yield (
            "The fields' grid or clock is not the case's. The case's flow and turbulence were "
            "evaluated at the fields' own heights and frequencies"
        )
    if header.margin:
        yield (
            f"Statistics are of the first {header.steps * header.step:g} s. The margin of "
            f"{header.margin * header.step:.4g} s after that is searched only for damage and events"
        )
    elif header.steps == case.time.steps < case.record_steps and not header.periodic:
        run = max((header.steps - 1) * header.step - case.lead_time, 0)
        yield (
            f"The record has no margin, so an OpenFAST run can last only {run:.5g} s; generate it "
            "again for the whole duration"
        )
    effects = effects_of(target)
    for gain in effects.gains:
        yield f"The {gain.name()} was divided out before measuring, so sigmas are the ambient ones"
    for each in effects.additions:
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
