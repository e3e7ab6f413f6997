"""From a case's coherence models to solvers, one for all components that can share it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from tidesynth.case.case import Case
from tidesynth.case.turbulence import COMPONENTS
from tidesynth.errors import InputError
from tidesynth.kernels.device import Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.kernels.solver import TOLERANCE, Factor, Method, Solver
from tidesynth.models.coherence import promised
from tidesynth.summary import Repair
from tidesynth.target.stated import StatedCoherence, by_separation
from tidesynth.target.stresses import Mixing, needs_remainder
from tidesynth.target.target import Target


@dataclass(frozen=True)
class Coupling:
    """Components whose noise goes through the same factors."""

    components: list[str]
    solver: Solver

    def repairs(self, factor: Factor) -> list[Repair]:
        if factor.misfit is None:
            return []
        return [
            Repair(component=name, frequency=float(frequency), change=float(change))
            for frequency, change in zip(
                self.solver.frequency[factor.bins], factor.misfit, strict=True
            )
            for name in self.components
            if change > TOLERANCE
        ]


def choose_method(case: Case, component: str) -> Method:
    """The fastest solver that holds for the component, unless the case names one.

    ``plane`` is circulant embedding in y and z, ``ring`` is in y alone, and ``dense`` has none.
    """
    asked, separable = case.synthesis.solver, by_separation(case, component)
    if asked == "auto":
        return "plane" if separable else "ring"
    if asked == "plane" and not (separable or _is_alike_at_every_height(case, component)):
        raise InputError(
            f"synthesis.solver: 'plane' needs coherence that is the same at every height, and "
            f"that of {component} is not (local speed, an exponent or a stress); use 'auto' or "
            "'ring'"
        )
    return asked


def _is_alike_at_every_height(case: Case, component: str) -> bool:
    """By trial, for a model that does not promise it."""
    grid, frequency = case.grid, case.time.frequency[:: -(-case.time.steps // 200), None, None]
    pair = frequency, grid.y[:, None] - grid.y[0], grid.z[:-1], grid.z[1:]
    root = Target(case).coherence(component, component, *pair)
    return not needs_remainder(case, component) and bool(np.ptp(root, axis=2).max() < 1e-9)


def couplings(target: Target, lattice: Lattice, device: Device) -> list[Coupling]:
    """A solver for each distinct coherence among the components that have turbulence."""
    groups: dict[str, list[str]] = {}
    for name in COMPONENTS:
        if target.sigma(name, lattice.z).any():
            twin = next((first for first in groups if _can_share(target.case, first, name)), name)
            groups.setdefault(twin, []).append(name)
    return [
        Coupling(names, _solver(target, names[0], lattice, device)) for names in groups.values()
    ]


def _can_share(case: Case, first: str, second: str) -> bool:
    model, other = (case.turbulence[name].coherence for name in (first, second))
    alike = model is not None and promised(model, "same_for_all_components") and model == other
    return alike and not (needs_remainder(case, first) or needs_remainder(case, second))


def _solver(target: Target, component: str, lattice: Lattice, device: Device) -> Solver:
    case, mixing = target.case, Mixing(target, lattice.z)
    involved = mixing.own_terms(component, lattice.z, lattice.z)
    models = [model for name in involved if (model := case.turbulence[name].coherence)]
    falls = [promised(model, "falls_with_frequency") for model in models]
    bounded = all(f or promised(m, "_envelope") for f, m in zip(falls, models, strict=True))
    coherence = partial(StatedCoherence(target).own, mixing, component, device)
    return Solver(
        device=device,
        lattice=lattice,
        frequency=case.time.frequency,
        coherence=coherence,
        envelope=partial(coherence, bound=True) if bounded else None,
        falls=all(falls),
        smooth=all(promised(model, "_smooth") for model in models),
        by_separation=by_separation(case, component) or case.synthesis.solver == "plane",
        method=choose_method(case, component),
        dtype=case.synthesis.precision,
    )
