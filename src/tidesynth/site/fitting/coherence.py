"""Vertical coherence: what cells of finite size see of a model, and fitting one to that."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tidesynth import models
from tidesynth.analysis.least_squares import least_squares
from tidesynth.arrays import Floats
from tidesynth.site.description import Choice
from tidesynth.site.fitting.profiles import rounded

# Two points taken at random from cells differ by a triangular distribution of offsets.
_OFFSETS = (np.arange(16) + 0.5) / 8 - 1
_SHARES = (1 - np.abs(_OFFSETS)) / (1 - np.abs(_OFFSETS)).sum()
_LARGEST_ERROR = 0.35
_FEWEST_POINTS = 6
# For each model: its parameters, their starting values and their limits.
_FAMILIES = {
    "iec": {"decay": (8.0, 0.05, 200.0), "length_scale": (30.0, 0.1, 1e4)},
    "general": {"decay": (8.0, 0.05, 200.0)},
    "von-karman": {"length_z": (5.0, 0.05, 500.0)},
}


def coherence_keys(name: str, parameters: dict[str, float], component: str) -> dict[str, object]:
    """A fitted model as a case gives it. Lateral coherence follows from isotropy."""
    keys: dict[str, object] = {key: parameters[key] for key in _FAMILIES[name]}
    if name == "von-karman":
        keys["length_y"] = parameters["length_z"] * {"u": 1, "v": 2, "w": 0.5}[component]
    return {"model": name, **keys}


def build(name: str, parameters: dict[str, float], component: str) -> models.Coherence:
    kinds = {"iec": models.IECCoherence, "general": models.GeneralCoherence}
    kind: Callable[..., models.Coherence] = kinds.get(name, models.VonKarmanCoherence)
    return kind(**coherence_keys(name, parameters, component))


def between_cells(
    model: models.Coherence,
    component: str,
    frequency: Floats,
    apart: Floats,
    speed: Floats,
    size: float,
    slant: tuple[float, float] = (0.0, 0.0),
) -> Floats:
    """The cross-spectrum of two cell means over a point's spectrum, as (pair, frequency).

    ``slant`` is how far the beam runs along and across the flow for each metre of height.
    """
    offsets, shares = (_OFFSETS * size, _SHARES) if size else (np.zeros(1), np.ones(1))
    if size and not apart.any():  # the offsets either way are then alike
        offsets, shares = offsets[offsets > 0], 2 * shares[offsets > 0]
    dz, speed = np.abs(apart[:, None, None] + offsets), speed[:, None, None]
    pair = models.PointPair(component=component, dy=slant[1] * dz, dz=dz, z=1 + 0 * dz, speed=speed)
    root = model.root(frequency[:, None], pair)
    if slant[0]:
        root = root * np.cos(2 * np.pi * frequency[:, None] * slant[0] * offsets / speed)
    return root @ shares


@dataclass(frozen=True, kw_only=True, eq=False)
class PairSet:
    """Pairs of cells the same number apart. Arrays are (pair, band) or (pair)."""

    cross: Floats
    power: Floats
    """With noise removed. Both are divided by the fitted spectrum."""
    variance: Floats
    """Of ``cross`` when coherence is low."""
    apart: Floats
    speed: Floats
    z: Floats

    def subset(self, keep: Floats) -> "PairSet":
        return replace(self, **{key: value[keep] for key, value in vars(self).items()})


@dataclass(frozen=True, eq=False)
class CoherenceFit:
    choice: Choice
    model: models.Coherence
    apart: Floats
    measured: Floats
    """(separation, band), NaN where noise hides it."""
    fitted: Floats


class _ModelFit(NamedTuple):
    parameters: dict[str, float]
    errors: dict[str, float]
    score: float
    """Akaike's."""
    measured: Floats
    fitted: Floats


