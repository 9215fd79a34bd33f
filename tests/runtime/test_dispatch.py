"""Workers that come, go, pause and die, on a real scheduler on loopback."""

import logging
import operator
import os
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, nullcontext

import dask.config
import distributed
import pytest
from distributed.core import Status
from helpers import wait_until

from hcbids.errors import HcbidsError
from hcbids.runtime import cluster
from hcbids.runtime.workers import WorkerDied, in_order, run_jobs

BEGUN = []
RELEASE = threading.Event()
SUMS = [(operator.add, number, 1) for number in range(4)]
LOOPBACK = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}


def held():
    BEGUN.append(distributed.get_worker().address)
    assert RELEASE.wait(90)


@pytest.fixture
def start(monkeypatch):
    """Start a cluster. Its workers are threads of this process, which start at once, unless they are to be killed."""
    monkeypatch.setattr(cluster, "_ONE_JOB", nullcontext())
    BEGUN.clear()
    RELEASE.clear()
    with ExitStack() as stack:

        def new(workers, threads=1, processes=False, settings=None):
            stack.enter_context(dask.config.set(settings or {}))
            sizes = {"n_workers": workers, "threads_per_worker": threads, "processes": processes}
            local = stack.enter_context(distributed.LocalCluster(**sizes, **LOOPBACK))
            stack.callback(RELEASE.set)
            return local

        yield new


@pytest.fixture
def command(tmp_path):
    """Do something on a cluster from a thread of its own, so that a test fails where it would wait for ever."""

    def launch(local, work):
        outcome = Future()

        def run():
            try:
                with cluster.using_cluster(local.scheduler_address, {}, tmp_path):
                    result = work()
                outcome.set_result(result)
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        return outcome

    return launch


def all_of(jobs):
    return lambda: dict(run_jobs(operator.call, jobs, 1))


def loads(local):
    return sorted(len(worker.processing) for worker in list(local.scheduler.workers.values()))


def test_an_adaptive_cluster_starts_from_nothing_and_again_between_steps(start, command):
    local = start(0)
    local.adapt(minimum=0, maximum=2, interval="50ms", wait_count=2)

    def two_steps():
        first = list(in_order(operator.call, SUMS))
        wait_until(lambda: not local.scheduler.workers)
        return first + list(in_order(operator.call, SUMS))

    assert command(local, two_steps).result(60) == [1, 2, 3, 4] * 2


def test_an_adaptive_cluster_grows_with_the_jobs_that_wait(start, command):
    local = start(0)
    local.adapt(minimum=0, maximum=3, interval="50ms", target_duration="100ms")
    outcome = command(local, all_of([(held,)] * 6))
    wait_until(lambda: len(set(BEGUN)) == 3, 60)
    RELEASE.set()
    assert len(outcome.result(60)) == 6


@pytest.mark.parametrize("threads", [1, 4])
def test_a_worker_holds_one_job_and_a_late_one_gets_the_next(start, command, threads):
    local = start(1, threads)
    outcome = command(local, all_of([(held,)] * 4))
    wait_until(lambda: BEGUN)
    local.scale(2)
    wait_until(lambda: len(set(BEGUN)) == 2, 60)
    assert loads(local) == [1, 1]
    RELEASE.set()
    assert len(outcome.result(60)) == len(BEGUN) == 4


def test_a_second_command_keeps_off_a_busy_worker(start, command):
    local = start(1, 4)
    first = command(local, all_of([(held,)]))
    wait_until(lambda: BEGUN)
    second = command(local, all_of([(held,)]))
    wait_until(lambda: len(local.scheduler.tasks) == 2)
    assert loads(local) == [1]
    RELEASE.set()
    assert first.result(60) == second.result(60) == {0: None}


def test_a_job_that_kills_every_worker_fails_alone(start, command):
    local = start(1, 4, processes=True, settings={"distributed.scheduler.allowed-failures": 1})
    results = command(local, all_of([(os._exit, 1), *SUMS])).result(120)
    assert isinstance(results.pop(0), WorkerDied) and results == {1: 1, 2: 2, 3: 3, 4: 4}


@pytest.mark.parametrize("retired", [True, False])
def test_a_lost_worker_ends_a_step_of_the_group_level_unless_it_was_retired(start, command, retired):
    local = start(2, settings={"distributed.scheduler.allowed-failures": 0})
    outcome = command(local, lambda: list(in_order(operator.call, [(held,)])))
    wait_until(lambda: BEGUN)
    local.sync(local.scheduler.remove_worker, BEGUN[0], expected=retired, close=False, stimulus_id="test")
    RELEASE.set()
    if retired:
        assert outcome.result(60) == [None] and len(set(BEGUN)) == 2
    else:
        with pytest.raises(HcbidsError, match=r"A part of the analysis failed\. Every Dask worker that ran it died"):
            outcome.result(60)


def test_a_job_moves_on_from_a_worker_that_pauses_before_it_begins(start, command, monkeypatch):
    local = start(2, settings={"distributed.worker.memory.pause": False})
    submit = distributed.Client.submit
    paused = []

    def pause_and_submit(client, *job, key, workers):
        if not paused:
            paused.extend(worker for worker in local.workers.values() if worker.address in workers)
            local.loop.add_callback(setattr, paused[0], "status", Status.paused)
            wait_until(lambda: len(local.scheduler.running) == 1)
        return submit(client, *job, key=key, workers=workers)

    monkeypatch.setattr(distributed.Client, "submit", pause_and_submit)
    assert command(local, all_of(SUMS[:1])).result(60) == {0: 1}


def test_with_no_worker_it_says_so_and_gives_up_when_the_scheduler_does(start, command, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("hcbids"), "handlers", [caplog.handler])
    caplog.set_level(logging.INFO, "hcbids")
    local = start(0, settings={"distributed.scheduler.no-workers-timeout": "100ms"})
    with pytest.raises(HcbidsError, match="got no worker"):
        command(local, all_of(SUMS)).result(60)
    assert "Waiting for a worker" in caplog.text and "4 jobs" in caplog.text


def test_the_schedulers_timeout_spares_jobs_that_only_wait_their_turn(start, command):
    local = start(1, settings={"distributed.scheduler.no-workers-timeout": "50ms"})
    assert command(local, all_of([(time.sleep, 0.8), SUMS[0]])).result(60) == {0: None, 1: 1}


@pytest.mark.parametrize("workers", [0, 1])
def test_a_scheduler_that_goes_away(start, command, workers, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 3)
    local = start(workers)
    outcome = command(local, all_of([(held,)]))
    wait_until(lambda: local.scheduler.tasks and len(BEGUN) == workers)
    # The cluster looks for its scheduler as it closes.
    monkeypatch.setitem(dask.config.get("distributed.comm.timeouts"), "connect", "100ms")
    local.loop.add_callback(local.scheduler.close)
    with pytest.raises(HcbidsError, match="went away"):
        outcome.result(90)
