"""Set-up, done once a case, and sampling, done once a seed."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import TYPE_CHECKING

import numpy as np

from tidesynth.case.case import LARGEST_SEED, Case
from tidesynth.errors import InputError, warn_caller
from tidesynth.field import Field
from tidesynth.kernels.device import Device
from tidesynth.machine import select_device
from tidesynth.summary import Summary
from tidesynth.synth.advice import summarise, with_reversal
from tidesynth.synth.choice import effects_of, synthesis_lattice
from tidesynth.synth.generator import ProgressFn
from tidesynth.synth.memory import check_memory
from tidesynth.synth.pipeline import Made, Pipeline, grid_nodes
from tidesynth.target.target import Target

if TYPE_CHECKING:
    from tidesynth.synth.resident.pipeline import ResidentPipeline


class Plan:
    """A case made ready to sample. Get one from :func:`prepare`, which has an example.

    Later seeds reuse what the first worked out, as far as the plan's memory budget allows. A seed
    gives the same field either way.

    Attributes
    ----------
    case : Case
        The case.
    summary : Summary
        What is known before sampling: solvers, memory, targets, defaults and warnings.
    """

    def __init__(self, case: Case, device: Device, factor_memory: int) -> None:
        check_memory(case, device)
        self.case, self._lattice, target = case, synthesis_lattice(case), Target(case)
        self._target, self._effects = target, effects_of(target)
        self._pipeline = device.retrying(lambda on: self._set_up(on, factor_memory))
        self.summary: Summary = summarise(target, device)
        """What is known before sampling: solvers, memory, targets, defaults and warnings."""

    def sample(self, seed: int | None = None, *, progress: ProgressFn | None = None) -> Field:
        """Make the field for one seed.

        This issues no warnings: look for repaired coherence and reversed flow in the field's
        ``summary``.

        Parameters
        ----------
        seed : int, optional
            From 0 to 2^63 - 1. By default, the case's.
        progress : callable, optional
            Called with the share that is done, from 0 to 1.

        Returns
        -------
        Field

        Raises
        ------
        InputError
            If the seed is not valid, or the case's models give values that are not.
        """
        seed = self.case.seed if seed is None else _checked_seed(seed)
        return self._sample_held([seed], progress)[0]._on_host(self._pipeline.device)

    def _sample_held(self, seeds: Sequence[int], progress: ProgressFn | None = None) -> list[Field]:
        """Fields whose arrays are left on any GPU that made them, for the writers.

        Where fields end on the host, only the first seed is made, since memory is set for one.
        """
        attempt = partial(self._attempt, seeds, progress or (lambda share: None))
        return self._pipeline.device.retrying(attempt)

    def _set_up(self, device: Device, memory: int) -> "Pipeline | ResidentPipeline":
        if device.is_gpu:
            from tidesynth.synth.resident.pipeline import ResidentPipeline, is_resident

            if is_resident(self.case, device):
                return ResidentPipeline(self._target, self._lattice, self._effects, device, memory)
        return Pipeline(self._target, self._lattice, device, memory)

    def _attempt(self, seeds: Sequence[int], progress: ProgressFn, device: Device) -> list[Field]:
        """A GPU that ran out of memory comes back as a device with smaller blocks."""
        pipeline = self._pipeline if device is self._pipeline.device else self._set_up(device, 0)
        if isinstance(pipeline, Pipeline):
            made = [self._made_in_blocks(pipeline, seeds[0], progress)]
        else:
            made = pipeline.run(seeds, progress)
        fields = list(map(self._field, seeds, made))
        if device.is_gpu:
            device.card.wait()
        self._pipeline = pipeline
        return fields

    def _made_in_blocks(self, pipeline: Pipeline, seed: int, progress: ProgressFn) -> Made:
        made, lattice = pipeline.run(seed, self._effects, progress), self._lattice
        if not (self._effects.additions and np.isfinite(made.variance).all()):
            return made
        threads = pipeline.device.threads
        least = self._effects.add_to(made.velocity, seed, lattice.y, lattice.z, threads)
        return replace(made, least_u=least)

    def _field(self, seed: int, made: Made) -> Field:
        case, lattice, whole, least = self.case, self._lattice, made.velocity, made.least_u
        if not np.isfinite(made.variance).all():
            raise InputError("turbulence: the field is not finite; check sigma and its units")
        (rows, columns), velocity, tower = grid_nodes(case.grid, lattice), whole, None
        if rows.start:
            velocity = whole[:, :, rows, columns].copy()
            tower = whole[:, :, rows.start :: -1, lattice.ny // 2].copy()
        delivered = np.zeros(least.shape, bool)
        delivered[rows, columns] = delivered[: rows.start, lattice.ny // 2] = True
        summary = self.summary.realised(seed, made.variance[:, rows, columns], made.repairs)
        return Field(
            velocity=velocity,
            tower=tower,
            grid=case.grid,
            step=case.time.step,
            speed=case.flow.speed,
            periodic=case.time.periodic,
            case=case.model_copy(update={"seed": seed}),
            seed=seed,
            summary=with_reversal(summary, np.where(delivered, least, 0.0), lattice),
        )


def prepare(
    case: Case,
    *,
    device: str = "auto",
    threads: int | None = None,
    factor_memory: int | None = None,
) -> Plan:
    """Set a case up for many seeds, which then share the factors of the coherence matrices.

    Parameters
    ----------
    case : Case
        From ``load_case``.
    device : {"auto", "cpu", "gpu"}, default "auto"
        ``"auto"`` takes the GPU if one works.
    threads : int, optional
        By default, as many as the process has been allocated cores.
    factor_memory : int, optional
        The most bytes of factors to keep between seeds. By default, half of the memory that a
        field leaves free.

    Returns
    -------
    Plan

    Raises
    ------
    InputError
        If the case cannot be made or would not fit in memory, or the device cannot be used.

    Warns
    -----
    InputWarning
        For each of the plan's ``summary.warnings``.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> plan = tidesynth.prepare(case)
    >>> [plan.sample(seed).seed for seed in (1, 2, 3)]
    [1, 2, 3]
    """
    chosen, case = select_device(device, threads), _checked_case(case)
    if factor_memory is None:
        factor_memory = check_memory(case, chosen) // 2
    plan = Plan(case, chosen, factor_memory)
    warn_caller(plan.summary.warnings)
    return plan


def generate(
    case: Case, seed: int | None = None, *, device: str = "auto", threads: int | None = None
) -> Field:
    """Make one field. For many seeds of a case, :func:`prepare` is faster.

    Parameters
    ----------
    case : Case
        From ``load_case``.
    seed : int, optional
        From 0 to 2^63 - 1; by default, the case's. A seed gives the same field, to rounding, on
        any device and number of threads.
    device : {"auto", "cpu", "gpu"}, default "auto"
        ``"auto"`` takes the GPU if one works.
    threads : int, optional
        By default, as many as the process has been allocated cores.

    Returns
    -------
    Field

    Raises
    ------
    InputError
        If the case cannot be made or would not fit in memory, the seed is not valid, or the
        device cannot be used.

    Warns
    -----
    InputWarning
        For each of the field's ``summary.warnings``.

    Examples
    --------
    After ``tidesynth init`` has written ``case.toml``:

    >>> import tidesynth
    >>> case = tidesynth.load_case("case.toml", {"time.duration": 10})
    >>> tidesynth.generate(case, seed=3).u.shape  # time, z, y
    (100, 21, 21)
    """
    field = Plan(_checked_case(case), select_device(device, threads), factor_memory=0).sample(seed)
    assert field.summary is not None
    warn_caller(field.summary.warnings)
    return field


def _checked_case(case: object) -> Case:
    if not isinstance(case, Case):
        raise InputError(f"case: must be a Case, not {type(case).__name__}; use load_case(path)")
    return case


def _checked_seed(seed: object) -> int:
    if (
        isinstance(seed, bool)
        or not isinstance(seed, Integral)
        or not 0 <= int(seed) <= LARGEST_SEED
    ):
        raise InputError(f"seed: must be a whole number from 0 to {LARGEST_SEED}, not {seed!r}")
    return int(seed)
