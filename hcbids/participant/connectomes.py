"""A run's connectomes: skipped if current, else estimated straight into their files."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hcbids.bids import files
from hcbids.bids.derivatives.connectomes import describe_method, describe_regions, regions_of, write_weights
from hcbids.bids.derivatives.outputs import Output, facts_of
from hcbids.bids.names import digest
from hcbids.connectome.estimation import weight_blocks
from hcbids.connectome.series import signal_traits
from hcbids.errors import HcbidsError, collected_warnings
from hcbids.participant.plan import Plan
from hcbids.plugin.settings import Method
from hcbids.signals.conditions import Timeline
from hcbids.signals.view import View

# The group level reads these from connectomes, so that it needs no other file.
_FROM_SERIES = (
    "Atlas",
    "AtlasCitation",
    "Denoising",
    "NilearnVersion",
    "Regressors",
    "MeanFramewiseDisplacement",
    "SeriesDigest",
)


def ensure_connectome(
    plan: Plan, series: Output, read_values: Callable[[], np.ndarray], method: Method, view: View
) -> tuple[Output, bool]:
    """Return the connectome under the plan's view or a part of it, and whether it had to be made."""
    path = plan.connectome_path(series.name.but(stat=None), method, view)
    inherited = {key: series.sidecar.get(key) for key in _FROM_SERIES} | {"SeriesWarnings": series.sidecar["Warnings"]}
    # Only where they are set, so that the fingerprints of 0.1.0 still hold.
    inherited |= {"AtlasWarp": warp} if (warp := series.sidecar.get("AtlasWarp")) else {}
    inherited |= {"TaskRegression": task} if (task := series.sidecar.get("TaskRegression")) else {}
    whole = regions_of(series.sidecar)
    atlas = series.sidecar["Atlas"]
    regions = view.regions(whole, atlas)
    description = describe_method(method, plan.top_k)
    settings = {key: value for key, value in description.items() if key != "Software"}
    facts = view.facts(facts_of(series), regions.names)
    timing = [facts.repetition_time, facts.kept_volumes.tolist()] if method.plugin.needs else []
    fingerprint = digest([settings, view.description, inherited, describe_regions(regions), *timing])
    if not plan.overwrite and (finished := files.finished_sidecar(path, fingerprint)):
        return Output(path, finished), False

    values = read_values()
    plan.workload(method, view.volumes(len(values)), regions).check(plan.allow_large)
    sidecar: dict[str, Any] = description | view.description | inherited
    with files.with_sidecar(path, sidecar) as file:
        with collected_warnings() as warnings:
            cut = view.cut(values, whole, atlas, Timeline.of(series.sidecar))
            if cut.usable.sum() < 2:
                raise HcbidsError(f"{series.path} has fewer than 2 chosen regions that vary. Check the run and --rois.")
            sidecar |= {
                "NumberOfVolumes": len(cut.values),
                "MissingNodes": cut.missing_regions,
                **({"MissingMembers": cut.missing_members} if regions.members else {}),
                "SignalTraits": _finite_traits(cut.values[:, cut.usable]),
                "Sources": [f"bids::{series.path.relative_to(plan.out_dir).as_posix()}"],
                "Fingerprint": fingerprint,
                **describe_regions(regions),
            }
            write_weights(file, sidecar, weight_blocks(method, cut.values, cut.usable, facts))
        sidecar["Warnings"] = warnings
    return Output(path, sidecar), True


def _finite_traits(series: np.ndarray) -> dict[str, float] | None:
    """Measure the traits now, so that no group run reads the series for them. JSON can hold only finite ones."""
    with np.errstate(all="ignore"):
        traits = signal_traits(series)
    return traits if np.isfinite(list(traits.values())).all() else None
