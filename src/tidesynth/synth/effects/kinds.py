"""The kinds of effect. Each says what it does to the statistics, for validation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.kernels.device import Device
from tidesynth.kernels.layouts import Lattice
from tidesynth.target.target import Target


@dataclass(frozen=True, eq=False)
class Modulation(ABC):
    """A smooth random factor g on all three components, whose mean square is one."""

    target: Target

    @abstractmethod
    def factor(self, lattice: Lattice, seed: int) -> Callable[[slice, slice], Floats]:
        """A function that gives g (z, y, time) for some rows and columns."""

    @abstractmethod
    def flatness(self) -> float:
        """The mean of g^4, which multiplies the kurtosis."""

    @abstractmethod
    def correlation(self, seconds: Floats | float, metres: Floats | float) -> Floats:
        """The mean product of g at two times and places, which multiplies the covariance."""

    @abstractmethod
    def level_scatter(self) -> float:
        """The relative variance that g adds to the level of one seed's spectrum."""


@dataclass(frozen=True, eq=False)
class Gain(ABC):
    """A steady factor, of one or more, on the turbulence. Validation divides it out."""

    target: Target

    @abstractmethod
    def at(self, y: Floats, z: Floats) -> Floats:
        """The factor at each point."""

    @abstractmethod
    def name(self) -> str:
        """For messages, after "the"."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Feature:
    """A part of an addition that is alike in every seed, so that validation can look for it.

    It is a pattern times a series, in m/s. That need only be near the truth: an error here makes
    a check less sharp, but raises no false alarm.
    """

    name: str
    """For messages, after "the"."""
    pattern: Callable[[Floats, Floats], Floats]
    """At points y and z."""
    series: Floats | None = None
    """At each step of the record, unless it is steady."""
    component: int = 0
    """In axes along the mean flow."""


@dataclass(frozen=True, eq=False)
class Addition(ABC):
    """A velocity that follows from the case and the seed, so validation can take it out."""

    needs_seed: ClassVar[bool] = True

    target: Target

    @abstractmethod
    def velocity(self, seed: int) -> Callable[[Floats, Floats], Floats]:
        """A function that gives (component, point, time) along the grid's axes, from y and z.

        It has the case's ``record_steps``, or one step if it is steady.
        """

    @abstractmethod
    def name(self) -> str:
        """A plural noun for messages, such as "waves"."""

    def notes(self) -> list[str]:
        """For the summary."""
        return []

    def warnings(self) -> Iterable[str]:
        """For the summary."""
        return ()

    def features(self) -> Iterable[Feature]:
        return ()


class Effects:
    """A case's effects, which are independent of each other."""

    def __init__(self, effects: Sequence[Modulation | Gain | Addition]) -> None:
        self.modulations = [each for each in effects if isinstance(each, Modulation)]
        self.additions = [each for each in effects if isinstance(each, Addition)]
        self.gains = [each for each in effects if isinstance(each, Gain)]
        self.flatness = math.prod(each.flatness() for each in self.modulations)
        self.level_scatter = sum(each.level_scatter() for each in self.modulations)

    @cached_property
    def features(self) -> list[Feature]:
        return [feature for each in self.additions for feature in each.features()]

    @property
    def timed_features(self) -> list[Feature]:
        return [feature for feature in self.features if feature.series is not None]

    def correlation(self, seconds: Floats | float, metres: Floats | float) -> Floats:
        return np.asarray(math.prod(m.correlation(seconds, metres) for m in self.modulations))

    def gain(self, y: Floats, z: Floats) -> Floats:
        """(z, y), from the axes of a grid."""
        points = [axis.ravel() for axis in np.meshgrid(y, z)]
        factors = (each.at(*points) for each in self.gains)
        return math.prod(factors, start=np.ones(points[0].size)).reshape(z.size, y.size)

    def add_to(
        self, velocity: Floats, seed: int, y: Floats, z: Floats, threads: int, sign: int = 1
    ) -> Floats:
        """Add to (component, time, z, y) in place, or with a ``sign`` of -1 take out.

        Returns the least u (z, y), which is found while each row is at hand.
        """
        additions, steps = [each.velocity(seed) for each in self.additions], velocity.shape[1]
        change = np.add if sign > 0 else np.subtract

        def add(row: int) -> Floats:
            part = velocity[:, :, row]
            for addition in additions:
                change(part, addition(y, 0 * y + z[row]).transpose(0, 2, 1)[:, :steps], out=part)
            return part[0].min(axis=0)

        return np.array(list(Device(threads=threads).map(add, range(z.size))))
