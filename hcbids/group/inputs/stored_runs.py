"""Runs that the participant level has written."""

import functools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hcbids.bids.derivatives.connectomes import describe_method, regions_of
from hcbids.bids.derivatives.outputs import Output, facts_of, read_series, source_name, source_of
from hcbids.bids.names import Name
from hcbids.connectome import Regions
from hcbids.connectome.series import RunFacts
from hcbids.errors import HcbidsError, UsageError, listing, summarised, warn
from hcbids.evaluation.features.estimators import with_plugin
from hcbids.group.inputs.collection import Setting
from hcbids.group.inputs.runs import Candidates, Run, named_with
from hcbids.plugin.settings import Method
from hcbids.runtime.console import progress
from hcbids.signals.conditions import VOLUMES, Timeline
from hcbids.signals.shared_course import SharedCourse
from hcbids.signals.view import View

NO_OUTPUTS = "has no outputs"


@dataclass(frozen=True, eq=False, kw_only=True)
class StoredRun(Run):
    """A run in an output folder. `connectomes` are those of its view, by their methods' full names.

    `output` is any one connectome of its series, whose sidecar says how that was made.
    """

    output: Output
    connectomes: Mapping[str, Output]

    @classmethod
    def of(cls, connectomes: Mapping[str, Output]) -> "StoredRun":
        """Make the run that these connectomes are of."""
        first = next(iter(connectomes.values()))
        sidecars = [output.sidecar for output in connectomes.values()]
        return cls(
            name=named_with(first.name, View.of(first.sidecar)),
            regions=regions_of(first.sidecar),
            missing_regions=frozenset(first.sidecar["MissingNodes"]),
            volumes=first.sidecar["NumberOfVolumes"],
            view=View.of(first.sidecar),
            digest=first.sidecar["SeriesDigest"],
            mean_fd=first.sidecar["MeanFramewiseDisplacement"],
            is_from_image=first.sidecar["Denoising"] is not None,
            is_warped=bool(first.sidecar.get("AtlasWarp")),
            is_task_regressed="TaskRegression" in first.sidecar,
            series_warnings=first.sidecar["SeriesWarnings"],
            view_warnings=[text for sidecar in sidecars for text in sidecar["Warnings"]],
            missing_members=frozenset(first.sidecar.get("MissingMembers", ())),
            output=first,
            connectomes=connectomes,
        )

    def under(self, view: View) -> Self:
        return replace(super().under(view), connectomes={})

    def without(self, shared: SharedCourse) -> Self:
        return replace(super().without(shared), connectomes={})

    def describe(self, method: Method) -> dict[str, Any]:
        """Return what the sidecar of a method's connectome says of that method and this view, or would say."""
        if stored := self.connectomes.get(method.full_name):
            return stored.sidecar
        of_series = {key: self.output.sidecar[key] for key in ("Atlas", "Denoising")}
        return of_series | describe_method(with_plugin(method), None) | self.view.description

    @functools.cached_property
    def source(self) -> Output:
        return source_of(self.output)

    @functools.cached_property
    def timeline(self) -> Timeline:
        return Timeline.of(self.source.sidecar)

    @property
    def source_if_kept(self) -> Output | None:
        """Return its series, or None if that is gone: connectomes can be analysed without it."""
        with suppress(HcbidsError):
            return self.source
        return None

    def _whole_series(self) -> np.ndarray:
        return read_series(self.source)

    def _whole_regions(self) -> tuple[Regions, str]:
        return regions_of(self.source.sidecar), self.source.sidecar["Atlas"]

    def _whole_facts(self) -> RunFacts:
        return facts_of(self.source)

    @functools.cached_property
    def signal_traits(self) -> dict[str, float]:
        # Earlier releases did not write them.
        return (self.connectomes and self.output.sidecar.get("SignalTraits")) or super().signal_traits

    @property
    def atlas_regions(self) -> Regions:
        return super().atlas_regions if self.source_if_kept else self.regions

    @property
    def series_desc(self) -> str | None:
        return Name.of(source_name(self.output)).get("desc")

    @property
    def denoising(self) -> dict[str, Any] | None:
        return self.output.sidecar["Denoising"]

    @property
    def mean_fd_in_condition(self) -> float | None:
        steps = self.series_says("FramewiseDisplacement") if self.view.by_condition == VOLUMES else None
        if not steps or len(steps) != self.timeline.volumes:
            return None
        known = [steps[volume] for volume in self.positions if steps[volume] is not None]
        return float(np.mean(known)) if known else None

    @property
    def degrees_of_freedom(self) -> float | None:
        return self.source.sidecar.get("DegreesOfFreedom")

    @property
    def has_events(self) -> bool:
        return bool(self.series_says("EventsFound"))

    def series_says(self, key: str) -> Any:
        """Return a field of its series' sidecar, or None if the field or the series is absent."""
        return source.sidecar.get(key) if (source := self.source_if_kept) else None


