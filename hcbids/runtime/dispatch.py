"""Hands jobs to the workers of a Dask cluster, one at a time.

Dask gives a worker a task for each thread, and a backlog, and blames them all when it dies. So each job is restricted
to a worker that has no other, and the rest wait here. Placeholders show an adaptive cluster how much is waiting.
"""

import asyncio
import logging
import math
import pickle
import time
import warnings
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import dask.config
import distributed

from hcbids.errors import ExitCode, HcbidsError, counted
from hcbids.runtime.workers import Job, Results, WorkerDied

log = logging.getLogger(__name__)

_BYTES_IN_FLIGHT = 500e6
_MOST_PLACEHOLDERS = 1000
_POLL_SECONDS = 0.2
_REMINDER_SECONDS = 600
# Ends the keys of our tasks, so that commands which share a cluster keep off each other's workers.
_OURS = "-hcbids"
_NO_WORKER_HAS = {"hcbids-placeholder": 1}
_KILLED = WorkerDied("Every Dask worker that ran it died, most often for lack of memory. Give the workers more.")


@dataclass(frozen=True)
class _Sent:
    """A job on a worker."""

    place: int
    size: int
    task: Any
    outcome: Future[tuple[Any, BaseException | None]]


class WorkerCannotRun(Exception):
    """A worker failed outside the job, whose own faults come back as values."""


