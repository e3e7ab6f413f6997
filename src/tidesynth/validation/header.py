"""What is known of a field apart from its velocity, and whether two such belong together."""

from dataclasses import dataclass

import numpy as np

from tidesynth.case.case import Case
from tidesynth.case.grid import Grid
from tidesynth.errors import InputError
from tidesynth.field import Field


@dataclass(frozen=True, kw_only=True)
class Header:
    name: str
    grid: Grid
    steps: int
    """Those of the duration, over which statistics are taken."""
    margin: int = 0
    """The steps that follow them."""
    step: float
    periodic: bool
    speed: float
    case: Case | None
    """The case that the field itself records."""

    @classmethod
    def of(cls, name: str, field: Field, case: Case | None = None) -> "Header":
        """A case, or the field's own, tells the margin of a record that is not periodic."""
        keys = {key: getattr(field, key) for key in ("grid", "step", "periodic", "speed", "case")}
        cases = [each for each in (case, field.case) if each and not field.periodic]
        known = (each.time.steps for each in cases if len(field.u) in _lengths(each, field))
        steps = next(known, len(field.u))
        return cls(name=name, steps=steps, margin=len(field.u) - steps, **keys)

    @property
    def clock(self) -> dict[str, float]:
        """As the keys of a case's ``[time]``."""
        return {"duration": self.steps * self.step, "step": self.step, "periodic": self.periodic}

    @property
    def outline(self) -> str:
        """The grid and clock, to the digits that every format keeps."""
        grid = self.grid
        return (
            f"{grid.ny} x {grid.nz} points over {grid.width:.4g} x {grid.height:.4g} m from z = "
            f"{round(grid.z_bottom, 3) + 0:.4g} m, and {self.steps} steps of {self.step:.4g} s, "
            f"{'' if self.periodic else 'not '}periodic"
        )

    def differences(self, case: Case) -> list[str]:
        """Between this grid and clock and the case's."""
        keys = "ny", "nz", "width", "height", "z_bottom", "hub_height"
        pairs = {key: (getattr(self.grid, key), getattr(case.grid, key)) for key in keys}
        pairs["step"] = self.step, case.time.step
        pairs["duration"] = self.steps * self.step, case.time.steps * case.time.step
        return [
            f"{key.removeprefix('z_')} is {found:.5g} where the case's is {wanted:.5g}"
            for key, (found, wanted) in pairs.items()
            if not np.isclose(found, wanted, rtol=1e-4, atol=1e-3 if key != "step" else 0)
        ]

    def check_same_grid(self, other: "Header") -> None:
        if other.outline != self.outline:
            raise InputError(
                f"{other.name}: is on a different grid or clock from {self.name}: it has "
                f"{other.outline}, against {self.outline}; validate them separately"
            )

    def check_same_case(self, other: "Header", case: Case | None) -> None:
        if abs(other.speed / self.speed - 1) > 1e-4:
            raise InputError(
                f"{other.name}: was made from a different case than {self.name}, at "
                f"{other.speed:g} m/s against {self.speed:g}; validate them separately, as "
                "DIR/NAME_seed*"
            )
        if case and other.case and _physics(other.case) != _physics(case):
            raise InputError(
                f"{other.name}: was made from a different case than {self.name}; validate them "
                "separately, or give --case"
            )


def _lengths(case: Case, field: Field) -> tuple[int, int]:
    """The case's own, and what its clock gives at the field's width and speed."""
    flow = case.flow.model_copy(update={"speed": field.speed})
    return case.record_steps, case.model_copy(
        update={"grid": field.grid, "flow": flow}
    ).record_steps


def _physics(case: Case) -> dict[str, object]:
    keys = case.to_dict()
    tables = "flow", "turbulence", "waves", "constraints", "events", "wakes"
    return {key: keys.get(key) for key in tables}
