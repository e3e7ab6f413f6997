"""Fits to band-averaged spectra. Bands are the last axis; ``shapes`` count their coefficients."""

from dataclasses import dataclass

import numpy as np

from tidesynth.arrays import Floats

_ITERATIONS = 8
# The likelihood is smooth, so a family is first searched at members this far apart.
_COARSE = 4
_TINY = 1e-30


def fit_noise(spectrum: Floats, inertial: Floats, shapes: Floats) -> tuple[Floats, Floats]:
    """The white floor in ``spectrum = level * inertial + floor``, and its standard error.

    Averaging the tail instead would count the turbulence still there as noise (Filipot et al.).
    Neither term may be negative.
    """
    inertial = np.broadcast_to(inertial / inertial.max(axis=-1, keepdims=True), spectrum.shape)
    model = np.broadcast_to(spectrum.mean(axis=-1, keepdims=True), spectrum.shape)
    for _ in range(_ITERATIONS):
        weights = shapes / np.maximum(model, 1e-15) ** 2
        s0, s1, s2 = ((weights * inertial**power).sum(axis=-1) for power in range(3))
        t0, t1 = ((weights * spectrum * inertial**power).sum(axis=-1) for power in range(2))
        determinant = np.maximum(s0 * s2 - s1**2, _TINY)
        floor = np.clip((s2 * t0 - s1 * t1) / determinant, 0, t0 / s0)
        level = (t1 - floor * s1) / s2
        model = level[..., None] * inertial + floor[..., None]
    return floor, np.sqrt(s2 / determinant)


@dataclass(frozen=True)
class FamilyFit:
    """For each series, the best of a family of shapes."""

    position: Floats
    """The best member's index, refined between members."""
    position_error: Floats
    model: Floats
    """(series, band)."""
    deviance: Floats
    """Twice the negative log likelihood, less a constant."""

    def value(self, members: Floats) -> Floats:
        """A parameter that is spaced evenly in its logarithm."""
        return np.exp(np.interp(self.position, np.arange(members.size), np.log(members)))


def fit_family(spectrum: Floats, family: Floats, scatter: Floats, shapes: Floats) -> FamilyFit:
    """Fit ``amplitude * family[series, member]`` to ``spectrum[series]`` by Whittle's likelihood.

    A band's standard error is (model + scatter) / sqrt(shape), ``scatter`` being what noise and
    other beams add. Weights come from the model, since weights from the data would favour low
    values. The spectrum may be negative where noise has been taken out.
    """
    data, extra, counts = np.broadcast_arrays(spectrum, scatter, shapes)
    series, count = np.arange(len(spectrum)), family.shape[1]

    def tried(members: Floats) -> tuple[Floats, Floats, Floats]:
        amplitude = _amplitudes(data, members, extra + 1e-15, counts)
        models = amplitude[..., None] * members
        expected = models + (extra[:, None] + 1e-15)
        deviance = np.log(expected) @ counts[..., None]
        deviance += (1 / expected) @ (counts * (data + extra))[..., None]
        return models, expected, 2 * deviance[..., 0]

    coarse = np.append(np.arange(0, count - 1, _COARSE), count - 1)
    width = min(2 * _COARSE + 1, count)
    first = np.clip(coarse[tried(family[:, coarse])[2].argmin(axis=1)] - _COARSE, 0, count - width)
    models, expected, deviance = tried(family[series[:, None], first[:, None] + np.arange(width)])

    best = deviance.argmin(axis=1)
    middle = np.clip(best, 1, deviance.shape[1] - 2)
    before, at, after = (deviance[series, middle + shift] for shift in (-1, 0, 1))
    curvature = np.maximum(before - 2 * at + after, 1e-12)
    inside = best == middle
    model = models[series, best]
    # A model that fits badly deserves wider errors.
    misfit = (counts * ((spectrum - model) / expected[series, best]) ** 2).mean(axis=-1)
    return FamilyFit(
        position=first + best + inside * (before - after) / (2 * curvature),
        position_error=np.where(inside, np.sqrt(2 / curvature * np.maximum(misfit, 1)), np.inf),
        model=model,
        deviance=deviance[series, best],
    )


def _amplitudes(data: Floats, family: Floats, extra: Floats, counts: Floats) -> Floats:
    """(series, member): weighted means of data / family, with weights from the last mean."""
    inverse = np.divide(1, family.transpose(2, 0, 1), order="C")  # bands first, for quick sums
    least = 1e-6 * np.abs(data).mean(axis=-1)[:, None] * np.abs(inverse).min(axis=0) + _TINY
    amplitude = np.maximum(data.sum(axis=-1)[:, None] / np.einsum("smb->sm", family), least)
    # In units that keep float32 in range. Its rounding reaches the likelihood only squared.
    offsets = inverse * extra.T[..., None]
    unit = amplitude + np.abs(offsets).min(axis=0)
    inverse /= unit
    offsets, terms = (offsets / unit).astype(np.float32), np.empty((2, *inverse.shape), np.float32)
    terms[0], terms[1] = inverse * (counts * data).T[..., None], counts.T[..., None]
    scaled, lowest = (amplitude / unit).astype(np.float32), (least / unit).astype(np.float32)
    for _ in range(_ITERATIONS):
        weights = offsets + scaled
        np.square(np.divide(1, weights, out=weights), out=weights)
        weighted, total = np.einsum("bsm,tbsm->tsm", weights, terms)
        scaled = np.maximum(weighted / total, lowest)
    return np.maximum(scaled * unit, least)
