"""What `--regress-task` takes out of a run: its events, placed on its volumes."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.files import stamp
from hcbids.bids.inputs.events import find_events, near_events, read_events
from hcbids.bids.inputs.runs import Run
from hcbids.bids.inputs.series_companions import SCRUBBED_COUNT, Companions
from hcbids.bids.inputs.timing import find_raw_image, is_of_xcp_d, require_even, start_time, timing_of
from hcbids.bids.names import SCAN, is_task
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, counted, warn
from hcbids.signals.denoising.cleaning import repetition_time
from hcbids.signals.denoising.task_design import TaskDesign, describe_design, share_left, task_design
from hcbids.signals.extraction.volumes import volume_timing

# Raise this when a change alters the regressors, so that finished work is done again.
_REVISION = 2
# giga_connectome and HALFpipe count the volumes that they cut from the start, and the former those from within.
_CUT_FROM_START = ("NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans")
_TIMING = ("SamplingFrequency", SCRUBBED_COUNT, *_CUT_FROM_START)


def inputs(run: Run, model: str) -> list[object]:
    """List all that the regressors are made from."""
    try:
        if (path := find_events(run)) is None:
            return [_REVISION, model]
        timing = [timing_of(run), [run.metadata.get(key) for key in _TIMING], _raw_volumes(run, path), is_of_xcp_d(run)]
        return [_REVISION, model, stamp(path), timing]
    except HcbidsError as error:  # `design_of` says whether that is a fault
        return [_REVISION, model, str(error)]


def design_of(run: Run, model: str, volumes: int, tr: float | None) -> TaskDesign | None:
    """Model a run's events. A task must have some; rest need not, and never fails for them."""
    try:
        return _design(run, model, volumes, tr)
    except HcbidsError as error:
        if is_task(run.name):
            raise
        warn(f"No events are regressed out of this run, which is taken as rest: {error}")
        return None


def describe(run: Run, design: TaskDesign | None, model: str, series: np.ndarray, kept: np.ndarray) -> dict[str, Any]:
    """Return what the sidecar of a regressed series says of the task."""
    details: dict[str, Any] = {"TaskRegression": describe_design(design, model, kept)}
    if design:
        path = design.events.path
        details["EventsFile"] = run.uri(path) if path.is_relative_to(run.root) else path.as_uri()
        details["Events"] = design.events.description
        details["TaskLeft"] = share_left(design, series, kept)
    return details


def _design(run: Run, model: str, volumes: int, tr: float | None) -> TaskDesign | None:
    path, design = find_events(run), None
    if path and (events := read_events(path)).onsets.size:
        require_even(run, "--regress-task")
        if tr is None:
            raise HcbidsError(f"{run.path} has no TR, which --regress-task needs. Add RepetitionTime to its sidecar.")
        repetition_time(run.path, tr, 0)  # refuses one in milliseconds
        design = task_design(events, model, volumes, tr, start_time(run) + tr * _volumes_cut(run, path, volumes))
    if design or not is_task(run.name):
        return design
    others = "or choose other runs with --task-id"
    if path:
        raise HcbidsError(
            f"{path} has no event that starts or ends within {run.path.name}, so --regress-task has nothing to "
            f"regress. Add the events, {others}."
        )
    name = run.name.only(SCAN).but("events", ".tsv")
    raise HcbidsError(
        f"{run.path} has no events file, which --regress-task needs. Put {name} beside it; or name the raw dataset's "
        f'folder in {run.root / "dataset_description.json"}, as "DatasetLinks": {{"raw": "FOLDER"}}; {others}.'
        + near_events(run),
        ExitCode.NO_INPUT,
    )


def _volumes_cut(run: Run, events: Path, volumes: int) -> int:
    """Count the volumes that an earlier tool cut from the run's start, and refuse a run that lacks unknown ones."""
    counts = {key: value for key, value in run.metadata.items() if isinstance(value, int | float) and value > 0}
    raw = _raw_volumes(run, events)
    if raw == volumes:
        return 0
    if SCRUBBED_COUNT in counts:
        raise HcbidsError(
            f"{run.path} lacks {counts[SCRUBBED_COUNT]} scrubbed volumes, and its sidecar does not say which, so "
            "its events cannot be placed. Extract it without scrubbing, or start from the images."
        )
    stated = next((int(counts[key]) for key in _CUT_FROM_START if key in counts), 0)
    # XCP-D cuts only dummy scans, and records their number nowhere.
    cuts_dummies = is_of_xcp_d(run)
    if cuts_dummies and (dropped := Companions.of(run).dropped(volumes)):
        raise HcbidsError(
            f"{run.path} lacks {counted(dropped, 'censored volume')}, and its *_outliers.tsv is absent, so its events "
            "cannot be placed. Restore that file."
        )
    if raw is None:
        if cuts_dummies and not stated and not _lies_with(run, events):
            warn(f"The raw image of {run.path.name} is absent, so it is assumed that XCP-D cut no dummy scans.")
        return stated
    if raw == volumes + stated or (cuts_dummies and raw > volumes):
        return raw - volumes
    origin = f"{counted(stated, 'volume')} before its first, as its sidecar has it" if stated else "its first volume"
    raise HcbidsError(
        f"{run.path} has {counted(volumes, 'volume')}, but {events} is of a scan with {raw}, so its events cannot be "
        f"placed. Put an events file beside the run, with onsets that count from {origin}."
    )


def _lies_with(run: Run, events: Path) -> bool:
    return run.path.is_relative_to(events.parent) and events.is_relative_to(run.root)


def _raw_volumes(run: Run, events: Path) -> int | None:
    """Count the volumes of the raw scan, if the events are its own and its image is there."""
    if not _lies_with(run, events) and (image := find_raw_image(run)):
        with suppress(HcbidsError), collected_warnings():
            return volume_timing(image)[0]
    return None
