"""How many cores this process may use, and threads that keep to that number."""

import functools
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from hcbids.runtime import accelerate, machine

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_VARIABLES = (
    "NUMBA_NUM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def available() -> int:
    """Count the cores that this process can be scheduled on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed() -> int:
    """Count the cores to use: the current limit, or else what SLURM and the cgroups grant."""
    chosen = _limit.get() or _from_environment("NUMBA_NUM_THREADS")
    return chosen or min(available(), _from_environment("SLURM_CPUS_PER_TASK") or available(), *_quotas())


def _from_environment(name: str) -> int | None:
    text = os.environ.get(name, "")
    return max(1, int(text)) if text.isdecimal() else None


@functools.cache
def _quotas() -> list[int]:
    return list(machine.core_limits())


def limit_future_imports(cores: int) -> None:
    """Limit the libraries that are still to be imported.

    BLAS and numba size their thread pools as they load, so a fresh process calls this first.
    """
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(cores)))


@contextmanager
def for_children(cores: int) -> Iterator[None]:
    """Limit the threads of the processes that the block starts."""
    before = {name: os.environ[name] for name in _THREAD_VARIABLES if name in os.environ}
    limit_future_imports(cores)
    try:
        yield
    finally:
        for name in _THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def limited(cores: int) -> Iterator[None]:
    """Keep our threads, and those of BLAS and OpenMP, to this many within the block."""
    token = _limit.set(cores)
    try:
        with libraries_limited(cores):
            yield
    finally:
        _limit.reset(token)


@contextmanager
def libraries_limited(threads: int) -> Iterator[None]:
    """Limit the threads of BLAS and OpenMP alone."""
    with _libraries(len(sys.modules)).limit(limits=threads), accelerate.single_threaded(threads == 1):
        yield


@functools.lru_cache(maxsize=1)
def _libraries(modules: int) -> Any:
    """Find the threaded libraries. That takes milliseconds, and only an import can load another."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@functools.lru_cache(maxsize=1)
def _helpers(count: int, process: int) -> ThreadPoolExecutor:
    """Return a lasting pool of threads, since a new thread is slow to get a core.

    A forked child has another process id, and so makes its own.
    """
    return ThreadPoolExecutor(count)


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map a function that releases the GIL, on this thread and as many others as are allowed."""
    waiting = deque(enumerate(items))
    results: list[Any] = [None] * len(waiting)

    # Accelerate's limit is each thread's own, so the others do not inherit this one's.
    @accelerate.single_threaded(allowed() > 1 and len(waiting) > 1)
    def work() -> None:
        try:
            while True:
                try:
                    place, item = waiting.popleft()
                except IndexError:
                    return
                results[place] = function(item)
        finally:
            waiting.clear()  # after an error or Ctrl-C, the other threads stop too

    others = allowed() - 1
    helping = [_helpers(others, os.getpid()).submit(work) for _ in range(min(others, len(waiting) - 1))]
    work()
    for future in helping:
        if not future.cancel():
            future.result()
    return results
