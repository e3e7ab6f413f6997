"""What does not depend on the seed is kept on the GPU, as far as there is room."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, TypeVar

_Piece = TypeVar("_Piece")


class Keeper:
    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._kept: dict[Hashable, list[Any]] = {}

    def pieces(self, key: Hashable, make: Callable[[], Iterable[_Piece]]) -> Iterator[_Piece]:
        """Those kept under the key, or new ones, kept if all their ``nbytes`` fit."""
        if key in self._kept:
            yield from self._kept[key]
            return
        keeping: list[Any] = []
        size = 0
        for piece in make():
            keeping.append(piece)
            size += keeping[-1].nbytes
            if size > self._memory:
                keeping.clear()
            yield piece
        if size <= self._memory:
            self._kept[key], self._memory = keeping, self._memory - size

    def forget(self) -> None:
        """Let go of everything, and keep nothing more."""
        self._kept, self._memory = {}, -1
