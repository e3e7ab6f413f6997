"""A strict stand-in for CuPy, computing with NumPy. It proves nothing about CUDA itself.

Its arrays refuse to mix with host arrays, its Cholesky fails silently as CuPy's does, it runs out
of memory, and it records each name and keyword used so that tests can check them against CuPy.
"""

import weakref
from collections import Counter
from types import SimpleNamespace

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy.linalg.lapack import dpotrf


class OutOfMemoryError(MemoryError):
    pass


class StandIn:
    __version__ = "stand-in"

    def __init__(self, memory=1 << 30):
        self.memory, self.live = memory, 0
        self.used = set()
        self.calls = Counter()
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
            getDeviceCount=1,
            getDevice=0,
            getDeviceProperties={"name": b"a stand-in"},
            memGetInfo=(memory, memory),
            driverGetVersion=12040,
            runtimeGetVersion=12090,
        )
        self.cuda = SimpleNamespace(runtime=runtime)
        pool = self._space("cuda.MemoryPool", free_all_blocks=None)
        pinned = self._space("cuda.PinnedMemoryPool", free_all_blocks=None)
        self.get_default_pinned_memory_pool = self.function(
            "get_default_pinned_memory_pool", lambda: pinned
        )
        self.get_default_memory_pool = self.function("get_default_memory_pool", lambda: pool)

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
        self.calls["upload"] += 1
        return self.wrap(np.array(array, dtype=dtype))

    def asnumpy(self, array):
        self.used.add(("asnumpy", ()))
        if not isinstance(array, DeviceArray):
            return array
        self.calls["download"] += 1
        return array.held.copy()

    def function(self, name, implementation):
        def call(*args, **keywords):
            self.used.add((name, tuple(sorted(keywords))))
            self.calls[name] += 1
            keywords = {key: _unwrap(value) for key, value in keywords.items()}
            with np.errstate(all="ignore"):
                return self.wrap(implementation(*_unwrap(args), **keywords))

        return call

    def wrap(self, result):
        if isinstance(result, tuple):
            return tuple(map(self.wrap, result))
        if not isinstance(result, np.ndarray | np.generic):
            return result
        result = np.asarray(result)
        if result.base is None:
            self.live += result.nbytes
            weakref.finalize(result, self._free, result.nbytes)
            if self.live > self.memory:
                raise OutOfMemoryError("the stand-in is out of memory")
        return DeviceArray(self, result)

    def _free(self, count):
        self.live -= count


class DeviceArray(NDArrayOperatorsMixin):
    def __init__(self, module, held):
        self.module, self.held = module, held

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
        self.held[_unwrap(index)] = _unwrap(value)


def _unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("a host array was mixed with device arrays")
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrap, value))
    return value.held if isinstance(value, DeviceArray) else value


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
