"""When a run's volumes were taken, from whichever sidecar of its scan says so."""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids.dataset import generator_of, is_raw
from hcbids.bids.inputs.layout import merged_sidecars
from hcbids.bids.inputs.raw_scans import scan_of
from hcbids.bids.inputs.runs import Run, with_sources
from hcbids.bids.names import SCAN, Name, alphanumeric
from hcbids.errors import HcbidsError

_KEYS = ("RepetitionTime", "VolumeTiming", "StartTime")


def timing_of(run: Run) -> dict[str, Any]:
    """Gather the keys of timing: the run's own, or else those of the images that it was made from.

    XCP-D gives the TR only with its denoised image, and only fMRIPrep knows how slice timing moved the volumes.
    Evenly spaced VolumeTiming becomes a RepetitionTime, so any that is left is uneven.
    """
    timing: dict[str, Any] = {}
    for metadata in _sidecars(run):
        timing = {key: metadata[key] for key in _KEYS if metadata.get(key) is not None} | timing
    if (steps := _steps(timing.get("VolumeTiming"))) is not None and np.ptp(steps) <= 0.01 * steps.mean():
        first = timing.pop("VolumeTiming")[0]
        timing = {"RepetitionTime": float(steps.mean()), "StartTime": first} | timing
    return timing


def require_even(run: Run, purpose: str) -> None:
    """Refuse a run whose volumes come at uneven times."""
    if "VolumeTiming" in timing_of(run):
        raise HcbidsError(
            f"{run.path} has volumes at uneven times, by the VolumeTiming in its sidecars, and {purpose} needs even "
            "ones. Leave that out for this run."
        )


def start_time(run: Run) -> float:
    """Return the time of the first volume, which slice-timing correction moves."""
    value = timing_of(run).get("StartTime", 0)
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise HcbidsError(f"The sidecar of {run.path} has StartTime {value!r}. Write it as a number of seconds.")
    return float(value)


def find_raw_image(run: Run) -> Path | None:
    """Find the scan as it was acquired, or one echo of it. The events of a raw dataset count from its first volume."""
    found = (path for _, path in _of_scan(run) if path.suffix != ".json" and is_raw(Name.of(path)))
    return next((path for path in found if path != run.path), None)


def is_of_xcp_d(run: Run) -> bool:
    """Say whether XCP-D wrote a run. It writes no file of outliers where it censors nothing."""
    is_named = alphanumeric(str(generator_of(run.root))).casefold() == "xcpd"
    has_its_marks = run.metadata.get("SamplingFrequency") == "TR" or run.companion("*_outliers.tsv") is not None
    return is_named or (run.name.suffix == "timeseries" and has_its_marks)


def _of_scan(run: Run) -> Iterator[tuple[Path, Path]]:
    """Yield each dataset and BOLD file of the run's scan, from its own dataset back to the raw one."""
    scan = scan_of(run.name)
    for dataset in with_sources(run.root):
        folder = run.path.parent if dataset == run.root else run.name.path(dataset).parent
        for path in sorted(folder.glob("sub-*_bold.*")):
            if scan_of(Name.of(path)) == scan:
                yield dataset, path


def _sidecars(run: Run) -> Iterator[dict[str, Any]]:
    """Yield the run's own metadata and, where that is not an image's with a TR, those of its scan's images."""
    with suppress(HcbidsError):  # whatever needs it reports a faulty one
        yield run.metadata
        if run.name.suffix == "bold" and "RepetitionTime" in run.metadata and not is_of_xcp_d(run):
            return
    images = {(dataset, path.parent, Name.of(path).stem): None for dataset, path in _of_scan(run)}
    # A raw dataset may be there without its images, and with one sidecar for a task.
    for dataset in with_sources(run.root):
        if any(dataset.glob("*_bold.json")):
            images[dataset, dataset, run.name.only(SCAN).stem] = None
    for dataset, folder, stem in images:
        with suppress(HcbidsError):
            folders = [level for level in (folder, *folder.parents) if level.is_relative_to(dataset)]
            yield merged_sidecars(Name.of(f"{stem}_bold.json"), folders)


def _steps(times: object) -> np.ndarray | None:
    with suppress(TypeError, ValueError):
        steps = np.diff(np.array(times, float))
        return steps if steps.ndim == 1 and steps.size and (steps > 0).all() else None
    return None