def stored_among(runs: Sequence[Run]) -> list[StoredRun]:
    """Return those of the runs that lie in an output folder."""
    return [run for run in runs if isinstance(run, StoredRun)]


def complete_runs(setting: Setting, methods: Sequence[Method], subjects: Sequence[str]) -> Candidates[StoredRun]:
    """Find these participants' runs that have every method that the setting has, under the setting's view."""
    # Where all is to be computed, any connectome will do to say which series there are.
    methods = [method for method in methods if method in setting.outputs] or [setting.fullest_method]
    runs, incomplete, absent = [], [], {}
    for subject in subjects:
        outputs = {method: setting.outputs[method].get(subject, {}) for method in methods}
        acquisitions = [set(found) for found in outputs.values()]
        if common := set.intersection(*acquisitions):
            runs += [
                StoredRun.of({method.full_name: outputs[method][name] for method in methods}) for name in sorted(common)
            ]
            incomplete += sorted(set.union(*acquisitions) - common)
        else:
            lacking = [method for method in methods if not outputs[method]]
            failure = setting.failures.get(subject)
            reason = "has no usable run" if failure else NO_OUTPUTS
            if any(acquisitions):
                reason = f"has no run with {listing(method.full_name for method in lacking or methods)}"
            absent[subject] = f"{reason}: {failure}" if failure else reason
    if incomplete:
        warn(f"Runs that lack an estimator are left out for all: {listing(incomplete, 5)}.")
    if not runs:
        raise HcbidsError(f"No participant has all of {listing(methods)}. Run the participant level with them all.")
    if setting.view:
        runs = _under(runs, setting.view, absent)
    return Candidates(runs, runs[0].output.sidecar["Atlas"], absent, setting.failures)


def _under(runs: list[StoredRun], view: View, absent: dict[str, str]) -> list[StoredRun]:
    """Put each series under a view. A run without conditions is told of, or its participant noted as `absent`."""
    series = list({source_name(run.output): run for run in runs}.values())
    if not view.by_condition:
        return [run.under(view) for run in progress(series, "Series", len(series))]
    made, faults = [], []
    for run in progress(series, "Series", len(series)):
        try:
            made += replace(run, name=Name.of(source_name(run.output))).parts(view)
        except HcbidsError as error:
            if isinstance(error, UsageError):
                raise
            is_earlier = "EventsFile" in run.source.sidecar and "Events" not in run.source.sidecar
            earlier = f"{run.source.path} has no record of its events. Run the participant level again."
            faults.append((f"sub-{run.subject}", earlier if is_earlier else str(error)))
    if not made:
        raise HcbidsError(faults[0][1])
    for line in summarised(faults, "participant"):
        warn(f"Some runs are left out: {line}")
    absent |= dict.fromkeys({run.subject for run in series} - {run.subject for run in made}, "has no condition")
    return made
