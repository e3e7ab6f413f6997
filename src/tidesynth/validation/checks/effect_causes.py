"""Likely causes of failed checks that lie in the effects: a feature's size, time or place."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.synth.effects.kinds import Feature
from tidesynth.validation.checks.check import Check
from tidesynth.validation.checks.comparison import Comparison
from tidesynth.validation.checks.events import Search
from tidesynth.validation.checks.means import POINT_MEANS, point_misses

# The shares of a miss that an explanation may leave: to be the whole of it, and to be worth saying.
_WHOLE, _MOST = 0.05, 0.35
_NOTHING = 0.03
_STRETCHES = [2 ** (n / 4) for n in range(-8, 9)]


def effect_causes(
    source: Comparison, checks: Sequence[Check], found: Sequence[Search]
) -> Iterator[str]:
    failed = {check.quantity: check for check in checks if not check.passed}
    if abs(source.statistics.survey.speed / source.target.case.flow.speed - 1) > 1e-3:
        return  # another speed moves every effect
    strains = [failed[name].strain for name in ("event size", "event delay") if name in failed]
    odd = [search for n, search in enumerate(found) if any(each[n] > 1 for each in strains)]
    yield from (_timed_cause(search, len(found)) for search in odd)
    if POINT_MEANS in failed:
        yield from _mean_causes(source, found, [search.feature.name for search in odd])
    if any(quantity.startswith("sigma") for quantity in failed):
        yield from _gain_causes(source)


def _timed_cause(search: Search, count: int) -> str:
    seeds, name = search.source.statistics.seeds, search.feature.name
    match, room = search.best_match(), search.room(search.size, seeds, count)
    other = max(map(search.best_match, _STRETCHES), key=lambda each: each.strength)
    if other.strength**2 > match.strength**2 + 1:
        match = other
    if match.strength < 1:
        size = 1 + search.size.taps @ np.diff(search.pooled)
        if abs(size) < room:
            return f"the {name} is not found: it is missing, or weaker, or elsewhere"
        match = replace(match, size=size, delay=0.0, stretch=1.0)
    said = [f"lasts about {match.stretch:.2g} times as long"] * (match.stretch != 1)
    if abs(match.delay * match.size) > match.stretch * search.room(search.delay, seeds, count):
        when = "late" if match.delay > 0 else "early"
        said.append(f"comes about {abs(match.delay):.3g} s {when}")
    if abs(match.size - 1) > match.stretch * room:
        said.append(f"is about {match.size:.2g} times its size")
    return f"the {name} {' and '.join(said) or 'has another shape or timing'}"


def _mean_causes(source: Comparison, found: Sequence[Search], named: list[str]) -> Iterator[str]:
    """Try other sizes, of one feature and then of all, and then another place."""
    grid, misses = source.statistics.survey.grid, point_misses(source).reshape(3, -1)
    y, z = (axis.ravel() for axis in np.meshgrid(grid.y, grid.z))
    steps, whole = source.statistics.survey.estimator.steps, np.linalg.norm(misses)
    steady = [each for each in source.theories[0].effects.features if each.series is None]

    def fit(features: Sequence[Feature], dy: float = 0, dz: float = 0) -> tuple[float, Floats]:
        """The share of the miss that is left, and each feature's size."""
        wanted, moved = np.zeros((2, len(features), *misses.shape))
        for n, each in enumerate(features):
            level = 1 if each.series is None else each.series[:steps].mean()
            wanted[n, each.component] = level * each.pattern(y, z)
            moved[n, each.component] = level * each.pattern(y - dy, z - dz)
        held, basis = (misses + wanted.sum(axis=0)).ravel(), moved.reshape(len(features), -1).T
        sizes = np.linalg.lstsq(basis, held)[0]
        return float(np.linalg.norm(held - basis @ sizes) / whole), sizes

    timed = [search.feature for search in found]
    groups = [[each] for each in steady] + [[f for f in timed if f.name in named]]
    groups += [[each] for each in timed if not named] + [steady + timed]
    for group in filter(None, groups):
        left, sizes = fit(group)
        if left < _WHOLE:
            for each, size in zip(group, sizes, strict=True):
                if abs(size - 1) > _NOTHING / 3 and (each.series is None or not named):
                    alike = ", by the record's mean" * (each.series is not None)
                    yield f"the {each.name} {_sized(size)}{alike}"
            return
    places = [(*_best_place(source, partial(fit, [each])), each) for each in steady]
    if places and (best := min(places, key=lambda place: place[0]))[0] < _MOST:
        _, dy, dz, size, each = best
        said = [_sized(size)] * bool(abs(size - 1) > _NOTHING)
        if np.hypot(dy / grid.dy, dz / grid.dz) > _NOTHING:
            said.append(f"lies about {dy:+z.1f} m in y and {dz:+z.1f} m in z from its place")
        yield f"the {each.name} {' and '.join(said) or 'has another shape'}"
    elif steady:
        worst = np.abs(misses).max(axis=0).argmax()
        yield (
            f"the mean flow is out by up to {np.abs(misses).max():.3g} m/s, at y = {y[worst]:.4g}, "
            f"z = {z[worst]:.4g} m; check the {' and the '.join(each.name for each in steady)}"
        )


def _best_place(
    source: Comparison, fit: Callable[[float, float], tuple[float, Floats]]
) -> tuple[float, float, float, float]:
    """What is left of the miss, the shifts in y and z, and the size."""
    from scipy import optimize

    grid, shares = source.statistics.survey.grid, np.linspace(-1, 1, 8)
    trials = product(shares * grid.width, shares * grid.height)
    start = min(trials, key=lambda shift: fit(*shift)[0])
    dy, dz = optimize.minimize(lambda shift: fit(*shift)[0], start, method="Nelder-Mead").x
    left, (size,) = fit(dy, dz)
    return left, dy, dz, size


def _gain_causes(source: Comparison) -> Iterator[str]:
    """Fit each point's variance as a level for all, and a share of what the gains add."""
    theory, grid = source.theories[0], source.statistics.survey.grid
    wanted = theory.variances.sum(axis=1)
    squares = theory.effects.gain(grid.y, grid.z)[wanted > 0] ** 2
    if not squares.size or np.ptp(squares) < 0.1:
        return
    found = source.statistics.means["point_variance"][0][wanted > 0] / wanted[wanted > 0, None]
    basis = np.array([1 / squares.ravel(), 1 - 1 / squares.ravel()]).T
    level, share = np.linalg.lstsq(basis, found.ravel())[0]
    if abs(share - level) > 0.3 * level > 0 and abs(share - 1) > abs(level - 1):
        names = " and the ".join(each.name() for each in theory.effects.gains)
        yield f"the {names} has about {max(share, 0):.1f} times its variance"


def _sized(size: float) -> str:
    return "is missing" if abs(size) < _NOTHING else f"is about {size:.2f} times its size"
