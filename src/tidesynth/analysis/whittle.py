"""Fitting a model to matrices of cross-spectra by Whittle's likelihood, with normal priors."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from tidesynth.arrays import Floats

Predict = Callable[[Floats], Floats]
"""From parameters to Hermitian matrices (matrix, n, n)."""
Slopes = Callable[[Floats], Iterable[Floats]]
"""Their derivatives (matrix, free parameter, n, n), a run of matrices at a time."""

_MOST_STEPS = 25
_SETTLED, _NEAR = 0.3, 10
# No search gains this many times what its next step promises, nor matters from this far behind.
_HOPELESS, _FAR = 10, 100
# Of each prior's width: the longest step of the search.
_STRIDE = 1.5


@dataclass(frozen=True, kw_only=True, eq=False)
class Priors:
    mean: Floats
    width: Floats
    """Zero holds a parameter at its mean."""
    low: Floats
    high: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class WhittleFit:
    values: Floats
    covariance: Floats
    model: Floats
    score: float
    """Akaike's criterion, counting each parameter as far as the data decide it."""
    shifts: Floats
    """(change, parameter): how the values would move with each small change in the data."""


def fit_whittle(
    predict: Predict,
    slopes: Slopes,
    data: Floats,
    counts: Floats,
    priors: Priors,
    start: Floats,
    to_beat: float = np.inf,
    changes: Iterable[Floats] = (),
) -> WhittleFit:
    """By Fisher's scoring. ``counts`` are the Fourier coefficients that each matrix is worth.

    It stops early if the score is too far from ``to_beat`` ever to get there. The covariance
    then counts the last step as a standard error, since there may be as far still to go.

    Raises ``LinAlgError`` unless the model is positive definite at the start.
    """
    free = np.flatnonzero(priors.width)
    precision = priors.width[free] ** -2.0

    def deviance(values: Floats) -> tuple[float, Floats, Floats, Floats]:
        """And the model, the matrices that whiten it, and the whitened data."""
        whiten = _whitening(model := predict(values))
        white = _whitened(data, whiten)
        misses = np.einsum("mii->m", white).real
        misses = misses - 2 * np.log(np.einsum("mii->mi", whiten).real).sum(axis=1)
        prior = precision @ (values - priors.mean)[free] ** 2
        return 2 * counts @ misses + prior, model, whiten, white

    values, gain, unfinished = start.copy(), 0.0, np.zeros(start.size)
    best, model, whiten, white = deviance(values)
    for _ in range(_MOST_STEPS):
        gradients, their_whitening = _white_slopes(slopes(values), whiten), whiten
        information = np.tensordot(counts, gradients @ gradients.swapaxes(1, 2), 1)
        pull = _along(gradients, white - np.eye(white.shape[1]), counts)
        pull -= precision * (values - priors.mean)[free]
        curvature = information + np.diag(precision)

        if not np.isfinite(curvature).all():
            raise np.linalg.LinAlgError("the model is not finite")

        held = np.where(
            pull > 0, values[free] >= priors.high[free], values[free] <= priors.low[free]
        )
        step = np.zeros(values.size)
        step[free[~held]] = np.linalg.solve(curvature[np.ix_(~held, ~held)], pull[~held])
        gain, before = float(step[free] @ pull), gain
        if gain < _SETTLED:
            break
        # Gains fall by a steady ratio near the end, so the last slopes need not be worked out.
        settled = gain**2 < _SETTLED * before
        hopeless = best - _HOPELESS * gain > to_beat + _FAR
        unfinished = step.copy() if hopeless else unfinished
        step /= max(1, np.max(np.abs(step[free]) / priors.width[free]) / _STRIDE)
        for share in 0.4 ** np.arange(5):
            trial = np.clip(values + share * step, priors.low, priors.high)
            with suppress(np.linalg.LinAlgError):
                if (found := deviance(trial))[0] < best:
                    settled |= best - found[0] < _SETTLED * share
                    values, (best, model, whiten, white) = trial, found
                    break
        else:
            break
        if hopeless or (settled and gain < _NEAR):
            break

    covariance = np.zeros((values.size, values.size))
    covariance[np.ix_(free, free)] = inverse = np.linalg.inv(curvature)
    pulls = [_along(gradients, _whitened(change, their_whitening), counts) for change in changes]
    return WhittleFit(
        values=values,
        covariance=covariance + np.outer(unfinished, unfinished),
        model=model,
        score=float(best + 2 * np.trace(inverse @ information)),
        shifts=np.reshape(pulls, (-1, free.size)) @ covariance[free],
    )


def _whitening(matrices: Floats) -> Floats:
    """The inverses of their Cholesky factors, a row at a time: a general inverse is slower."""
    factors = np.linalg.cholesky(matrices)
    inverse, pivots = np.zeros_like(factors), 1 / np.einsum("mii->mi", factors).real
    factors *= -pivots[..., None]
    for row in range(factors.shape[1]):
        inverse[:, row, :row] = (factors[:, row, None, :row] @ inverse[:, :row, :row])[:, 0]
        inverse[:, row, row] = pivots[:, row]
    return inverse


def _whitened(matrices: Floats, whiten: Floats) -> Floats:
    return whiten @ matrices @ whiten.conj().swapaxes(1, 2)


def _white_slopes(runs: Iterable[Floats], whiten: Floats) -> Floats:
    """(matrix, parameter, n * n), packed. They only steer the search, so float32 is enough."""
    parts, left = [], whiten.astype(np.complex64)
    for run in runs:
        own, left = left[: len(run)], left[len(run) :]
        half = run.reshape(len(run), -1, run.shape[-1]) @ own.conj().swapaxes(1, 2)
        parts.append(_packed(own[:, None] @ half.reshape(run.shape)))
    return np.concatenate(parts)


def _packed(hermitian: Floats) -> Floats:
    """Real vectors with the matrices' inner products, as one part is even and the other odd."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)


def _along(gradients: Floats, white: Floats, counts: Floats) -> Floats:
    return counts @ (gradients @ _packed(white).astype(np.float32)[..., None])[..., 0]


def excess_misfit(
    model: Floats, data: Floats, scale: Floats, coefficients: Floats, weights: Floats
) -> float:
    """The root mean square share of ``scale`` by which the model misses, beyond sampling error."""
    whiten = _whitening(scale)
    misses, spread = (_whitened(part, whiten) for part in (data - model, model))
    by_chance = np.trace(spread, axis1=1, axis2=2).real ** 2 / coefficients
    excess = ((np.abs(misses) ** 2).sum(axis=(1, 2)) - by_chance) / model.shape[1]
    return float(np.sqrt(max(np.average(excess, weights=weights**2), 0)))
