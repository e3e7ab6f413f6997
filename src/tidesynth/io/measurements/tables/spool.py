"""Samples in any order to blocks in order of time, on disk so that memory stays flat."""

from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from tidesynth.arrays import Floats
from tidesynth.errors import InputError
from tidesynth.io.common.tables import Table
from tidesynth.site.records.record import Block

_WIDTH = 6
_INDEX_STRIDE = 250
_BLOCK_SAMPLES = 20_000
_MOST_HEIGHTS = 500


class RepeatedTime(InputError):
    """Two rows have one time and height, but other values."""


class Spool:
    """Takes rows of time, z, u, v, w and the line number, and sorts them by merging."""

    def __init__(self, table: Table, chunks: Iterable[Floats], path: Path) -> None:
        self._table, self._path, self._sorted = table, path, path.with_suffix(".blocks")
        self.heights, self.filled = np.empty(0), np.zeros(3, dtype=bool)
        self._count = self._block_count = 0
        # Where each sorted run starts, its length, and a thin index of its times.
        self._runs: list[tuple[int, int, Floats]] = []
        with path.open("wb") as file:
            for rows in chunks:
                self.heights = np.union1d(self.heights, rows[:, 1])
                if self.heights.size > _MOST_HEIGHTS:
                    remedy = "round z to the cells' heights"
                    raise table.problem(f"has over {_MOST_HEIGHTS} different heights; {remedy}")
                self.filled |= np.isfinite(rows[:, 2:5]).any(axis=0)
                rows = rows[np.argsort(rows[:, 0], kind="stable")]
                rows.tofile(file)
                index = np.append(rows[::_INDEX_STRIDE, 0], rows[-1, 0])
                self._runs.append((self._count, len(rows), index))
                self._count += len(rows)
        self._write_blocks()

    def blocks(self) -> Iterator[Block]:
        place = 0
        for _ in range(self._block_count):
            # Closed between blocks: a reader may stop, and Windows cannot delete an open file.
            with self._sorted.open("rb") as file:
                file.seek(place)
                block, place = Block(time=np.load(file), velocity=np.load(file)), file.tell()
            yield block

    def step(self) -> float:
        """As ``regular_step``, without holding the whole clock."""
        stride = self._count // self.heights.size // (5 * _BLOCK_SAMPLES) + 1
        some = np.concatenate([each[::stride].copy() for each in self._intervals()])
        if not some.size:
            return np.nan
        limit = 1.6 * np.median(some)
        sums = [(each[each < limit].sum(), np.sum(each < limit)) for each in self._intervals()]
        return float(np.divide(*np.sum(sums, axis=0)))

    def _intervals(self) -> Iterator[Floats]:
        last = np.empty(0)
        for block in self.blocks():
            yield np.diff(np.append(last, block.time))
            last = block.time[-1:]

    def _write_blocks(self) -> None:
        marks = np.sort(np.concatenate([index for _, _, index in self._runs]))
        edges, cells = np.unique(marks[:: _BLOCK_SAMPLES // _INDEX_STRIDE]), 0
        with self._sorted.open("wb") as file:
            for low, high in pairwise([*edges, np.inf]):
                rows = np.concatenate(list(self._between(low, high)))
                time, when = np.unique(rows[:, 0], return_inverse=True)
                if (cells := cells + time.size * self.heights.size) > 20 * self._count:
                    raise self._table.problem(
                        "its heights do not share their times; give every height the same clock"
                    )
                place = np.s_[:, np.searchsorted(self.heights, rows[:, 1]), when]
                velocity = np.full((3, self.heights.size, time.size), np.nan, np.float32)
                velocity[place] = values = rows[:, 2:5].T.astype(np.float32)
                same = np.isclose(velocity[place], values, 0, 0, equal_nan=True).all(axis=0)
                if not same.all():
                    why = (
                        "another row has the same time and height but other values; add a z column "
                        "or name it with --column z=HEADING, or keep the fractions of a second in "
                        "the times"
                    )
                    raise RepeatedTime(str(self._table.problem(why, int(rows[same.argmin(), 5]))))
                np.save(file, time)
                np.save(file, velocity)
                self._block_count += 1

    def _between(self, low: float, high: float) -> Iterator[Floats]:
        for start, length, index in self._runs:
            if index[0] < high and index[-1] >= low:
                before, after = np.searchsorted(index, [low, high])
                first, last = max(before - 1, 0) * _INDEX_STRIDE, min(after * _INDEX_STRIDE, length)
                count, offset = _WIDTH * (last - first), 8 * _WIDTH * (start + first)
                rows = np.fromfile(self._path, count=count, offset=offset).reshape(-1, _WIDTH)
                yield rows[(rows[:, 0] >= low) & (rows[:, 0] < high)]
