"""The seeds of a case as one dataset, read only as they are used."""

from collections.abc import Callable
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray
from xarray.backends import BackendArray
from xarray.core import indexing

from tidesynth.batch.ledger import Ledger
from tidesynth.batch.tables import main_file
from tidesynth.case.grid import Clock
from tidesynth.errors import InputError
from tidesynth.io.fields.formats import read_field
from tidesynth.schema.base import suggest
from tidesynth.schema.keys import checked

# Finest first.
_PREFERRED = ("zarr", "hawc2", "bts", "wnd", "bladed")


def open_seeds(folder: str | PathLike[str], case: str | None = None) -> xarray.Dataset:
    """Open the finished seeds of a batch as one dataset, which is read only as it is used.

    Parameters
    ----------
    folder : str or path
        The folder that ``tidesynth batch`` wrote.
    case : str, optional
        A name from the batch's ``summary.csv``. Needed if there is more than one.

    Returns
    -------
    xarray.Dataset
        ``u``, ``v`` and ``w`` in m/s on ``(seed, time, z, y)``. ``seed`` is the number in the
        file's name, and ``phase_seed`` is the seed that made the field.

    Raises
    ------
    InputError
        If the folder has no finished field, ``case`` does not pick one case, or the seeds come
        from different versions of it.

    Examples
    --------
    After ``tidesynth init`` and
    ``tidesynth batch case.toml --seeds 1-2 -o seeds --set time.duration=10``:

    >>> import tidesynth
    >>> tidesynth.open_seeds("seeds").u.shape
    (2, 100, 21, 21)
    """
    folder = Path(folder)
    receipts = Ledger(folder).finished() if folder.is_dir() else []
    names = list(dict.fromkeys(receipt["case"] for receipt in receipts))
    if not names:
        raise InputError(
            f"{folder}: holds no finished batch; give the folder that tidesynth batch wrote"
        )
    if not case and len(names) > 1:
        raise InputError(f"{folder}: holds {len(names)} cases; give one, such as case={names[0]!r}")
    if (case := case or names[0]) not in names:
        raise InputError(
            f"{folder}: case {case!r} is not one of its {len(names)}; {suggest(case, names[:50])}"
        )
    receipts = [receipt for receipt in receipts if receipt["case"] == case]
    if len({receipt["fingerprint"] for receipt in receipts}) > 1:
        raise InputError(
            f"{folder}: the seeds of {case} come from different versions of it; run them all with "
            "--overwrite"
        )

    paths = [folder / str(main_file(receipt, _PREFERRED)) for receipt in receipts]
    kept = slice(None)
    if len({receipt["version"] for receipt in receipts}) > 1:
        # Up to 0.3.0, a record that does not loop had no margin.
        kept = slice(checked(Clock, receipts[0]["resolved"]["time"]).steps)
    read = lru_cache(maxsize=1)(lambda n: read_field(paths[n]).to_xarray().isel(time=kept))
    first = read(0)
    variables = {
        name: xarray.Variable(
            ("seed", *v.dims), indexing.LazilyIndexedArray(_Seeds(read, name, len(paths))), v.attrs
        )
        for name, v in first.data_vars.items()
    }
    seeds = {
        "seed": [receipt["number"] for receipt in receipts],
        "phase_seed": ("seed", [receipt["seed"] for receipt in receipts]),
    }
    attributes = {key: value for key, value in first.attrs.items() if key != "seed"}
    return xarray.Dataset(variables, {**first.coords, **seeds}, attributes)


class _Seeds(BackendArray):
    def __init__(self, read: Callable[[int], xarray.Dataset], name: Any, count: int) -> None:
        self._read, self._name = read, name
        self.shape, self.dtype = (count, *read(0)[name].shape), read(0)[name].dtype

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(
            key, self.shape, indexing.IndexingSupport.BASIC, self._basic
        )

    def _basic(self, key: tuple[Any, ...]) -> Any:
        chosen = np.arange(self.shape[0])[key[0]]
        shape = np.broadcast_to(0, self.shape[1:])[key[1:]].shape
        values = np.empty((chosen.size, *shape), dtype=self.dtype)
        for place, index in enumerate(chosen.flat):
            values[place] = self._read(int(index))[self._name].values[key[1:]]
        return values.reshape(chosen.shape + shape)
