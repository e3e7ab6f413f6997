"""Reaching a Dask cluster, for any command that spreads its work."""

import logging
import signal
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from importlib import import_module
from typing import Any, TypeVar

from tidesynth.errors import InputError

_Result = TypeVar("_Result")

_CONNECT_SECONDS = 10


def dask_module(name: str) -> Any:
    interrupt = signal.getsignal(signal.SIGINT)
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            "a cluster needs Dask; install the dask extra: pip install '.[dask]' in the "
            "checkout, or pip install distributed dask-jobqueue"
        ) from None
    finally:
        # Importing dask_jobqueue makes Ctrl-C exit with status 0, as if the batch were done.
        if signal.getsignal(signal.SIGINT) is not interrupt:
            signal.signal(signal.SIGINT, interrupt)


def connect(scheduler: Any) -> Any:
    """A client of the cluster at this address."""
    kind = dask_module("distributed").Client
    try:
        client = kind(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TimeoutError) as error:
        raise InputError(
            f"--scheduler: cannot connect to {scheduler}: {error}; check that it is running"
        ) from None
    if isinstance(scheduler, str) and not client.nthreads():
        logging.getLogger(__name__).warning("Waiting for workers: %s has none yet", scheduler)
    return client


def in_order(client: Any, tasks: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """Their results. Workers run only a little ahead, so results do not pile up in memory."""
    running: deque[Any] = deque()
    ahead = max(8, 2 * sum(client.nthreads().values()))
    for number, task in enumerate(tasks):
        running.append(client.submit(task, pure=False, priority=-number))
        if len(running) > ahead:
            yield running.popleft().result()
    while running:
        yield running.popleft().result()
