"""A strict stand-in for CuPy. It computes with NumPy, and with host builds of our own kernels.

Its arrays refuse to mix with host arrays, with those of another card, or with work that another
stream has not finished. Its Cholesky fails silently as CuPy's does, its fresh memory holds rubbish,
and it runs out of memory. It counts the bytes that pass each way, and the time that a GPU would
take off the host. It records each name and keyword used, so that tests can check them against CuPy.
"""

import threading
import time
import weakref
from collections import Counter
from contextlib import contextmanager
from operator import attrgetter
from types import SimpleNamespace

import numpy as np
from host_builds import HostKernel
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.linalg.lapack import dpotrf


class OutOfMemoryError(MemoryError):
    pass


class Stream:
    def __init__(self, module):
        self._module, self.waits = module, 0

    def __enter__(self):
        self._before, self._module.here.stream = self._module.stream, self

    def __exit__(self, *_):
        self._module.here.stream = self._before

    def synchronize(self):
        self._module.used.add(("cuda.Stream.synchronize", ()))
        self.waits += 1


class StandIn:
    __version__ = "stand-in"

    def __init__(self, memory=1 << 30, cards=1):
        self.memory, self.live = memory, Counter()
        self.used = set()
        self.calls, self.bytes = Counter(), Counter()
        self.launches = Counter()
        """By card and kernel."""
        self.device_seconds = 0.0
        self.here, self._lock = threading.local(), threading.RLock()
        self._default_stream = Stream(self)
        self.empty = self.function("empty", _rubbish)
        self.linalg = SimpleNamespace(
            cholesky=self.function("linalg.cholesky", _silent_cholesky),
            eigh=self.function("linalg.eigh", _flipped_eigh),
        )
        plans = SimpleNamespace(clear=self.function("fft._cache.PlanCache.clear", lambda: None))
        self.fft = SimpleNamespace(
            irfft=self.function("fft.irfft", np.fft.irfft),
            config=self._space("fft.config", get_plan_cache=plans),
        )
        runtime = self._space(
            "cuda.runtime",
            getDeviceCount=cards,
            getDevice=0,
            getDeviceProperties={"name": b"a stand-in"},
            memGetInfo=(memory, memory),
            driverGetVersion=12040,
            runtimeGetVersion=12090,
        )
        self.cuda = SimpleNamespace(
            runtime=runtime,
            Device=self.function("cuda.Device", self._current),
            Stream=self.function("cuda.Stream", lambda non_blocking: Stream(self)),
            get_current_stream=self.function("cuda.get_current_stream", lambda: self.stream),
            alloc_pinned_memory=self.function("cuda.alloc_pinned_memory", _pinned),
        )
        self.RawModule = self.function("RawModule", self._module)
        pool = self._space("cuda.MemoryPool", free_all_blocks=None)
        pinned = self._space("cuda.PinnedMemoryPool", free_all_blocks=None)
        self.get_default_pinned_memory_pool = self.function(
            "get_default_pinned_memory_pool", lambda: pinned
        )
        self.get_default_memory_pool = self.function("get_default_memory_pool", lambda: pool)

    @property
    def card(self):
        return getattr(self.here, "card", 0)

    @property
    def stream(self):
        return getattr(self.here, "stream", self._default_stream)

    @contextmanager
    def _current(self, card):
        before, self.here.card = self.card, card
        try:
            yield
        finally:
            self.here.card = before

    @contextmanager
    def _as_the_device(self):
        start = time.thread_time()
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            with self._lock:
                self.device_seconds += time.thread_time() - start

    def _module(self, code, options):
        def get_function(name):
            self.used.add(("RawModule.get_function", ()))
            with self._as_the_device():
                kernel = HostKernel(code, name)

            def launch(grid, block, arguments):
                with self._lock:
                    self.calls["launch"] += 1
                    self.launches[self.card, name] += 1
                arguments = _unwrap(arguments)
                with self._as_the_device():
                    kernel(grid, block, arguments)

            return launch

        return SimpleNamespace(get_function=get_function)

    def _space(self, prefix, **answers):
        calls = {
            name: self.function(f"{prefix}.{name}", lambda *_, answer=answer: answer)
            for name, answer in answers.items()
        }
        return SimpleNamespace(**calls)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return self.function(name, getattr(np, name))

    def asarray(self, array, dtype=None):
        self.used.add(("asarray", ("dtype",)))
        if isinstance(array, DeviceArray):
            return array if dtype is None else array.astype(dtype, copy=False)
        with self._as_the_device():
            copy = np.array(array, dtype=dtype)
        self._passed("upload", copy)
        return self.wrap(copy)

    def asnumpy(self, array):
        self.used.add(("asnumpy", ()))
        return self.download(array) if isinstance(array, DeviceArray) else array

    def download(self, array, out=None):
        held = _unwrap(array)
        self._passed("download", held)
        self.stream.waits += 1
        with self._as_the_device():
            if out is None:
                return held.copy()
            assert (out.dtype, out.shape, out.flags.c_contiguous) == (held.dtype, held.shape, True)
            out[...] = held
            return out

    def _passed(self, way, array):
        with self._lock:
            self.calls[way] += 1
            self.bytes[way] += array.nbytes

    def function(self, name, implementation):
        def call(*args, **keywords):
            self.used.add((name, tuple(sorted(keywords))))
            self.calls[name] += 1
            keywords = {key: _unwrap(value) for key, value in keywords.items()}
            args = _unwrap(args)
            with self._as_the_device():
                result = implementation(*args, **keywords)
            return self.wrap(result)

        return call

    def wrap(self, result):
        if isinstance(result, tuple):
            return tuple(map(self.wrap, result))
        if not isinstance(result, np.ndarray | np.generic):
            return result
        owner = result = np.asarray(result)
        while isinstance(owner.base, np.ndarray):
            owner = owner.base
        if id(owner) not in _ORIGINS:
            _ORIGINS[id(owner)] = self.card, self.stream, self.stream.waits
            weakref.finalize(owner, self._free, id(owner), owner.nbytes)
            with self._lock:
                self.live[self.card] += owner.nbytes
            if self.live[self.card] > self.memory:
                raise OutOfMemoryError("the stand-in is out of memory")
        return DeviceArray(self, result, _ORIGINS[id(owner)])

    def _free(self, identity, count):
        with self._lock:
            self.live[_ORIGINS.pop(identity)[0]] -= count


