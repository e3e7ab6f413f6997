"""One GPU: compiling and launching kernels on it, and what passes to and from it."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

OPTIONS = ("--std=c++14",)
NULL = 0
"""For a pointer that a kernel can do without."""
LANES = 32
"""As in common.h."""

_THREADS_A_BLOCK = 128
_REALS = {4: "float", 8: "double"}
_MOST_CONSTANT_BYTES = 1 << 25


@cache
def source_of(file: str, real: str) -> str:
    """With its headers written out, since CuPy's cache would not notice a change in one."""
    from importlib import resources

    kernels = resources.files("tidesynth.kernels")
    parts = "arithmetic.h", "cuda/common.h", f"cuda/{file}.cu"
    texts = (kernels.joinpath(part).read_text(encoding="utf-8") for part in parts)
    return "\n".join([f"typedef {real} real;", *texts])


class Card:
    """The GPU that CUDA numbers ``index``. Work goes to it only while it is the current one."""

    def __init__(self, cupy: Any, index: int) -> None:
        self._cupy, self.index = cupy, index
        self._modules: dict[tuple[str, str], Any] = {}
        self._kernels: dict[tuple[str, str], Any] = {}
        self._own = threading.local()

    def launch(self, name: str, dtype: DTypeLike, threads: int, *arguments: Any) -> None:
        """Run ``"file.kernel"``, with ``real`` being ``dtype``.

        CuPy passes an ``int`` as 64 bits, a ``float`` as a double, and an array as a bare pointer.
        """
        if not threads:
            return
        real = _REALS[np.dtype(dtype).itemsize]
        if (kernel := self._kernels.get((name, real))) is None:
            file, function = name.split(".")
            if (file, real) not in self._modules:
                module = self._cupy.RawModule(code=source_of(file, real), options=OPTIONS)
                self._modules[file, real] = module
            kernel = self._kernels[name, real] = self._modules[file, real].get_function(function)
        assert all(isinstance(each, int | float) or each.flags.c_contiguous for each in arguments)
        kernel((-(-threads // _THREADS_A_BLOCK),), (_THREADS_A_BLOCK,), (threads, *arguments))

    def constant(self, values: Any, dtype: DTypeLike, name: str = "") -> Any:
        """A small array on the card, which goes up only once. It must not be changed.

        A ``name`` saves comparing its values. Each thread has its own copy, because each may have
        a stream of its own.
        """
        array, own = np.ascontiguousarray(values, dtype), vars(self._own)
        if own.get("bytes", np.inf) > _MOST_CONSTANT_BYTES:
            own.update(bytes=0, constants={})
        key = name or (array.dtype, array.shape, array.tobytes())
        if (found := own["constants"].get(key)) is None:
            found = own["constants"][key] = self._cupy.asarray(array)
            own["bytes"] += array.nbytes
        return found

    def pinned(self, array: Any) -> NDArray[Any]:
        """A copy on the host in page-locked memory, which CuPy uses again, and fills faster."""
        memory = self._cupy.cuda.alloc_pinned_memory(array.nbytes)
        return array.get(out=np.frombuffer(memory, array.dtype, array.size).reshape(array.shape))

    @contextmanager
    def own_stream(self) -> Iterator[None]:
        """Make this thread's work go to the card, beside that of other threads."""
        with self._cupy.cuda.Device(self.index):
            if not hasattr(self._own, "stream"):
                self._own.stream = self._cupy.cuda.Stream(non_blocking=True)
            with self._own.stream:
                yield

    def wait(self) -> None:
        """Until this thread's work is done, so that another may use it."""
        self._cupy.cuda.get_current_stream().synchronize()

    def release(self) -> None:
        """Give back what is held but not in use."""
        self._own.bytes, self._own.constants = 0, {}
        self._cupy.fft.config.get_plan_cache().clear()
        self._cupy.get_default_memory_pool().free_all_blocks()
        self._cupy.get_default_pinned_memory_pool().free_all_blocks()