def fit_coherence(
    sets: list[PairSet], component: str, frequency: Floats, size: float, by_layer: bool
) -> CoherenceFit | None:
    """The best model, or ``None`` if the data do not fix a decay."""
    sets = [each for each in sets if each.apart.size]
    fits = {n: fit for n in _FAMILIES if (fit := _fit(n, sets, component, frequency, size))}
    iec = fits.get("iec")
    if iec is None or not iec.errors["decay"] < _LARGEST_ERROR * iec.parameters["decay"]:
        return None
    name, *rivals = sorted(fits, key=lambda name: fits[name].score)
    best = fits[name]
    # The decay is what people compare, so it is given whichever model is best, and by layer.
    parameters = {"decay": iec.parameters["decay"]} | best.parameters
    errors = {"decay": iec.errors["decay"]} | best.errors
    edges = np.quantile(np.concatenate([each.z for each in sets]), [0, 1 / 3, 2 / 3, 1])
    for layer, low, high in zip(("lower", "middle", "upper"), edges, edges[1:], strict=False):
        inside = [each.subset((each.z >= low) & (each.z <= high)) for each in sets]
        inside = [each for each in inside if each.z.size]
        if (
            by_layer
            and len(set(edges)) == 4
            and (fit := _fit("iec", inside, component, frequency, size))
        ):
            parameters[f"decay_{layer}"] = fit.parameters["decay"]
            errors[f"decay_{layer}"] = fit.errors["decay"]
    margins = rounded({rival: fits[rival].score - best.score for rival in rivals})
    choice = Choice(
        model=name, parameters=rounded(parameters), errors=rounded(errors), runners_up=margins
    )
    apart = np.array([each.apart.mean() for each in sets])
    model = build(name, parameters, component)
    return CoherenceFit(choice, model, apart, best.measured, best.fitted)


def _fit(
    name: str, sets: list[PairSet], component: str, frequency: Floats, size: float
) -> _ModelFit | None:
    if not sets:
        return None
    power = np.array([each.power.mean(axis=0) for each in sets])
    # Neighbouring pairs share their eddies, so about one in four is news.
    spread = np.sqrt([each.variance.mean(axis=0) / max(1, each.z.size / 4) for each in sets])
    usable = (spread < 0.5) & (power > 0.1)
    if usable.sum() < _FEWEST_POINTS:
        return None
    cross = np.array([each.cross.mean(axis=0) for each in sets])
    measured = cross / np.where(usable, power, np.nan)
    thinned = [each.subset(np.arange(0, each.z.size, max(1, each.z.size // 3))) for each in sets]
    apart = np.concatenate([each.apart for each in thinned])
    speed = np.concatenate([each.speed for each in thinned])
    sizes = np.array([each.z.size for each in thinned])
    means = np.diag(1 / sizes).repeat(sizes, axis=1)

    def predict(logs: Floats) -> Floats:
        model = build(name, dict(zip(_FAMILIES[name], np.exp(logs), strict=True)), component)
        seen = between_cells(model, component, frequency, apart, speed, size)
        return means @ (seen / between_cells(model, component, frequency, 0 * apart, speed, size))

    # No model is expected to be better than 0.02.
    error = np.hypot(spread * np.clip(1 - np.nan_to_num(measured) ** 2, 0.3, 1), 0.02)
    start, low, high = np.log(list(_FAMILIES[name].values())).T

    def misfit(logs: Floats) -> Floats:
        return ((predict(logs) - measured) / error)[usable]

    logs, misses, jacobian = least_squares(misfit, start, low, high)
    # The separations see the same eddies too.
    information = jacobian.T @ jacobian / len(sets) + 1e-2 * np.eye(start.size)
    relative = np.sqrt(np.diag(np.linalg.inv(information)) * max(1, np.mean(misses**2)))
    parameters = dict(zip(_FAMILIES[name], np.exp(logs), strict=True))
    errors = dict(zip(parameters, np.exp(logs) * relative, strict=True))
    score = misses @ misses / len(sets) + 2 * start.size
    return _ModelFit(parameters, errors, score, measured, predict(logs))
