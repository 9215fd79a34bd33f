"""Runs jobs on a Dask cluster whose workers see the same files."""

import logging
import os
import pickle
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from hcbids import __version__
from hcbids.errors import ExitCode, HcbidsError, UsageError
from hcbids.plugin import registry
from hcbids.runtime.workers import Job, Results, WorkerDied, run_limited, sending_to

_CONNECT_SECONDS = 10
# A network file system may take a moment to show a new file.
_MARKER_SECONDS = 5
_SAME_ENVIRONMENT = "Start the workers from the same environment or container as this command."
# Warnings and figures are not thread-safe, and two commands may find a worker free at the same moment.
_ONE_JOB = threading.Lock()


@dataclass(frozen=True)
class _Requirements:
    """What a worker must have and see."""

    versions: dict[str, str]
    marker: Path
    inputs: list[Path]

    def check(self, worker: str) -> None:
        installed = installed_versions()
        for name, version in self.versions.items():
            if installed.get(name) != version:
                has = f"has version {installed[name]} of" if name in installed else "lacks"
                message = f"The Dask worker {worker} {has} '{name}' ({version} here). {_SAME_ENVIRONMENT}"
                raise HcbidsError(message, ExitCode.FAILURE)
        deadline = time.monotonic() + _MARKER_SECONDS
        while not os.path.lexists(self.marker) and time.monotonic() < deadline:
            time.sleep(0.2)
        unseen = [path for path in self.inputs if not os.path.lexists(path)]
        if unseen or not os.path.lexists(self.marker):
            raise HcbidsError(
                f"The Dask worker {worker} does not see the same {unseen[0] if unseen else self.marker.parent} as this "
                "command. Use folders that all nodes share, and mount them at the same paths.",
                ExitCode.FAILURE,
            )


@contextmanager
def using_cluster(
    address: str | None, needs: dict[str, str], out_dir: Path, inputs: Sequence[Path] = ()
) -> Iterator[None]:
    """Send the block's jobs to a Dask cluster.

    Its workers must have the plugins in the versions that it `needs`, and see the output folder and the inputs.
    """
    if not address:
        yield
        return
    try:
        import distributed
    except ImportError:
        raise UsageError('--dask-scheduler needs Dask. In the hcbids folder, run `pip install ".[dask]"`.') from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HcbidsError(
            f"No Dask scheduler answers at {address} ({error}). Start one, or check the address and the firewall.",
            ExitCode.FAILURE,
        ) from None
    with client, _marker_in(out_dir) as marker:
        required = _Requirements({"hcbids": __version__} | needs, marker, [path.absolute() for path in inputs])
        with sending_to(partial(_run_jobs, client, address, required)):
            yield


@contextmanager
def _marker_in(out_dir: Path) -> Iterator[Path]:
    """Make a file that only those see who share the folder, and not those who have one of the same name."""
    marker = out_dir.absolute() / f".{uuid4().hex}.shared"
    try:
        marker.touch()
    except OSError as error:
        message = f"Cannot write in {out_dir}: {error.strerror}. Choose a writable folder."
        raise HcbidsError(message, ExitCode.CANNOT_WRITE) from None
    try:
        yield marker
    finally:
        marker.unlink(missing_ok=True)


def _run_jobs(
    client: Any, address: str, required: _Requirements, function: Callable[..., Any], jobs: Sequence[Job]
) -> Results:
    from hcbids.runtime.dispatch import Dispatch, WorkerCannotRun

    dispatch = Dispatch(client, address, partial(_run_job, pickle.dumps(required)), function, jobs)
    try:
        for place, outcome in dispatch.results():
            result, fault = (outcome, None) if isinstance(outcome, WorkerDied) else outcome
            if fault:
                raise fault
            yield place, result
    except WorkerCannotRun as error:
        message = f"A Dask worker cannot run this release of hcbids ({error}). {_SAME_ENVIRONMENT}"
        raise HcbidsError(message, ExitCode.FAILURE) from None


def _run_job(required: bytes, pickled: bytes) -> tuple[Any, Exception | None]:
    import distributed

    worker = distributed.get_worker()
    try:
        # With each job, since most workers of a queue join after the start.
        pickle.loads(required).check(worker.address)
        function, job = pickle.loads(pickled)
        with _ONE_JOB:
            return run_limited(worker.state.nthreads, function, *job), None
    except Exception as error:
        return None, error


def installed_versions() -> dict[str, str]:
    entries = [
        entry for kind in ("classifier", "regressor", "estimator") for entry in registry.installed().all_of(kind)
    ]
    return {"hcbids": __version__} | {entry.plugin.name: entry.version for entry in entries}
