"""Fitting each candidate flow to a class's beams, and choosing between them on the evidence."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from tidesynth.analysis.whittle import Priors, excess_misfit, fit_whittle
from tidesynth.arrays import Floats
from tidesynth.site.fitting.beams.candidates import (
    Candidate,
    SeparateFlow,
    TensorFlow,
    TwoScaleFlow,
    Values,
)
from tidesynth.site.fitting.beams.layers import Layers
from tidesynth.site.fitting.beams.readings import INSTRUMENT_PRIORS

MANN, TWO_SCALE, SEPARATE = "mann", "two-scale-mann", "separate"
# In Akaike's criterion. The plainer tensor stands unless another model beats it by this.
_CLEAR_MARGIN = 10.0
_FEWEST_GROUPS = 4


@dataclass(frozen=True, kw_only=True, eq=False)
class Fitted:
    flow: Candidate
    values: Values
    covariance: Floats
    """Of the values, in their order: from sampling error, the model's error and the priors."""
    score: float
    misfit: float
    """The share by which it misses the cross-spectra, beyond what sampling explains."""

    def error(self, quantity: Callable[[Values], Floats]) -> Floats:
        """The standard error of anything that follows from the values."""
        free = {
            name: math.sqrt(self.covariance[n, n]) / 10
            for n, name in enumerate(self.values)
            if name in self.flow.priors and self.covariance[n, n] > 0
        }
        middle, places = quantity(self.values), [list(self.values).index(name) for name in free]
        slopes = np.array(
            [
                (quantity({**self.values, name: self.values[name] + nudge}) - middle) / nudge
                for name, nudge in free.items()
            ]
        )
        return np.sqrt((slopes * (self.covariance[np.ix_(places, places)] @ slopes)).sum(axis=0))


@dataclass(frozen=True, eq=False)
class BeamFit:
    layers: Layers
    fits: dict[str, Fitted]

    @property
    def tensor(self) -> str:
        """The better of the two tensors."""
        return self._better(MANN, TWO_SCALE)

    @property
    def chosen(self) -> str:
        return self._better(self.tensor, SEPARATE)

    def plausible(self) -> list[Fitted]:
        """The chosen model, and any other that the record does not rule out."""
        worst = self.fits[self.chosen].score + _CLEAR_MARGIN
        return [fit for fit in self.fits.values() if fit.score < worst]

    def _better(self, usual: str, rival: str) -> str:
        return rival if self.fits[rival].score < self.fits[usual].score - _CLEAR_MARGIN else usual


def fit_beams(layers: Layers, neighbour: BeamFit | None = None) -> BeamFit | None:
    """``None`` if too little is usable, or a channel is dead.

    A ``neighbour``, from another speed, gives each search a start that is nearer its end.
    """
    if not layers.layers or not np.all(np.einsum("kii->ki", layers.data).real > 0):
        return None

    def shape_of(name: str) -> dict[str, float]:
        values = neighbour.fits[name].values if neighbour else {}
        return {key: value for key, value in values.items() if key != "level"}

    try:
        # If the tensors lost there, they need be followed only while they might win here.
        lost = neighbour and neighbour.chosen == SEPARATE
        separate = _fit(layers, SeparateFlow(), shape_of(SEPARATE)) if lost else None
        to_beat = separate.score if separate else np.inf
        plain = _fit(layers, TensorFlow(), shape_of(MANN), to_beat)
        larger = _fit(layers, TwoScaleFlow(), shape_of(TWO_SCALE) or plain.values, to_beat)
        start = shape_of(SEPARATE) or {name: plain.values[name] for name in INSTRUMENT_PRIORS}
        separate = separate or _fit(layers, SeparateFlow(), start, plain.score)
    except np.linalg.LinAlgError:
        return fit_beams(layers) if neighbour else None
    layers.forget()
    return BeamFit(layers, {MANN: plain, TWO_SCALE: larger, SEPARATE: separate})


def _fit(
    layers: Layers,
    flow: Candidate,
    start: Values | None = None,
    to_beat: float = np.inf,
) -> Fitted:
    priors = flow.priors | INSTRUMENT_PRIORS
    guess = {name: prior.mean for name, prior in priors.items()} | dict(start or {})
    priors["level"] = priors["level"]._replace(mean=_rough_level(layers, flow, guess))
    if not start or "level" not in start:
        guess["level"] = priors["level"].mean
    mean, width, low, high = np.array(list(priors.values())).T
    width[np.isin(list(priors), layers.layers[0].idle)] = 0

    def predict(vector: Floats) -> Floats:
        return layers.steadied(layers.predict(flow, dict(zip(priors, vector, strict=True))))

    def slopes(vector: Floats) -> Iterator[Floats]:
        free = [name for name, wide in zip(priors, width, strict=True) if wide]
        return layers.slopes(flow, dict(zip(priors, vector, strict=True)), free)

    data, limits = layers.steadied(layers.data), Priors(mean=mean, width=width, low=low, high=high)
    first = np.array(list(guess.values()))
    fit = fit_whittle(
        predict, slopes, data, layers.counts, limits, first, to_beat, layers.departures
    )
    # The likelihood takes layers to be independent and the sea to be steady; the windows do not.
    shifts = fit.shifts
    groups = len(shifts)
    scatter = (
        shifts.T @ shifts * groups / (groups - 1) if groups >= _FEWEST_GROUPS else fit.covariance
    )
    values = dict(zip(priors, fit.values.tolist(), strict=True))
    misses = layers.predict(flow, values), layers.data, fit.model
    return Fitted(
        flow=flow,
        values=values,
        covariance=fit.covariance + scatter,
        score=fit.score,
        misfit=excess_misfit(*misses, layers.coefficients, layers.counts),
    )


def _rough_level(layers: Layers, flow: Candidate, guess: Values) -> float:
    """The level that matches the spectra where turbulence stands clearest of the noise."""
    silent, unit, measured = (
        np.einsum("kii->k", matrices).real
        for matrices in (
            layers.predict(flow, {**guess, "level": -40}),
            layers.predict(flow, {**guess, "level": 0}),
            layers.data,
        )
    )
    clear = measured / silent >= np.median(measured / silent)
    return float(np.log(np.median((np.maximum(measured - silent, measured / 10) / unit)[clear])))
