"""Runs jobs in this process, in local worker processes or on a Dask cluster, through one function."""

import atexit
import gc
import logging
import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from hcbids.errors import ExitCode, HcbidsError, HcbidsWarning
from hcbids.runtime import cores

# Starting worker processes costs a few seconds.
WORTH_PROCESSES_SECONDS = 8

Job = tuple[Any, ...]
Results = Iterator[tuple[int, Any]]
Runner = Callable[[Callable[..., Any], Sequence[Job]], Results]

_cluster: ContextVar[Runner | None] = ContextVar("cluster", default=None)


@dataclass(frozen=True)
class WorkerDied:
    """The stand-in for the result of a job whose process was killed."""

    message: str = "Its worker process was killed, most often for lack of memory. Ask for more, or lower --nprocs."


@contextmanager
def sending_to(cluster: Runner) -> Iterator[None]:
    """Have `run_jobs` hand its jobs to this runner within the block."""
    token = _cluster.set(cluster)
    try:
        yield
    finally:
        _cluster.reset(token)


def in_this_process() -> AbstractContextManager[None]:
    """Keep the jobs of a block from starting other processes."""
    return sending_to(lambda function, jobs: enumerate(function(*job) for job in jobs))


def run_jobs(function: Callable[..., Any], jobs: Sequence[Job], nprocs: int, in_process: bool = False) -> Results:
    """Yield each job's place and result as it ends. Processes times their threads stay within `nprocs`."""
    processes = min(nprocs, len(jobs))
    if cluster := _cluster.get():
        yield from cluster(function, jobs)
    elif in_process or processes <= 1:
        for place, job in enumerate(jobs):
            yield place, run_limited(nprocs, function, *job)
    else:
        yield from _in_processes(function, jobs, processes, nprocs // processes)


def in_order(function: Callable[..., Any], jobs: Sequence[Job]) -> Iterator[Any]:
    """Yield the results of jobs that each use all of a process's threads: here in turn, or on the cluster."""
    early, due = {}, 0
    for place, result in run_jobs(function, jobs, cores.allowed(), in_process=True):
        if isinstance(result, WorkerDied):
            raise HcbidsError(f"A part of the analysis failed. {result.message}", ExitCode.FAILURE)
        early[place] = result
        while due in early:
            yield early.pop(due)
            due += 1


def run_limited(threads: int, function: Callable[..., Any], *job: Any) -> Any:
    """Call a function with at most this many threads."""
    with cores.limited(threads):
        return function(*job)


def _in_processes(function: Callable[..., Any], jobs: Sequence[Job], processes: int, threads: int) -> Results:
    # A pool for each process: when one is killed, only its own job is lost.
    def new_pool() -> ProcessPoolExecutor:
        return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _start_worker)

    waiting = list(enumerate(jobs))[::-1]
    idle = [new_pool() for _ in range(processes)]
    running: dict[Future[Any], tuple[int, ProcessPoolExecutor]] = {}
    try:
        with cores.for_children(threads):
            while waiting or running:
                while waiting and idle:
                    (place, job), pool = waiting.pop(), idle.pop()
                    running[pool.submit(run_limited, threads, function, *job)] = place, pool
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    place, pool = running.pop(future)
                    died = isinstance(future.exception(), BrokenProcessPool)
                    idle.append(new_pool() if died else pool)
                    yield place, WorkerDied() if died else future.result()
    finally:
        if running:
            for child in multiprocessing.active_children():
                child.terminate()
        for pool in [*idle, *(pool for _, pool in running.values())]:
            pool.shutdown(cancel_futures=True)


def collect_seldom() -> None:
    """Make garbage collection rare, in a process of our own.

    Importing and drawing make many objects and few cycles, and none matters at exit.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _start_worker() -> None:
    collect_seldom()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent stops its workers
    warnings.simplefilter("ignore", HcbidsWarning)  # jobs return theirs; the parent has shown the rest
    logging.getLogger().addHandler(logging.NullHandler())
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
