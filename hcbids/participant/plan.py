"""Decides, before any work, which runs to process and how, and whether that can fit."""

import glob
import logging
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

from hcbids.bids import dataset
from hcbids.bids.derivatives.connectomes import connectome_name
from hcbids.bids.derivatives.outputs import published_description, write_record
from hcbids.bids.inputs.choosing import series_stem
from hcbids.bids.inputs.events import events_of_study, has_events
from hcbids.bids.inputs.locating import locate_input
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import Name, capitalised, is_task, space_of
from hcbids.connectome import Regions
from hcbids.connectome.budget import Workload
from hcbids.errors import UsageError, counted
from hcbids.participant.atlas_naming import record_owner
from hcbids.participant.inputs import ParticipantOptions, atlas_image_of, find_runs, usual_orders
from hcbids.plugin.settings import DEFAULT_ESTIMATORS, Method, distinct, expand
from hcbids.runtime.console import command_line
from hcbids.signals.atlases.atlas import Atlas, load_atlas
from hcbids.signals.atlases.stored_image import store_image
from hcbids.signals.denoising.cleaning import Denoising
from hcbids.signals.denoising.task_models import FIR, MODEL_WORDS, model_for
from hcbids.signals.view import View

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides its runs. Extracted series have no atlas, but `labels` or usual `orders`."""

    out_dir: Path
    atlas: Atlas | None
    labels: Path | Atlas | None
    orders: dict[str, tuple[str, ...]]
    denoising: Denoising
    task_model: str | None
    methods: list[Method]
    view: View
    top_k: int | None
    allow_large: bool
    overwrite: bool
    report: bool
    command: str

    def atlas_for(self, run: Run) -> Atlas:
        """Return the atlas's image for this run's space."""
        assert self.atlas
        return self.atlas.in_other_spaces.get(space_of(run.name), self.atlas)

    def stem(self, run: Run) -> Name:
        """Name a run's series."""
        if self.atlas is None:
            stem = series_stem(run.name)
        else:
            label = self.denoising.label
            if dataset.is_processed_further(run.name):
                label = (run.name.get("desc") or "other") + capitalised(label)
            stem = run.name.but(atlas=self.atlas.name, desc=label).without_dots()
        return stem.but(desc=stem.entities["desc"] + "TaskRegressed") if self.task_model else stem

    def connectome_path(self, stem: Name, method: Method, view: View) -> Path:
        """Return where a method's connectome of a series goes, under the plan's view or a part of it."""
        described = stem.but(desc=stem.entities["desc"] + view.label)
        return connectome_name(described, method, self.top_k).path(self.out_dir)

    def has_connectome(self, run: Run, method: Method) -> bool:
        """Say whether a run has a method's connectome, or that of any of its conditions."""
        path = self.connectome_path(self.stem(run), method, self.view)
        start, _, end = path.name.rpartition("_")
        return any(path.parent.glob(f"{glob.escape(start)}*_{end}")) if self.view.by_condition else path.exists()

    def workload(self, method: Method, volumes: int, regions: Regions) -> Workload:
        """Return the work of one method on the view's regions, in a series of so many volumes."""
        return Workload(method, self.view.volumes(volumes), len(regions.names), self.top_k)


def make_plan(options: ParticipantOptions) -> tuple[Plan, list[Run]]:
    """Find the runs, and decide how to process them."""
    requests = options.estimators or DEFAULT_ESTIMATORS
    methods = distinct([method for text in requests for method in expand("estimator", text, options.order)])
    root = locate_input(options.bids_dir.absolute(), options.selection.labels.get("sub", []))
    dataset.check_output(options.out_dir, options.bids_dir, root)
    _note_idle_flags(options, methods)
    atlas, runs = find_runs(root, options)
    if options.view.by_condition:
        runs = _with_events(runs)
    elif options.regress_task and not any(is_task(run.name) or has_events(run) for run in runs):
        log.warning("--regress-task has no effect on the values: no run has events, or a task other than rest.")
    plan = Plan(
        options.out_dir.absolute(),
        atlas,
        None if atlas else _labels_of_series(options),
        {} if atlas else usual_orders(root),
        options.denoising or Denoising(),
        _task_model(root, (options.denoising or Denoising()) if atlas else Denoising("none"))
        if options.regress_task
        else None,
        methods,
        options.view,
        options.top_k,
        options.allow_large,
        options.overwrite,
        options.report,
        command_line(),
    )
    return plan, runs


def _with_events(runs: list[Run]) -> list[Run]:
    """Leave out runs of rest, which have no conditions. A task without events is a fault of its own run."""
    chosen = [run for run in runs if is_task(run.name) or has_events(run)]
    if not chosen:
        raise UsageError(f"--by-condition needs events, and no run has any, such as {runs[0].path}. Add *_events.tsv.")
    if len(chosen) < len(runs):
        log.info("--by-condition leaves out %s without events.", counted(len(runs) - len(chosen), "run"))
    return chosen


def _task_model(root: Path, denoising: Denoising) -> str:
    """Choose the one model of the study's task, and say so if it is not the usual one."""
    model = model_for(events_of_study(root), denoising.usual_confounds, denoising.band_hz)
    if model != FIR:
        log.warning(
            "Some runs of this study are too short for a bin at each moment of each trial type, or have too few "
            "blocks. So every run's task is regressed out with %s, which leaves in responses of other shapes.",
            MODEL_WORDS[model],
        )
    return model


def _labels_of_series(options: ParticipantOptions) -> Path | Atlas | None:
    if image := atlas_image_of(options):
        return load_atlas(str(image), options.atlas_labels, None)
    return options.atlas_labels and options.atlas_labels.absolute()


def prepare_output(plan: Plan, runs: list[Run]) -> None:
    dataset.prepare_output(plan.out_dir, runs[0].root)
    if atlas := plan.atlas:
        identity = {"Digest": atlas.identity, "ContentDigest": atlas.content}
        write_record(plan.out_dir, atlas.name, {"DerivedFrom": atlas.path.name} | atlas.description, identity)
        record_owner(atlas, plan.out_dir)
        for image in (atlas, *atlas.in_other_spaces.values()):
            store_image(image, plan.out_dir, atlas.name)
    for name in set() if plan.atlas else {plan.stem(run).entities["atlas"] for run in runs}:
        identity = {"ContentDigest": plan.labels.content} if isinstance(plan.labels, Atlas) else {}
        folders = [runs[0].root, runs[0].root / "sourcedata/atlases", runs[0].root / "atlases"]
        write_record(plan.out_dir, name, published_description(folders, name), identity)
        if isinstance(plan.labels, Atlas):
            store_image(plan.labels, plan.out_dir, name)


def by_subject(runs: list[Run]) -> dict[str, list[Run]]:
    grouped = defaultdict(list)
    for run in sorted(runs, key=lambda run: run.path):
        grouped[run.name.entities["sub"]].append(run)
    return dict(grouped)


def _note_idle_flags(options: ParticipantOptions, methods: list[Method]) -> None:
    if options.order and all(method.order != options.order for method in methods):
        log.warning("--order has no effect: each estimator has one order, or was given its own.")
    if options.top_k and all(method.order == 2 for method in methods):
        log.warning("--top-k has no effect on estimators of order 2, whose matrices are kept whole.")
