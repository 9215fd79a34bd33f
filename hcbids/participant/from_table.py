"""A series that another tool extracted."""

from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.derivatives.connectomes import describe_regions, regions_of
from hcbids.bids.derivatives.outputs import describe_motion, series_digest
from hcbids.bids.files import stamp
from hcbids.bids.inputs.runs import Run
from hcbids.bids.inputs.series_companions import DISPLACEMENT_COLUMNS, Companions, read_displacement
from hcbids.bids.inputs.timing import timing_of
from hcbids.bids.tables.reader import read_table
from hcbids.connectome import Regions
from hcbids.connectome.filled_volumes import blank_volumes
from hcbids.errors import HcbidsError, RunExcluded, collected_warnings, counted, warn
from hcbids.participant import task
from hcbids.participant.inputs import parcellation_of, read_extracted
from hcbids.participant.plan import Plan
from hcbids.signals.atlases.atlas import Atlas
from hcbids.signals.atlases.series_names import aligned, labelled
from hcbids.signals.denoising.cleaning import is_too_short, without_task
from hcbids.signals.denoising.confounds import Confounds

_CENSORED_ELSEWHERE = "NumberOfVolumesCensoredElsewhere"
# Raise this when the rules for columns change. Series of other revisions are read again, and kept if they agree.
_READER_REVISION = 2


def inputs(plan: Plan, run: Run) -> list[object]:
    """List all that the series is made from."""
    companions = Companions.of(run)
    parts = [stamp(path) for path in (run.path, companions.outliers, companions.motion) if path]
    # Each part only where it applies, so that the fingerprints of 0.1.0 still hold.
    if isinstance(plan.labels, Path):
        parts.append(stamp(plan.labels))
    if companions.stated_motion is not None:
        parts.append(companions.stated_motion)
    if isinstance(plan.labels, Atlas):
        parts += [plan.labels.digest, describe_regions(plan.labels.regions)]
    if plan.labels:
        parts.append(_usual_order(plan, run))
    if companions.motion:
        parts.append(DISPLACEMENT_COLUMNS)
    if confounds := _confounds(run, companions):
        parts.append([confounds.name, describe_motion(_displacement(confounds, 0))])
    return parts


def still_holds(plan: Plan, run: Run, sidecar: dict[str, Any]) -> bool:
    """Say whether a finished series can be kept. One that an earlier release wrote is kept if it comes out the same."""
    if sidecar.get("ReaderRevision") != _READER_REVISION or "Setting" in Companions.of(run).metadata:
        with collected_warnings():
            values, regions, details = make(plan, run)
        if _CENSORED_ELSEWHERE in sidecar and details["CensoredVolumes"] != sidecar["CensoredVolumes"]:
            return False
        now = [series_digest(values), regions, details.get("MeanFramewiseDisplacement")]
        return now == [sidecar["SeriesDigest"], regions_of(sidecar), sidecar.get("MeanFramewiseDisplacement")]
    usual, nodes = list(_usual_order(plan, run)), sidecar["Nodes"]
    return bool(plan.labels) or nodes == usual or sorted(nodes) != sorted(usual)


def make(plan: Plan, run: Run) -> tuple[np.ndarray, Regions, dict[str, Any]]:
    """Read and censor a run, and return its series, regions and sidecar fields."""
    companions = Companions.of(run)
    # A file of outliers places the missing volumes itself, also those before the first row and after the last.
    values, names = read_extracted(run.path, with_skipped=not companions.outliers)
    values, regions = aligned(values, names, _usual_order(plan, run))
    if regions.names != names:
        warn(f"{run.path.name} has its regions in another order than the first participants; they are aligned.")
    if plan.labels:
        table = plan.labels.label_table() if isinstance(plan.labels, Atlas) else plan.labels
        values, regions = labelled(values, regions.names, table, run.path)
    positions, flagged = companions.positions(run.path, len(values))
    empty = np.isnan(values).all(axis=1)
    censored = empty | flagged[positions] | companions.scrubbed(run, len(values))
    usable = ~censored & ~blank_volumes(values, censored, run.path.name)
    if usable.sum() < 2:
        raise RunExcluded(f"{run.path} has values for fewer than 2 volumes that are not censored. Extract it again.")
    if empty.any():
        warn(f"{counted(int(empty.sum()), 'volume')} of {run.path.name} are flagged or n/a throughout, and censored.")
    if is_too_short(int(usable.sum()), flagged.size):
        warn(
            f"{run.path.name} has only {usable.sum()} usable volumes of {flagged.size}, so its connectomes are "
            "unreliable. --min-volumes leaves it out at the group level."
        )
    if confounds := _confounds(run, companions):
        warn(f"{run.path.name} is taken as denoised, so {confounds.name} gives only its motion, and is not regressed.")
    details = {
        "Sources": [run.uri(path) for path in (run.path, companions.outliers, companions.motion, confounds) if path],
        "Denoising": None,
        "ReaderRevision": _READER_REVISION,
        _CENSORED_ELSEWHERE: int(flagged.size - usable.sum()),
        "CensoredVolumes": np.setdiff1d(np.arange(flagged.size), positions[usable]).tolist(),
    }
    tr = companions.repetition_time or _repetition_time_of_scan(run)
    stated = {"RepetitionTime": tr, "MeanFramewiseDisplacement": companions.stated_motion}
    details |= {key: value for key, value in stated.items() if value is not None}
    values, kept = values[usable], positions[usable]
    if model := plan.task_model:
        if design := task.design_of(run, model, flagged.size, tr):
            values = without_task(run.path, values, kept, design)
        details |= task.describe(run, design, model, values, kept)
    motion = _displacement(confounds, flagged.size) if confounds else read_displacement(companions.motion)
    return values, regions, details | describe_motion(motion)


def _repetition_time_of_scan(run: Run) -> float | None:
    tr = timing_of(run).get("RepetitionTime")
    return float(tr) if isinstance(tr, int | float) and 0 < tr < np.inf else None


def _confounds(run: Run, companions: Companions) -> Path | None:
    """Find the confounds beside a series, unless its pipeline has told its motion otherwise."""
    return None if companions.motion or companions.stated_motion is not None else run.confounds()


def _displacement(path: Path, volumes: int) -> np.ndarray | None:
    """Read the motion of a series of this length, and only warn if the table is faulty."""
    try:
        rows = len(read_table(path).with_header().rows)
        if rows < volumes:
            raise HcbidsError(f"{path} has {rows} rows, and its series {volumes}. Restore the table of this run.")
        if rows > volumes:
            warn(f"{path.name} has {rows} rows, and its series only {volumes}. Motion is that of the whole scan.")
        return Confounds(path, rows).displacement()
    except HcbidsError as error:
        warn(f"Motion is not reported: {error}")
        return None


def _usual_order(plan: Plan, run: Run) -> tuple[str, ...]:
    return plan.orders.get(parcellation_of(run.name), ())