# For each allocation: its card, its stream, and how often that had been waited for.
_ORIGINS = {}


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, module, held, origin):
        self.module, self.held, self.origin = module, held, origin

    # These are asked for so often that the general way would swamp the host's time.
    shape, dtype, size, flags = (
        property(attrgetter(f"held.{name}")) for name in ("shape", "dtype", "size", "flags")
    )

    def get(self, out):
        self.module.used.add(("ndarray.get", ("out",)))
        return self.module.download(self, out)

    def __array__(self, *args, **keywords):
        raise TypeError("implicit conversion of a device array to a host array")

    def __bool__(self):
        raise TypeError("a truth test would synchronise the device unannounced")

    def __array_ufunc__(self, ufunc, method, *inputs, **keywords):
        assert method == "__call__"
        return self.module.function(ufunc.__name__, ufunc)(*inputs, **keywords)

    def __array_function__(self, function, types, args, keywords):
        return getattr(self.module, function.__name__)(*args, **keywords)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(self.held, name)
        if callable(member):
            return self.module.function(f"ndarray.{name}", member)
        self.module.used.add((f"ndarray.{name}", ()))
        return self.module.wrap(member)

    def __len__(self):
        return len(self.held)

    def __getitem__(self, index):
        return self.module.wrap(self.held[_unwrap(index)])

    def __setitem__(self, index, value):
        with self.module._as_the_device():
            self.held[_unwrap(index)] = _unwrap(value)


def _unwrap(value):
    if type(value) in (int, float, slice):
        return value
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrap, value))
    if not isinstance(value, DeviceArray):
        return value
    card, stream, waits = value.origin
    if card != value.module.card:
        raise RuntimeError("an array was used while another card was current")
    if stream is not value.module.stream and stream.waits == waits:
        raise RuntimeError("an array was used before the stream that makes it had finished")
    return value.held


def _rubbish(shape, dtype=float):
    """NaN, in floats."""
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 255
    return array


def _pinned(count):
    """CuPy rounds the size up."""
    return bytearray(count + 512)


def _silent_cholesky(stack):
    """LAPACK's own half-finished factor where a matrix has none, and no error."""
    factors = np.empty_like(stack)
    for index in np.ndindex(stack.shape[:-2]):
        factors[index] = dpotrf(stack[index], lower=1, clean=1)[0]
    return factors


def _flipped_eigh(stack):
    """Another library may choose other signs for its eigenvectors."""
    values, vectors = np.linalg.eigh(stack)
    return values, vectors * (-1) ** np.arange(stack.shape[-1])
