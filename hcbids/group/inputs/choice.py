"""Which of an output folder's atlases, settings and estimators the flags ask for."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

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
    suggestion,
    warn,
)
from hcbids.evaluation.features.estimators import EstimatorGrid, grids_of
from hcbids.group.inputs.collection import Setting
from hcbids.plugin.registry import installed, name_key
from hcbids.plugin.settings import Method, parse_request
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


def wanted_settings(settings: Sequence[Setting], request: SettingRequest, out_dir: Path) -> list[Setting]:
    """Return the settings that fit the request, and that exist for many participants."""
    atlases = atlases_meant(request.atlas, out_dir) if request.atlas else None
    chosen = {setting.stem: setting for setting in settings if _is_wanted(setting, request, atlases)}
    if not chosen:
        raise HcbidsError(
            f"No connectome in {out_dir} matches the options; its settings are: "
            f"{listing(setting.stem for setting in settings)}. Run the participant level with the same options first.",
            ExitCode.NOTHING_SELECTED,
        )
    covered = _well_covered({stem: max(map(len, setting.outputs.values())) for stem, setting in chosen.items()})
    return [chosen[stem] for stem in covered]


def choose_estimators(
    settings: Sequence[Setting], estimators: Sequence[str], order: int | None
) -> list[tuple[Setting, list[EstimatorGrid]]]:
    """Pair each setting with the estimators to analyse. A setting that lacks what is asked for is left out."""
    chosen, refusals = [], []
    for setting in settings:
        try:
            chosen.append((setting, _grids(setting, estimators, order)))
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
        *((wanted, sidecar[key]) for key, wanted in request.view.description.items()),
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


def _grids(setting: Setting, estimators: Sequence[str], order: int | None) -> list[EstimatorGrid]:
    names = list(dict.fromkeys(method.name for method in setting.outputs))
    requests = [_matching(setting, text, order) for text in estimators or names]
    if not estimators:
        covered = _well_covered({method: len(setting.outputs[method]) for found in requests for method in found})
        requests = [[method for method in found if method in covered] for found in requests]
    if not (grids := grids_of(requests)):
        raise UsageError(f"There are no connectomes of order {order}, only {listing(setting.outputs)}.")
    return grids


def _matching(setting: Setting, text: str, common_order: int | None) -> list[Method]:
    name, wanted = parse_request(text)
    named = [method for method in setting.outputs if name_key(method.name) == name_key(name)]
    if not named:
        known = {method.name for method in setting.outputs}
        remedy = f"Run it with `--estimator {name}` first; so far there is {listing(sorted(known))}."
        if ("estimator", name_key(name)) not in installed().claims:
            remedy = suggestion(name, sorted(known))
        raise UsageError(f"The participant level has not run the estimator '{name}'. {remedy}")
    if common_order and any(method.order > 2 for method in named):
        wanted.setdefault("order", [str(common_order)])
    matching = named
    for key, values in wanted.items():
        if key not in _values(named[0]):
            raise UsageError(f"The estimator '{name}' has no parameter '{key}'. {suggestion(key, _values(named[0]))}")
        for value in values:
            if not any(_has(method, key, value) for method in matching):
                raise UsageError(
                    f"The participant level has not run {name} with {key}={value}, only {listing(named)}. Run it first."
                )
        matching = [method for method in matching if any(_has(method, key, value) for value in values)]
    if full := [method for method in matching if not setting.sidecar(method)["TopK"]]:
        return full
    raise UsageError(
        f"The group level needs full connectomes, and {matching[0]} was written with --top-k, which keeps other "
        "edges for each run. Run the participant level without --top-k, or choose others with --estimator."
    )


def _values(method: Method) -> dict[str, Any]:
    return {"order": method.order} | method.parameters


def _has(method: Method, key: str, text: str) -> bool:
    value = _values(method).get(key)
    try:
        return float(text) == value
    except ValueError:
        return text.lower() == str(value).lower() if isinstance(value, bool) else text == value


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
