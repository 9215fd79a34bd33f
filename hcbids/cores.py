"""How many cores this process may use, and threads that keep to that number."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_limit: ContextVar[int | None] = ContextVar("cores", default=None)


def available() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def allowed() -> int:
    from_environment = os.environ.get("NUMBA_NUM_THREADS", "")
    return _limit.get() or (max(1, int(from_environment)) if from_environment.isdigit() else available())


def limit_future_imports(cores: int) -> None:
    """BLAS and numba size their thread pools as they load, so a fresh process calls this first."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(cores)))


@contextmanager
def for_children(cores: int) -> Iterator[None]:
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
    from threadpoolctl import threadpool_limits

    token = _limit.set(cores)
    try:
        with threadpool_limits(cores):
            yield
    finally:
        _limit.reset(token)


def map_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """Map a function that releases the GIL. No thread outlives the call, so a later fork is safe."""
    work = list(items)
    threads = min(allowed(), len(work))
    if threads <= 1:
        return [function(item) for item in work]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, work))
