"""Mann's cross-spectra from tables, since a fit asks for them thousands of times.

Lengths are in length scales. They are within about 0.005 of the integrals, as coherence.
"""

from functools import cache

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.models.tensor_integrals import cubic_weights, tensor_plane
from tidesynth.models.tensors import COMPONENTS_OF, ENTRIES, ODD_ENTRIES

_GAMMA_STEP, _K1_STEP = 0.5, 0.45
_LOG_K1 = np.arange(-8.1, 6.5, _K1_STEP)
_LAG_UNIT, _LAG_STEP, _LAG_COUNT = 0.004, 0.17, 58
_QUADRATURE_STEP = 0.18
_SIGNS = np.where(np.outer([False, True], np.isin(ENTRIES, ODD_ENTRIES)), -1, 1).astype(np.float32)
_ENTRY_OF = np.tile(np.arange(len(ENTRIES), dtype=np.int32), 4)


def tensor_cross_spectra(gamma: float, k1: Floats, dy: Floats, dz: Floats) -> Floats:
    """(lag, entry, k1), two-sided in k1. ``gamma`` may be negative, for shear the other way."""
    rows, corners, weights = _around(gamma, k1, dy, dz, np.ones((len(ENTRIES), 1)))
    cross = _mixed(rows.reshape(len(rows), -1), corners, weights).reshape(dy.size, len(ENTRIES), -1)
    cross *= _signs(dy, dz)[..., None]
    cross[dz < 0] = cross[dz < 0].conj()
    return cross


def tensor_readings(
    gamma: float, k1: Floats, dy: Floats, dz: Floats, shares: Floats, gains: Floats
) -> Floats:
    """(lag, k1): their sum with ``shares`` (lag, entry) and ``gains`` (entry, k1), more quickly."""
    rows, corners, weights = _around(gamma, k1, dy, dz, gains)
    places = (len(ENTRIES) * corners).repeat(len(ENTRIES), axis=1) + _ENTRY_OF
    weights = weights.repeat(len(ENTRIES), axis=1) * np.tile(shares * _signs(dy, dz), 4)
    cross = _mixed(rows.reshape(-1, rows.shape[2]), places, weights)
    cross[dz < 0] = cross[dz < 0].conj()
    return cross


def _signs(dy: Floats, dz: Floats) -> Floats:
    """Turning a separation round conjugates; mirroring it in y changes the odd entries' sign."""
    return _SIGNS.take((dy < 0) != (dz < 0), axis=0)


def _mixed(rows: Floats, places: Floats, weights: Floats) -> Floats:
    """For each lag, the weighted sum of the rows at its ``places``, as complex numbers."""
    from scipy.sparse import csr_array

    starts = np.arange(0, places.size + 1, places.shape[1], dtype=np.int32)
    mixing = csr_array((weights.ravel(), places.ravel(), starts), (len(places), len(rows)))
    return (mixing @ rows).view(np.complex64)


def _around(
    gamma: float, k1: Floats, dy: Floats, dz: Floats, gains: Floats
) -> tuple[Floats, Floats, Floats]:
    """Cross-spectra (row, entry, k1) at the tabulated lags that are needed, with real and
    imaginary parts alternating; and the four rows about each lag, with their weights.
    """
    nearest = round(gamma / _GAMMA_STEP)
    offset = float(gamma / _GAMMA_STEP - nearest)
    shares = [offset * (offset - 1) / 2, 1 - offset**2, offset * (offset + 1) / 2]
    tables = [_table((nearest + n) * _GAMMA_STEP) for n in (-1, 0, 1)]

    log_k1 = np.clip(np.log(k1), _LOG_K1[1], _LOG_K1[-3])
    below, part = np.divmod((log_k1 - _LOG_K1[0]) / _K1_STEP + 1e-9, 1)
    along = np.zeros((_LOG_K1.size, k1.size), np.float32)
    along[below.astype(int) + np.arange(-1, 3)[:, None], np.arange(k1.size)] = cubic_weights(part)
    logs = sum(share * table[0] for share, table in zip(shares, tables, strict=True)) @ along
    amplitude = np.exp(logs / 2 - 5 / 6 * np.maximum(np.log(k1) - log_k1, 0))

    used = slice(int(below.min()) - 1, int(below.max()) + 3)
    corners, weights = _corners(np.abs(dy), np.abs(dz))
    wanted = np.zeros(_LAG_COUNT**2, bool)
    wanted[corners] = True
    needed, places = np.flatnonzero(wanted), np.empty(wanted.size, np.int32)
    places[needed] = np.arange(needed.size)
    rows = tables[0][1].take(needed, axis=0).view(np.float32) * shares[0]
    for share, (_, coherence) in zip(shares[1:], tables[1:], strict=True):
        more = coherence.take(needed, axis=0).view(np.float32)
        rows += np.multiply(more, share, out=more)
    rows = rows[..., 2 * used.start : 2 * used.stop]
    between = np.zeros((len(ENTRIES), rows.shape[2], 2 * k1.size), np.float32)
    scale = gains * amplitude[COMPONENTS_OF[0]] * amplitude[COMPONENTS_OF[1]]
    between[:, ::2, ::2] = between[:, 1::2, 1::2] = along[used] * scale[:, None]
    found = np.empty((needed.size, len(ENTRIES), 2 * k1.size), np.float32)
    np.matmul(rows.swapaxes(0, 1), between, out=found.swapaxes(0, 1))
    return found, places.take(corners), weights


def _corners(dy: Floats, dz: Floats) -> tuple[Floats, Floats]:
    """The table's four rows about each lag, and their weights."""
    lags = np.array([dy, dz], np.float32) / _LAG_UNIT
    place = np.minimum(np.log(lags + np.sqrt(1 + lags * lags)) / _LAG_STEP, _LAG_COUNT - 1.001)
    (i, j), (a, b) = place.astype(np.intp), place - np.floor(place)
    corners = (i * _LAG_COUNT + j)[:, None] + np.array([0, 1, _LAG_COUNT, _LAG_COUNT + 1])
    return corners, np.stack([(1 - a) * (1 - b), (1 - a) * b, a * (1 - b), a * b], axis=1)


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
