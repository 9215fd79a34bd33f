"""A run's denoised region series: taken from the output folder if it is current, else made and written."""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.derivatives.connectomes import describe_regions
from hcbids.bids.derivatives.outputs import Output, read_series, series_digest, series_name
from hcbids.bids.inputs.events import has_events
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import digest, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.errors import HcbidsError, collected_warnings
from hcbids.participant import from_image, from_table, task
from hcbids.participant.plan import Plan

# Raise this when a change alters the values, so that finished work is done again.
_REVISION = 1


def dry_run_series(plan: Plan, run: Run) -> None:
    """Raise what `ensure_series` would, as far as tables and headers tell."""
    if run.problem:
        raise HcbidsError(run.problem)
    with collected_warnings():
        (from_image.dry_run if plan.atlas else from_table.make)(plan, run)


def ensure_series(plan: Plan, run: Run) -> tuple[Output, Callable[[], np.ndarray]]:
    """Return the series file, and a function for its values, which reads the file at most once."""
    if run.problem:
        raise HcbidsError(run.problem)
    stem, source = plan.stem(run), from_image if plan.atlas else from_table
    path = series_name(stem).path(plan.out_dir)
    with collected_warnings():
        fingerprint = digest(
            [_REVISION, *source.inputs(plan, run), *(task.inputs(run, plan.task_model) if plan.task_model else [])]
        )
    events_found = has_events(run)
    finished = None if plan.overwrite else files.finished_sidecar(path, fingerprint)
    with collected_warnings():
        is_current = finished and _is_readable(Output(path, finished)) and source.still_holds(plan, run, finished)
    if finished and is_current:
        # Events that come or go change no value here, but the group level must know of them.
        if finished.get("EventsFound", False) != events_found:
            finished["EventsFound"] = events_found
            files.write_json(sidecar_of(path), finished)
        series = Output(path, finished)
        return series, functools.cache(lambda: read_series(series))
    files.refuse_overwriting(path, [run.path], "Choose a new folder as OUT_DIR.")
    with collected_warnings() as warnings:
        values, regions, details = source.make(plan, run)
    sidecar = {
        "Description": "The mean signal of each region, denoised and not standardised, without censored volumes.",
        "Atlas": stem.get("atlas"),
        "NumberOfVolumes": len(values),
        **details,
        **_describe_atlas(plan, run),
        "EventsFound": events_found,
        "Warnings": warnings,
        "Software": f"hcbids {__version__}",
        "SeriesDigest": series_digest(values),
        "Fingerprint": fingerprint,
        **describe_regions(regions),
    }
    with files.with_sidecar(path, sidecar) as file:
        file.write(tsv.matrix_bytes(regions.names, values))
    return Output(path, sidecar), lambda: values


def _is_readable(series: Output) -> bool:
    """Check the values of a series that has no checksum, as up to release 0.3.0."""
    try:
        return "FileChecksum" in series.sidecar or read_series(series) is not None
    except HcbidsError:
        return False


def _describe_atlas(plan: Plan, run: Run) -> dict[str, object]:
    """Identify what gave the regions, since separate jobs may give unlike atlases one name."""
    if isinstance(plan.labels, Path):
        return {"LabelsDigest": digest(files.read_small(plan.labels))}
    atlas = plan.atlas_for(run) if plan.atlas else plan.labels
    return {"AtlasDigest": atlas.identity, "AtlasPerPerson": bool(atlas.placement.owner)} if atlas else {}
