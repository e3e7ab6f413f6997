"""What a run was asked for, what it assumed, and what it achieved."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tidesynth.arrays import Floats
from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.reporting.plain import labelled
from tidesynth.target.stresses import needs_remainder


@dataclass(frozen=True, kw_only=True)
class Repair:
    """The largest change to one component's coherence matrix at one frequency (Hz)."""

    component: str
    frequency: float
    change: float


@dataclass(frozen=True, kw_only=True, eq=False)
class Summary:
    """What a run was asked for, what it assumed, and what it achieved.

    Get one from ``field.summary`` or ``plan.summary``. ``str(summary)`` is the text that the
    command line prints. Sigmas are standard deviations in m/s, in axes along the local mean flow,
    as arrays (component, row).

    Attributes
    ----------
    case : Case
        What was asked for.
    device : str
        What did the work.
    solvers : mapping
        The solver's name, by component.
    memory : int
        Estimated peak memory, bytes.
    target_sigma : ndarray
        What the case asks for; with wakes, as the root of each row's mean variance.
    resolvable_sigma : ndarray
        What the unscaled spectrum holds at the record's frequencies.
    realised_sigma : ndarray or None
        This seed's, as the root of each row's mean variance; ``None`` for a plan.
    seed : int or None
        ``None`` for a plan.
    defaults, notes, warnings : tuple of str
        The defaults that were taken, and what to know before using the field.
    repairs : tuple
        Where coherence had to be changed: each has ``component``, ``frequency`` (Hz) and the
        largest ``change``.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> tidesynth.generate(case).summary.target_sigma[:, 0]  # u, v and w on the lowest row
    array([0.25  , 0.1875, 0.14  ])
    """

    case: Case
    device: str
    solvers: Mapping[str, str]
    memory: int
    """Estimated peak memory in bytes."""
    target_sigma: Floats
    resolvable_sigma: Floats
    """What the unscaled spectrum holds at the record's frequencies."""
    defaults: tuple[str, ...]
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    seed: int | None = None
    realised_sigma: Floats | None = None
    """This seed's, as the root of each row's mean variance."""
    repairs: tuple[Repair, ...] = ()

    def realised(self, seed: int, variance: NDArray[Any], repairs: Sequence[Repair]) -> "Summary":
        """Add one seed's outcome, as ``Plan.sample`` does.

        Parameters
        ----------
        seed : int
            The seed.
        variance : ndarray
            Of shape (component, z, y), m^2/s^2.
        repairs : sequence
            The changes that were made to coherence.

        Returns
        -------
        Summary
            A copy, with a warning for each component that was repaired.
        """
        return replace(
            self,
            seed=seed,
            realised_sigma=np.sqrt(variance.mean(axis=2)),
            repairs=tuple(repairs),
            warnings=self.warnings + tuple(_repair_warnings(self.case, repairs)),
        )

    def __str__(self) -> str:
        grid, clock = self.case.grid, self.case.time
        solvers = ", ".join(f"{name} {self.solvers.get(name, 'none')}" for name in COMPONENTS)
        lines = [labelled("Warning", text) for text in self.warnings] + [""] * bool(self.warnings)
        lines += [
            labelled("Case", self.case.name or "unnamed"),
            labelled(
                "Grid",
                f"{grid.ny} x {grid.nz} points over {grid.width:g} x {grid.height:g} m, z = "
                f"{grid.z_bottom:g} to {grid.z_top:g} m; {self.case.flow.speed:g} m/s at the hub "
                f"({grid.hub_height:g} m){' without wakes' * bool(self.case.wakes)}",
            ),
            labelled(
                "Record",
                f"{self.case.record_steps} steps of {clock.step:g} s, "
                f"{'' if clock.periodic else 'not '}periodic"
                f"{'' if self.seed is None else f', seed {self.seed}'}",
            ),
            labelled("Solver", f"{solvers}; on {self.device}"),
            "",
            *self._sigma_table(),
            "",
        ]
        lines += [labelled("Assumed", text) for text in self.case.assumed]
        lines += [labelled("Note", text) for text in self.notes]
        if self.defaults:
            lines.append(labelled("Defaults", ", ".join(self.defaults)))
        return "\n".join(lines)

    def _sigma_table(self) -> list[str]:
        grid = self.case.grid
        hub_row = grid.hub_node[0]
        rows = sorted({0, hub_row, grid.nz - 1})
        columns = {"target": self.target_sigma, "resolvable": self.resolvable_sigma}
        if self.realised_sigma is not None:
            columns["realised"] = self.realised_sigma
        lines = [f"{'Sigma, m/s':<12}{'z, m':>8}" + "".join(f"{title:>12}" for title in columns)]
        for index, name in enumerate(COMPONENTS):
            for row in reversed(rows):
                cells = "".join(f"{sigma[index, row]:>12.4f}" for sigma in columns.values())
                lines.append(f"  {name if row == rows[-1] else '':<10}{grid.z[row]:>8.4g}{cells}")
        return lines


def _repair_warnings(case: Case, repairs: Sequence[Repair]) -> list[str]:
    warnings = []
    for name in COMPONENTS:
        if found := [repair for repair in repairs if repair.component == name]:
            frequencies = [repair.frequency for repair in found]
            stressed = needs_remainder(case, name)
            warnings.append(
                f"turbulence.{name}.coherence{', with its stress,' if stressed else ''} is not "
                f"positive definite at {len(found)} of {case.time.frequency.size} frequencies "
                f"({min(frequencies):.3g} to {max(frequencies):.3g} Hz). It was repaired to the "
                f"nearest valid one: coherence changed by at most "
                f"{max(repair.change for repair in found):.3f}, sigma and spectra not at all"
            )
    return warnings
