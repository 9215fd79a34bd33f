"""Timing, memory and test signals for the benchmarks."""

import statistics
import subprocess
import time
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np


def series(volumes: int, regions: int, seed: int = 0) -> np.ndarray:
    """Normal noise with a shared component: a mean correlation of 0.26, about that of resting fMRI."""
    random = np.random.default_rng(seed)
    return random.normal(size=(volumes, regions)) + 0.6 * random.normal(size=(volumes, 1))


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def warm_seconds(work: Callable[[], object], repeats: int = 5) -> float:
    """The median, after one untimed call."""
    work()
    return statistics.median(seconds(work) for _ in range(repeats))


def command_cost(command: Sequence[object]) -> tuple[float, float]:
    """Seconds, and the peak megabytes resident in the command and all its workers together."""
    import psutil

    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, sum(member.memory_info().rss for member in [process, *process.children(True)]))
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{command} failed with exit code {process.returncode}")
    return time.perf_counter() - start, peak / 1e6