class Dispatch:
    """One list of jobs on its way through a cluster, whose workers call `run` on each pickled function and job."""

    def __init__(
        self, client: Any, address: str, run: Callable[[bytes], Any], function: Callable[..., Any], jobs: Sequence[Job]
    ) -> None:
        self._client = client
        self._address = address
        self._run = run
        self._function = function
        self._jobs = jobs
        self._waiting = deque(range(len(jobs)))
        self._sent: dict[str, _Sent] = {}
        self._deaths = Counter[int]()
        self._placeholders: list[Any] = []
        self._reminded = -math.inf

    def results(self) -> Results:
        """Yield each job's place and result as it ends."""
        while self._waiting or self._sent:
            try:
                ended = self._step()
            except (OSError, distributed.CancelledError):
                raise self._gone() from None
            except Exception:
                if self._client.status == "running":
                    raise
                raise self._gone() from None
            yield from ended
            if not self._sent:
                time.sleep(_POLL_SECONDS if self._waiting else 0)
            else:
                wait([sent.outcome for sent in self._sent.values()], _POLL_SECONDS, FIRST_COMPLETED)

    def _step(self) -> list[tuple[int, Any]]:
        """Collect what has ended, take back what cannot end, and give each free worker a job."""
        # Before the look at the workers, so that it shows those of the ended jobs as free.
        ended = [self._collect(worker) for worker, sent in list(self._sent.items()) if sent.outcome.done()]
        # Some releases of Dask cut `scheduler_info` short.
        workers = self._client.sync(self._client.scheduler.identity)["workers"]
        for worker, sent in list(self._sent.items()):
            if sent.outcome.done():
                continue
            if worker not in workers:
                ended += self._take_back(worker, self._died_with(worker, sent.task.key))
            elif workers[worker]["status"] == "paused" and self._held_up(sent.task):
                ended += self._take_back(worker, died=False)
        running = [worker for worker, facts in workers.items() if facts["status"] == "running"]
        self._send([worker for worker in running if worker not in self._sent])
        self._mind_the_wait(stalled=bool(self._waiting) and not (running or self._sent))
        self._show_demand()
        return ended

    def _collect(self, worker: str) -> tuple[int, Any]:
        sent = self._sent.pop(worker)
        result, fault = sent.outcome.result()
        sent.task.release()
        if isinstance(fault, distributed.KilledWorker):  # a worker that restarts at one address
            return sent.place, _KILLED
        if isinstance(fault, distributed.CancelledError | OSError):
            raise self._gone()
        if fault:
            raise WorkerCannotRun(str(fault))
        return sent.place, result

    def _died_with(self, worker: str, key: str) -> bool:
        """Say whether a worker that has left was not retired, and took this task or its result with it."""
        return any(
            key in [*event["processing-tasks"], *event["lost-computed-tasks"]] and not event["expected"]
            for _, event in self._client.get_events(worker)
            if event.get("action") == "remove-worker"
        )

    def _held_up(self, task: Any) -> bool:
        """Say whether a task has yet to start. A paused worker ends what it has begun, and begins nothing."""
        with suppress(OSError, KeyError):
            return not self._client.call_stack(keys=[task.key]) and not task.done()
        return False

    def _take_back(self, worker: str, died: bool) -> list[tuple[int, Any]]:
        sent = self._sent.pop(worker)
        sent.task.cancel()
        if died:
            log.warning("The Dask worker %s died during a job.", worker)
            self._deaths[sent.place] += 1
        if self._deaths[sent.place] > dask.config.get("distributed.scheduler.allowed-failures"):
            return [(sent.place, _KILLED)]
        # Last, so that the others are done before it can kill the remaining workers.
        self._waiting.append(sent.place)
        return []

    def _send(self, workers: list[str]) -> None:
        if not (workers and self._waiting):
            return
        processing = self._client.processing()
        size = sum(sent.size for sent in self._sent.values())
        for worker in workers:
            if not self._waiting or size >= _BYTES_IN_FLIGHT:
                return
            if any(str(key).endswith(_OURS) for key in processing.get(worker, ())):
                continue
            place = self._waiting.popleft()
            # Jobs travel as bytes, so that the scheduler needs no plugins.
            pickled = pickle.dumps((self._function, self._jobs[place]))
            with warnings.catch_warnings(action="ignore"):  # of a large graph
                task = self._client.submit(self._run, pickled, key=self._new_key(), workers=[worker])
            # On the client's loop: to fetch a result whose worker has just died would block this thread for ever.
            outcome = asyncio.run_coroutine_threadsafe(self._fetch(task), self._client.loop.asyncio_loop)
            self._sent[worker] = _Sent(place, len(pickled), task, outcome)
            size += len(pickled)

    async def _fetch(self, task: Any) -> tuple[Any, BaseException | None]:
        try:
            return await self._client.gather(task, asynchronous=True), None
        except (Exception, distributed.CancelledError) as error:
            return None, error

    def _new_key(self) -> str:
        """Name a task. Dask expects those with the same first word to take equally long."""
        return f"{self._function.__name__.strip('_')}-{uuid4().hex}{_OURS}"

    def _mind_the_wait(self, stalled: bool) -> None:
        """Say when no worker can take a job, and give up when the scheduler does."""
        if not stalled:
            self._reminded = -math.inf
            return
        if self._reminded == -math.inf:
            self._placeholders.clear()  # new ones start the scheduler's timeout afresh
        if any(task.status == "error" for task in self._placeholders):
            raise HcbidsError(
                f"The Dask scheduler at {self._address} got no worker within its no-workers-timeout. "
                "Start workers, and run the same command again to resume.",
                ExitCode.FAILURE,
            )
        if time.monotonic() - self._reminded > _REMINDER_SECONDS:
            self._reminded = time.monotonic()
            log.info(
                "Waiting for a worker to join the scheduler at %s, with %s to do. If none is on its way, start one.",
                self._address,
                counted(len(self._waiting), "job"),
            )

    def _show_demand(self) -> None:
        """Keep a task that cannot run on the scheduler for each waiting job, since `adapt()` counts only tasks."""
        wanted = min(len(self._waiting), _MOST_PLACEHOLDERS)
        self._placeholders = [task for task in self._placeholders if task.status == "pending"][:wanted]
        if keys := [self._new_key() for _ in range(wanted - len(self._placeholders))]:
            self._placeholders += self._client.map(int, range(len(keys)), key=keys, resources=_NO_WORKER_HAS)

    def _gone(self) -> HcbidsError:
        message = f"The Dask scheduler at {self._address} went away. Run the same command again to resume."
        return HcbidsError(message, ExitCode.FAILURE)
