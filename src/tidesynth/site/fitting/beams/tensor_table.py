"""Mann's cross-spectra from tables, since a fit asks for them thousands of times.

Lengths are in length scales. They are within about 0.005 of the integrals, as coherence.
"""

from functools import cache
from typing import Any

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.models.tensor_integrals import cubic_weights, tensor_plane
from tidesynth.models.tensors import COMPONENTS_OF, ENTRIES, ODD_ENTRIES

_GAMMA_STEP, _K1_STEP = 0.5, 0.45
_LOG_K1 = np.arange(-8.1, 6.5, _K1_STEP)
_LAG_UNIT, _LAG_STEP, _LAG_COUNT = 0.004, 0.17, 58
_QUADRATURE_STEP = 0.18
_ODD = [ENTRIES.index(entry) for entry in ODD_ENTRIES]


def tensor_cross_spectra(
    gamma: float, k1: Floats, dy: Floats, dz: Floats, level: float = 1.0
) -> Floats:
    """(lag, entry, k1), two-sided in k1. ``gamma`` may be negative, for shear the other way."""
    from scipy.sparse import csr_array

    nearest = round(gamma / _GAMMA_STEP)
    offset = float(gamma / _GAMMA_STEP - nearest)
    shares = [offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2]
    tables = [_table((nearest + n) * _GAMMA_STEP) for n in (-1, 0, 1)]

    log_k1 = np.clip(np.log(k1), _LOG_K1[1], _LOG_K1[-3])
    below, part = np.divmod((log_k1 - _LOG_K1[0]) / _K1_STEP + 1e-9, 1)
    along = np.zeros((_LOG_K1.size, k1.size), np.float32)
    for n, weight in enumerate(cubic_weights(part), -1):
        along[below.astype(int) + n, np.arange(k1.size)] = weight
    logs = sum(share * table[0] for share, table in zip(shares, tables, strict=True)) @ along
    amplitude = np.exp(logs / 2 - 5 / 6 * np.maximum(np.log(k1) - log_k1, 0))

    used = slice(int(below.min()) - 1, int(below.max()) + 3)
    corners, weights = _corners(np.abs(dy), np.abs(dz))
    wanted = np.zeros(_LAG_COUNT**2, bool)
    wanted[corners] = True
    needed, columns = np.flatnonzero(wanted), np.cumsum(wanted, dtype=np.int32)[corners] - 1
    rows: Any = sum(
        share * table[1][needed, :, used].view(np.float32)
        for share, table in zip(shares, tables, strict=True)
    )
    # Real and imaginary parts alternate, along the knots and along k1.
    between = np.zeros((len(ENTRIES), rows.shape[2], 2 * k1.size), np.float32)
    scale = level * amplitude[COMPONENTS_OF[0]] * amplitude[COMPONENTS_OF[1]]
    between[:, ::2, ::2] = between[:, 1::2, 1::2] = along[used] * scale[:, None]
    at_corners = np.empty((needed.size, len(ENTRIES), 2 * k1.size), np.float32)
    np.matmul(rows.swapaxes(0, 1), between, out=at_corners.swapaxes(0, 1))
    starts = np.arange(0, corners.size + 1, 4, dtype=np.int32)
    blend = csr_array((weights.T.ravel(), columns.T.ravel(), starts), (dy.size, needed.size))
    cross = (blend @ at_corners.reshape(needed.size, -1)).view(np.complex64)
    cross = cross.reshape(dy.size, len(ENTRIES), -1)
    # Turning a separation round conjugates; mirroring it in y changes the odd entries' sign.
    cross[dz < 0] = cross[dz < 0].conj()
    mirrored = np.flatnonzero((dy < 0) != (dz < 0))
    for entry in _ODD:
        cross[mirrored, entry] = -cross[mirrored, entry]
    return cross


def _corners(dy: Floats, dz: Floats) -> tuple[Floats, Floats]:
    """The table's four rows about each lag, and their weights."""
    sides = []
    for lag in (dy, dz):
        place = np.minimum(np.arcsinh(lag / _LAG_UNIT) / _LAG_STEP, _LAG_COUNT - 1.001)
        below = place.astype(np.intp)
        sides.append([(below, 1 - (place - below)), (below + 1, place - below)])
    corners = [(i * _LAG_COUNT + j, a * b) for i, a in sides[0] for j, b in sides[1]]
    return np.array([row for row, _ in corners]), np.array([share for _, share in corners], "f4")


@cache
def _table(gamma: float) -> tuple[Floats, Floats]:
    """Log spectra (component, k1), and coherence (dy and dz, entry, k1)."""
    lags = _LAG_UNIT * np.sinh(np.arange(_LAG_COUNT) * _LAG_STEP)
    coherence = np.empty((lags.size**2, len(ENTRIES), _LOG_K1.size), np.complex64)
    spectra = np.empty((3, _LOG_K1.size))
    for index, k1 in enumerate(np.exp(_LOG_K1)):
        plane = tensor_plane(k1, gamma, step=_QUADRATURE_STEP)
        spectra[:, index] = plane.spectra
        cross = plane.cross(range(len(ENTRIES)), lags, lags).reshape(len(ENTRIES), -1).T
        coherence[..., index] = cross / np.sqrt(plane.spectra[COMPONENTS_OF].prod(axis=0))
    return np.log(spectra), coherence
