"""Whether stored runs can be analysed together: their series are whole, and were made in one way.

Names keep unlike work apart within one folder, but the folders of separate jobs get merged.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

from hcbids.bids.derivatives.outputs import read_records, require_whole
from hcbids.bids.names import space_of
from hcbids.errors import HcbidsError, listing, option, warn
from hcbids.group.inputs.stored_runs import StoredRun

Trait = Callable[[StoredRun], object]


def _task_model(run: StoredRun) -> object:
    """Return the model without what follows from each run's events and TR."""
    model = run.output.sidecar.get("TaskRegression") or {}
    return [model.get("Model"), model.get("ResponseSeconds")]


_SETTINGS: dict[str, Trait] = {
    "denoising": lambda run: [run.output.sidecar["Denoising"]],
    "models of the task": _task_model,
    "choices of regions or volumes": lambda run: run.view.of_all_runs.description,
}


def require_sound(runs: Sequence[StoredRun], out_dir: Path) -> None:
    """Refuse runs whose series are damaged, or that have one name for unlike atlases or settings."""
    require_whole([source for run in runs if (source := run.source_if_kept)])
    for what, trait in _SETTINGS.items():
        _refuse(_unlike([runs], trait), what, out_dir)
    # One atlas may have an image for each space, and one image may serve several spaces.
    by_space = _split(runs, lambda run: space_of(run.name))
    comparable = [*by_space, *_split(runs, lambda run: run.series_says("AtlasSpace"))]
    _refuse(_unlike(comparable, lambda run: run.series_says("AtlasDigest")), "atlases", out_dir)
    if len({run.regions for run in runs}) > 1:
        _refuse(_unlike([runs], lambda run: run.series_says("LabelsDigest")), "tables of atlas labels", out_dir)
        # Up to release 0.3.0, only the regions' places tell.
        unrecorded = [some for some in by_space if not all(run.series_says("AtlasDigest") for run in some)]
        if (kinds := _unlike(unrecorded, lambda run: run.regions.centroids)) and not has_own_atlases(runs, out_dir):
            warn(_message(kinds, "places of the atlas's regions", out_dir))


def has_own_atlases(runs: Sequence[StoredRun], out_dir: Path) -> bool:
    """Say whether each participant's series were extracted with an atlas of their own."""
    if recorded := {run.series_says("AtlasPerPerson") for run in runs} - {None}:
        return any(recorded)
    return "sub-" in read_records(out_dir).get(runs[0].name.entities["atlas"], {}).get("DerivedFrom", "")


def _split(runs: Sequence[StoredRun], trait: Trait) -> list[list[StoredRun]]:
    """Group the runs by a trait, without those of which it is unknown."""
    kinds = defaultdict(list)
    for run in runs:
        if (value := trait(run)) is not None:
            kinds[json.dumps(value, sort_keys=True)].append(run)
    return list(kinds.values())


def _unlike(groups: Iterable[Sequence[StoredRun]], trait: Trait) -> list[list[StoredRun]]:
    """Return the kinds of runs in the first group that has several."""
    return next((kinds for runs in groups if len(kinds := _split(runs, trait)) > 1), [])


def _refuse(kinds: list[list[StoredRun]], what: str, out_dir: Path) -> None:
    if kinds:
        raise HcbidsError(_message(kinds, what, out_dir))


def _message(kinds: list[list[StoredRun]], what: str, out_dir: Path) -> str:
    who = (listing(sorted({f"sub-{run.subject}" for run in runs}), 3) for runs in kinds[:3])
    return (
        f"{out_dir} has runs with unlike {what} under one name, as when the folders of separate jobs are merged: "
        f"{' against '.join(who)}. Run the participant level on everyone with one set of options, into a new folder; "
        f"or choose the people of one kind with {option('participant_label')}."
    )
