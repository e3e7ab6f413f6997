"""Large arrays whose memory is used again. Fresh pages cost as much to get as to fill."""

import math
import weakref
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

# Below, the allocator recycles well enough; above, an idle array would be too much to hold.
_SMALLEST, _LARGEST = 1 << 17, 1 << 27
_MOST_SIZES, _MOST_OF_A_SIZE, _MOST_BYTES_OF_A_SIZE = 8, 2, 1 << 25

_idle: dict[int, deque[NDArray[np.uint8]]] = {}


def recycled(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """As ``numpy.empty``. The memory is offered again once the array and its views are gone."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    if size not in _idle and len(_idle) >= _MOST_SIZES:
        _idle.clear()
    idle = _idle.setdefault(
        size, deque(maxlen=max(_MOST_OF_A_SIZE, min(_MOST_BYTES_OF_A_SIZE // size, 16)))
    )
    try:
        memory = idle.pop()
    except IndexError:
        memory = np.empty(size, np.uint8)
    # Through a memoryview, so that views keep this array alive and not just the memory.
    array = np.frombuffer(memory.data, dtype)
    weakref.finalize(array, idle.append, memory)
    return array.reshape(shape)
