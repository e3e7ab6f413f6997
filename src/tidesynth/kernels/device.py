"""Where arrays live and how work is spread. The only module that imports CuPy."""

import ctypes
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from threadpoolctl import ThreadpoolController

from tidesynth.kernels import compiled
from tidesynth.kernels.cuda.card import NULL, Card

Array: TypeAlias = Any
"""A NumPy or CuPy array, whichever the device holds."""

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Small enough to stay near the cache, large enough to hide Python's overhead.
_CPU_BLOCK_BYTES = 8 << 20
# A block's temporaries, FFT plans and a resident field share what is free.
_GPU_BLOCK_SHARE = 8
# A block also passes through pinned host memory, which counts against a job's limit.
_LARGEST_GPU_BLOCK = 1 << 29
# Each retry cuts blocks to a quarter.
_MOST_RETRIES = 5
# cuFFT, cuBLAS, cuSOLVER and the runtime allocate outside CuPy's pool, and fail in their own ways.
_OUT_OF_MEMORY = (
    "OutOfMemoryError",
    "ALLOC_FAILED",
    "MemoryAllocation",
    "OUT_OF_MEMORY",
    "CUFFT_INTERNAL_ERROR",
)

_DRIVERS = ("libcuda.so.1", "nvcuda.dll")

# Finding the loaded libraries takes milliseconds, so do it once.
_thread_pools = cache(ThreadpoolController)


class DeviceError(Exception):
    """The device that was asked for cannot be used."""


