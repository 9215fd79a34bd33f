"""Which of an output folder's atlases, settings and estimators the flags ask for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

from hcbids.bids.derivatives.outputs import read_records
from hcbids.bids.names import Name
from hcbids.errors import (
    ExitCode,
    HcbidsError,
    UsageError,
    collected_warnings,
    counted,
    listing,
    option,
    warn,
)
from hcbids.evaluation.features.estimators import EstimatorGrid, grids_of
from hcbids.group.inputs.collection import Setting
from hcbids.group.inputs.statement import Statement
from hcbids.plugin.registry import name_key
from hcbids.plugin.settings import Method, expand, parse_request, resolve
from hcbids.signals.denoising.cleaning import Denoising
from hcbids.signals.view import View

Key = TypeVar("Key")


@dataclass(frozen=True)
class SettingRequest:
    """What a setting must have. A part that is not given accepts any."""

    atlas: str | None
    desc: str | None
    view: View
    denoising: Denoising | None
    regress_task: bool = False
    prefers_conditions: bool = False


def wanted_settings(settings: Sequence[Setting], request: SettingRequest, out_dir: Path) -> list[Setting]:
    """Return the settings that fit the request, and that exist for many participants.

    Where the participant level has not written the view that is asked for, each setting is put under that view.
    """
    atlases = atlases_meant(request.atlas, out_dir) if request.atlas else None
    chosen = {setting.stem: setting for setting in settings if _is_wanted(setting, request, atlases)}
    if request.prefers_conditions:
        chosen = {stem: setting for stem, setting in chosen.items() if "ByCondition" in setting.sidecar()} or chosen
    of_any_view = [setting for setting in settings if _is_wanted(setting, replace(request, view=View()), atlases)]
    most = max((setting.participants for setting in of_any_view), default=0)
    if all(2 * setting.participants < most for setting in chosen.values()):
        by_size = sorted(of_any_view, key=lambda setting: setting.participants)
        made = [setting.under(request.view.within(View.of(setting.sidecar()))) for setting in by_size]
        chosen = {setting.stem: setting for setting in made}
    if not chosen:
        raise HcbidsError(
            f"No connectome in {out_dir} matches the options; its settings are: "
            f"{listing(setting.stem for setting in settings)}. Run the participant level with the same options first.",
            ExitCode.NOTHING_SELECTED,
        )
    covered = _well_covered({stem: setting.participants for stem, setting in chosen.items()})
    return [chosen[stem] for stem in covered]


def choose_estimators(
    settings: Sequence[Setting], estimators: Sequence[str], order: int | None, statement: Statement | None
) -> list[tuple[Setting, list[EstimatorGrid]]]:
    """Pair each setting with the estimators to analyse. A setting that lacks what is asked for is left out."""
    chosen, refusals = [], []
    for setting in settings:
        try:
            grids_for = partial(_grids, setting, estimators, order)
            chosen.append((setting, statement.estimators(grids_for, bool(estimators)) if statement else grids_for([])))
        except UsageError as error:
            refusals.append((setting.stem, error))
    if not chosen:
        raise refusals[0][1]
    for stem, refusal in refusals:
        warn(f"{stem} is left out: {refusal}")
    warn_of_idle_order([grid for _, grids in chosen for grid in grids], order)
    return chosen


def warn_of_idle_order(grids: Sequence[EstimatorGrid], order: int | None) -> None:
    """Warn if no estimator has the order that was asked for."""
    if order and all(grid.order != order for grid in grids):
        warn(f"{option('order')} has no effect: each estimator has only order 2, or was given its own.")


def _is_wanted(setting: Setting, request: SettingRequest, atlases: set[str] | None) -> bool:
    name, sidecar, denoising = Name.of(setting.stem), setting.sidecar(), request.denoising
    asked = [
        (request.desc and request.desc.replace(".", "p"), name.get("desc")),
        *((wanted, sidecar.get(key)) for key, wanted in request.view.description.items()),
        (sidecar["Denoising"] and denoising and json.loads(json.dumps(denoising.describe())), sidecar["Denoising"]),
    ]
    # Denoising flags describe a setting whole, so with them the absence of --regress-task counts too.
    if request.regress_task or (sidecar["Denoising"] and denoising):
        asked.append((request.regress_task, "TaskRegression" in sidecar))
    is_atlas = atlases is None or name.entities["atlas"].casefold() in atlases
    return is_atlas and all(wanted in (None, found) for wanted, found in asked)


def _well_covered(participants: Mapping[Key, int]) -> list[Key]:
    """Keep what exists for many participants, so that a trial on a few does not shrink the rest to those few."""
    most = max(participants.values())
    for title, count in participants.items():
        if 2 * count < most:
            warn(f"{title} is left out: it exists for only {counted(count, 'participant')} of {most}.")
    return [title for title, count in participants.items() if 2 * count >= most]


def _grids(setting: Setting, usual: Sequence[str], order: int | None, estimators: Sequence[str]) -> list[EstimatorGrid]:
    requests = [_asked_for(setting, text, order) for text in estimators or usual] or _all_written(setting, order)
    if not (grids := grids_of(requests)):
        raise UsageError(f"There are no connectomes of order {order}, only {listing(setting.outputs)}.")
    return grids


def _all_written(setting: Setting, order: int | None) -> list[list[Method]]:
    """List the methods of each estimator that the participant level ran, at this order where it has a choice."""
    requests = []
    for name in dict.fromkeys(method.name for method in setting.outputs):
        named = [method for method in setting.outputs if method.name == name]
        if order and any(method.order > 2 for method in named):
            named = [method for method in named if method.order == order] or _at_order(named, order)
        full = [method for method in named if setting.view or not _is_abridged(setting, method)]
        if not full:
            raise UsageError(
                f"The group level needs full connectomes, and {named[0]} was written with --top-k, which keeps other "
                f"edges for each run. Name the estimators with --estimator, and {name} is computed in full."
            )
        requests.append(full)
    sizes = {
        method: len(setting.outputs.get(method, ())) or setting.participants for found in requests for method in found
    }
    covered = _well_covered(sizes)
    return [_distinct([method for method in found if method in covered]) for found in requests]


def _at_order(methods: Sequence[Method], order: int) -> list[Method]:
    return [resolve("estimator", method.name, method.parameters, order) for method in methods]


def _distinct(methods: Sequence[Method]) -> list[Method]:
    return sorted({method.full_name: method for method in methods}.values(), key=lambda method: method.sort_key)


def _is_abridged(setting: Setting, method: Method) -> bool:
    return method in setting.outputs and bool(setting.sidecar(method)["TopK"])


def _asked_for(setting: Setting, text: str, common_order: int | None) -> list[Method]:
    """Return the written methods that fit a request or, if one of its values is lacking, those that it describes."""
    name, wanted = parse_request(text)
    written = [
        method
        for method, connectomes in setting.outputs.items()
        if 2 * len(connectomes) >= setting.participants and not _is_abridged(setting, method)
    ]
    matching = [method for method in written if name_key(method.name) == name_key(name)]
    if common_order and any(method.order > 2 for method in matching):
        wanted.setdefault("order", [str(common_order)])
    for key, values in wanted.items():
        matching = [method for method in matching if any(method.has(key, value) for value in values)]
        if not all(any(method.has(key, value) for method in matching) for value in values):
            matching = []
    if matching:
        return matching
    by_name = {method.full_name: method for method in written}
    return _distinct([by_name.get(method.full_name, method) for method in expand("estimator", text, common_order)])


def atlases_meant(request: str, out_dir: Path) -> set[str]:
    """Return the case-folded names of the atlases that --atlas means.

    A file or a dataset is found by its content, whatever it was called.
    """
    if not Path(request).exists():
        return {request.casefold()}
    from hcbids.signals.atlases.atlas import is_brainnetome, load_atlas
    from hcbids.signals.atlases.atlas_files import images_in

    if is_brainnetome(request):
        return {request.casefold()}
    paths, records = images_in(Path(request)) if Path(request).is_dir() else [Path(request)], read_records(out_dir)
    with collected_warnings():
        atlases = [load_atlas(str(path), None, None) for path in paths]
    same = {name for name, record in records.items() for atlas in atlases if record.get("Digest") == atlas.identity}
    # With --atlas-labels, the participant level knew other names for the regions.
    alike = {
        name for name, record in records.items() for atlas in atlases if record.get("ContentDigest") == atlas.content
    }
    unrecorded = {atlas.name for atlas in atlases if "ContentDigest" not in records.get(atlas.name, {})}
    return {name.casefold() for name in same or alike or unrecorded}
