"""The time and disk that the participant level will take, judged on a few runs before any work."""

import logging
import math
import shutil
from contextlib import suppress
from dataclasses import dataclass
from statistics import mean

from hcbids.bids.derivatives.outputs import series_name
from hcbids.bids.inputs.events import find_events, read_events
from hcbids.bids.inputs.runs import Run
from hcbids.connectome import Regions
from hcbids.connectome.budget import FILE_SECONDS, TABLE_CELL_SECONDS, WEIGHT_WRITTEN_SECONDS, duration_text
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, counted
from hcbids.participant import from_table
from hcbids.participant.plan import Plan
from hcbids.runtime.machine import size_text
from hcbids.signals.space.images import open_image

log = logging.getLogger(__name__)

_PROBED_RUNS = 3
# Core-seconds, as benchmarks/forecast.py checks them.
_PROCESS, _BYTE_INFLATED, _BYTE_READ = 1.1, 1.4e-9, 5e-10
_FILE_AND_SIDECAR = 2 * FILE_SECONDS
_FIGURES_OF_A_RUN, _FIGURES_OF_A_CONNECTOME = 0.65, 0.45


@dataclass(frozen=True)
class _Probe:
    volumes: int
    regions: Regions
    atlas: str
    reading_seconds: float


def _probe(plan: Plan, run: Run) -> _Probe:
    if plan.atlas is None:
        values, regions, _ = from_table.make(plan, run)
        return _Probe(len(values), regions, plan.stem(run).entities["atlas"], TABLE_CELL_SECONDS * values.size)
    image = open_image(run.path)
    size = math.prod(image.shape) * image.get_data_dtype().itemsize
    seconds = size * (_BYTE_INFLATED if run.path.suffix == ".gz" else _BYTE_READ)
    volumes = image.shape[0] if len(image.shape) == 2 else image.shape[-1]
    return _Probe(volumes, plan.atlas.regions, plan.atlas.name, seconds)


def _conditions_in(run: Run) -> int:
    """Count a run's trial types, and one more for a baseline."""
    with suppress(HcbidsError), collected_warnings():
        if path := find_events(run):
            return len(read_events(path).by_type()) + 1
    return 1


def check_budget(plan: Plan, runs: list[Run], processes: int) -> None:
    """Refuse work that is too large, before any is done.

    Every run is checked again with its own size. Faults are reported there too.
    """
    probes = []
    for run in runs[:: max(1, len(runs) // _PROBED_RUNS)]:
        with suppress(HcbidsError), collected_warnings():
            probes.append(_probe(plan, run))
    if not probes:
        return
    to_read = sum(plan.overwrite or not series_name(plan.stem(run)).path(plan.out_dir).exists() for run in runs)
    each = mean(
        probe.reading_seconds + TABLE_CELL_SECONDS * probe.volumes * len(probe.regions.names) for probe in probes
    )
    with collected_warnings():  # each run says them
        viewed = [(probe.volumes, plan.view.regions(probe.regions, probe.atlas)) for probe in probes]
    seconds = _PROCESS * processes + to_read * (each + _FILE_AND_SIDECAR + _FIGURES_OF_A_RUN * plan.report)
    conditions = _conditions_in(runs[0]) if plan.view.by_condition else 1
    size = control_seconds = control_size = 0.0
    for method in plan.methods:
        workloads = [plan.workload(method, *shape) for shape in viewed]
        min(workloads, key=lambda workload: workload.core_seconds).check(plan.allow_large)
        to_do = conditions * sum(plan.overwrite or not plan.has_connectome(run, method) for run in runs)
        method_seconds = to_do * mean(workload.core_seconds_here for workload in workloads)
        method_size = to_do * mean(workload.size for workload in workloads)
        writing = workloads[0].edges * (2 * TABLE_CELL_SECONDS if method.order == 2 else WEIGHT_WRITTEN_SECONDS)
        writing += _FILE_AND_SIDECAR + _FIGURES_OF_A_CONNECTOME * plan.report
        seconds, size = seconds + method_seconds + to_do * writing, size + method_size
        if method.order > 2 and not (method.plugin.from_pairs or plan.top_k):
            control_seconds, control_size = control_seconds + method_seconds, control_size + method_size
    log.info(
        "Found %s in %s. New connectomes (%s) will take about %s and %s.",
        counted(len(runs), "run"),
        runs[0].root,
        "; ".join(map(str, plan.methods)),
        duration_text(seconds),
        size_text(size),
    )
    if control_size:
        more = f"{duration_text(control_seconds)} and {size_text(control_size)}"
        log.info("If higher order leads at the group level, its controls on surrogates will take another %s.", more)
    free = shutil.disk_usage(next(path for path in (plan.out_dir, *plan.out_dir.parents) if path.exists())).free
    if size > free and not (plan.allow_large or plan.overwrite):
        raise HcbidsError(
            f"The connectomes need {size_text(size)}, and {plan.out_dir} has {size_text(free)} free. "
            "Free some space, or use --top-k, --rois or a lower --order; --allow-large starts anyway.",
            ExitCode.CANNOT_WRITE,
        )
