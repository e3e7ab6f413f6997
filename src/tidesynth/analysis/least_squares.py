"""Bounded least squares in a parameter or two, where SciPy's set-up costs more than the search."""

from collections.abc import Callable

import numpy as np

from tidesynth.arrays import Floats

_MOST_STEPS = 50
_NUDGE, _LONGEST_STEP = 1e-6, 1.5
# Of the sum of squares: a step that promises less is not worth taking.
_SETTLED = 2e-5


def least_squares(
    misfit: Callable[[Floats], Floats], start: Floats, low: Floats, high: Floats
) -> tuple[Floats, Floats, Floats]:
    """The best values, their misfits and the Jacobian, by Levenberg and Marquardt's method.

    The parameters should be of like scale, such as logarithms.
    """
    values, misses, damping = start, misfit(start), 1e-4
    for _ in range(_MOST_STEPS):
        nudged = [misfit(values + nudge) for nudge in _NUDGE * np.eye(values.size)]
        jacobian = (np.array(nudged) - misses).T / _NUDGE
        pull, squares = -misses @ jacobian, misses @ misses
        free = np.where(pull > 0, values < high, values > low)
        curvature, pull = jacobian.T @ jacobian * np.outer(free, free), pull * free
        ridge = (np.trace(curvature) + 1e-30) * np.eye(values.size)
        while True:
            step = np.linalg.solve(curvature + damping * ridge, pull)
            if not step @ pull > _SETTLED * squares + 1e-20:
                return values, misses, jacobian
            trial = np.clip(values + step / max(1, np.abs(step).max() / _LONGEST_STEP), low, high)
            found = misfit(trial)
            if found @ found < squares:
                break
            damping = max(10 * damping, 1e-3)
        values, misses, damping = trial, found, max(damping / 10, 1e-9)
    return values, misses, jacobian