@dataclass(frozen=True, kw_only=True)
class Device:
    """An array namespace with the limits that work on it must keep to."""

    xp: Any = np
    threads: int = 1
    block_bytes: int = _CPU_BLOCK_BYTES
    """The working memory that one block of work should aim for."""
    resident_bytes: int = 0
    """GPU memory that may stay occupied between blocks."""
    description: str = "cpu"
    compiled: bool = True
    """Whether the CPU may use the compiled loops, if they were built."""
    gpu: Card | None = None
    why_no_gpu: str = ""
    """Where one was looked for in vain."""

    @property
    def is_gpu(self) -> bool:
        return self.xp is not np

    @property
    def card(self) -> Card:
        assert self.gpu is not None
        return self.gpu

    def has_loops(self, dtype: DTypeLike) -> bool:
        """Whether compiled loops do the work on arrays of this type."""
        wanted = self.compiled and not self.is_gpu and np.dtype(dtype) == np.float32
        return wanted and compiled.library() is not None

    def put(self, array: Array, dtype: DTypeLike | None = None) -> Array:
        """The array on this device; no copy if it is already there."""
        return self.xp.asarray(array, dtype=dtype)

    def constant(self, array: NDArray[Any]) -> Array:
        """As :meth:`put`, for a small array that is often asked for and never changed."""
        return self.card.constant(array, array.dtype) if self.gpu else self.put(array)

    def get(self, array: Array) -> NDArray[Any]:
        """The array on the host; no copy if it is already there."""
        if isinstance(array, np.ndarray) or not self.is_gpu:
            return array
        if array.flags.c_contiguous or array.ndim < 2 or not array[0].flags.c_contiguous:
            return self.xp.asnumpy(array)
        # CuPy would first gather the pieces in a copy, for which the GPU may have no room.
        whole = np.empty(array.shape, array.dtype)
        for index, part in enumerate(whole):
            array[index].get(out=part)
        return whole

    def store(self, target: Array, index: Any, block: Array) -> None:
        """``target[index] = block`` for a block on this device and a target on either side."""
        target[index] = self.get(block) if isinstance(target, np.ndarray) else block

    def blocks(self, count: int, item_bytes: int) -> list[slice]:
        """Cut ``count`` items, each needing ``item_bytes`` of working memory, into blocks."""
        size = max(1, self.block_bytes // max(1, item_bytes))
        return [slice(start, min(start + size, count)) for start in range(0, count, size)]

    def retrying(self, work: Callable[["Device"], _Result]) -> _Result:
        """``work(device)``, begun again with smaller blocks whenever the GPU's memory runs out.

        Blocks are sized to the memory that was free at first, which another program may take.
        """
        device = self
        for _ in range(_MOST_RETRIES + 1):
            try:
                return work(device)
            except Exception as error:
                if not (signs := self._lack_of_memory(error)):
                    raise
            # Only now has the error let go of the arrays in its traceback.
            self.card.release()
            device = replace(device, block_bytes=device.block_bytes // 4, resident_bytes=0)
        raise MemoryError(f"on the GPU, {signs}")

    def where_held(self, work: Callable[..., _Result], *arrays: Array) -> _Result:
        """``work(device, *arrays)`` on the side that holds them; on the host if the GPU is full."""
        if self.is_gpu and not all(isinstance(array, np.ndarray) for array in arrays):
            try:
                return work(self, *map(self.put, arrays))
            except Exception as error:
                if not self._lack_of_memory(error):
                    raise
            self.card.release()
        return work(self.host, *map(self.get, arrays))

    @property
    def host(self) -> "Device":
        return Device(threads=self.threads, compiled=self.compiled) if self.is_gpu else self

    def _lack_of_memory(self, error: Exception) -> str:
        """What the error says, if it is the GPU's lack of memory."""
        signs = f"{type(error).__name__}: {error}"
        return signs * (self.is_gpu and any(sign in signs for sign in _OUT_OF_MEMORY))

    def map(self, work: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
        """Results in order, made by this device's threads with BLAS held to one thread each.

        Threads run only a little ahead of the consumer, so results do not pile up in memory.
        """
        with _thread_pools().limit(limits=1, user_api="blas"):
            if self.threads == 1 or self.is_gpu:
                yield from map(work, items)
                return
            pool = ThreadPoolExecutor(self.threads)
            try:
                running = []
                for item in items:
                    running.append(pool.submit(work, item))
                    if len(running) > 4 * self.threads:
                        yield running.pop(0).result()
                while running:
                    yield running.pop(0).result()
            finally:
                pool.shutdown(cancel_futures=True)


def open_device(choice: str, threads: int) -> Device:
    """The CPU, the GPU, or for ``"auto"`` the GPU if it works and else the CPU."""
    if choice not in ("auto", "cpu", "gpu"):
        raise DeviceError(f"{choice!r} is not a device; use auto, cpu or gpu")
    description, why = f"cpu, {threads} thread{'s' * (threads > 1)}", ""
    if choice != "cpu":
        try:
            return _open_gpu(threads)
        except DeviceError as error:
            if choice == "gpu":
                raise DeviceError(
                    f"no usable GPU: {error}. It needs an NVIDIA card and driver, the CUDA "
                    "toolkit, and the cuda12 or cuda13 extra; otherwise use --device cpu"
                ) from None
            description, why = f"{description} (no GPU found)", str(error)
    return Device(threads=threads, description=description, why_no_gpu=why)


def every_gpu(first: Device) -> list[Device]:
    """That one, and each other that this process may use and that works."""
    found = [first]
    for index in range(first.xp.cuda.runtime.getDeviceCount()):
        if index != first.card.index:
            with suppress(DeviceError):
                found.append(_open_gpu(first.threads, index))
    return found


def cuda_versions(device: Device) -> str:
    runtime = device.xp.cuda.runtime
    numbers = {"driver": runtime.driverGetVersion(), "runtime": runtime.runtimeGetVersion()}
    return ", ".join(f"{name} {n // 1000}.{n % 1000 // 10}" for name, n in numbers.items())


def _has_driver() -> bool:
    for name in _DRIVERS:
        with suppress(OSError):
            return bool(ctypes.CDLL(name))
    return False


def _open_gpu(threads: int, index: int | None = None) -> Device:
    """By default, the current one."""
    # Importing CuPy takes a third of a second.
    if "cupy" not in sys.modules and not _has_driver():
        raise DeviceError("there is no NVIDIA driver")
    try:
        cupy = import_module("cupy")
        runtime = cupy.cuda.runtime
        if runtime.getDeviceCount() == 0:
            raise RuntimeError("CUDA sees no device")
        card = Card(cupy, runtime.getDevice() if index is None else index)
        with cupy.cuda.Device(card.index):
            # cuFFT, cuSOLVER, cuBLAS and the compiler load on first use; a count proves none.
            probe = cupy.linalg.cholesky(cupy.ones((2, 1, 1)))
            cupy.asnumpy(cupy.fft.irfft(probe @ probe + 0j, n=2))
            cupy.asnumpy((cupy.ones((2, 256)) > 0).all(axis=1))  # long reductions compile CUB
            card.launch("phases.leaps", np.float32, 1, NULL, 0, 1, cupy.empty(4, np.uint64))
            card.wait()
            card.release()
            free = runtime.memGetInfo()[0]
        name = runtime.getDeviceProperties(card.index)["name"].decode()
    except Exception as error:  # a broken CUDA install can raise nearly anything
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise DeviceError("CuPy is not installed") from None
        lines = [line.strip() for line in str(error).splitlines() if line.strip("= ")]
        raise DeviceError(lines[0] if lines else type(error).__name__) from None
    return Device(
        xp=cupy,
        gpu=card,
        threads=threads,
        block_bytes=min(free // _GPU_BLOCK_SHARE, _LARGEST_GPU_BLOCK),
        resident_bytes=free // 4,
        description=f"gpu, {name}, CuPy {cupy.__version__}, {free / 1e9:.1f} GB free",
    )
