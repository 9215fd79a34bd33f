"""What the user asked of the participant level: which files are the runs, with which atlas, and why others are left."""

import logging
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from hcbids.bids import dataset
from hcbids.bids.inputs.choosing import choose_images, choose_series, series_atlas, series_stem
from hcbids.bids.inputs.index import Selection, excluding_keys, inputs_among, is_in_func, list_candidates
from hcbids.bids.inputs.runs import Run
from hcbids.bids.inputs.series_companions import joined_series
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.bids.names import PARCELLATION, Name
from hcbids.errors import ExitCode, HcbidsError, UsageError, collected_warnings, counted, listing, spelled_out, warn
from hcbids.participant.atlas_naming import with_own_name
from hcbids.runtime.console import DETAIL
from hcbids.signals.atlases.atlas import Atlas, load_atlas
from hcbids.signals.denoising.cleaning import Denoising
from hcbids.signals.extraction import cifti
from hcbids.signals.options import CommonOptions

log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class ParticipantOptions(CommonOptions):
    """Add the flags of the participant level to those of both levels."""

    atlas_labels: Path | None
    top_k: int | None


_VOTING_PARTICIPANTS = 5


def find_runs(root: Path, options: ParticipantOptions) -> tuple[Atlas | None, list[Run]]:
    """Find the selected runs and their atlas.

    Extracted series have no atlas.
    """
    selection = options.selection
    candidates = list_candidates(root, selection)
    seen = [Name.of(path) for path in candidates]
    paths = inputs_among(candidates, root, "desc" in selection.read_filter(seen).values if candidates else False)
    if not paths:
        raise HcbidsError(_why_no_run(candidates, root, selection), ExitCode.NOTHING_SELECTED)
    series = [path for path in paths if dataset.input_kind(Name.of(path)) == "series"]
    images = sorted(set(paths) - set(series))
    atlas, joined = None, set[Path]()
    if images and not (series and _wants_series(series, images, root, options)):
        atlas = load_atlas(options.atlas, options.atlas_labels, selection.space, list(map(Name.of, images)))
        atlas = with_own_name(atlas, options.out_dir, options.atlas_labels, options.overwrite)
        runs = choose_images(images, root, atlas.placement, selection.space)
    elif options.denoising not in (None, Denoising("none")):
        raise UsageError(
            f"{root} holds extracted series, which are taken as denoised. Leave out {listing(options.denoising_flags)}."
        )
    else:
        image = atlas_image_of(options)
        runs = choose_series(series, root, _series_of(image, series) if image else options.atlas, selection.space)
        _check_one_atlas(runs, image or options.atlas_labels, bool(image))
        joined = joined_series([run.path for run in runs], lambda path: read_extracted(path)[0])
        runs = [run for run in runs if run.path not in joined]
    _tell_of_skipped(candidates, runs, joined, from_images=atlas is not None)
    wanted = {*selection.labels.get("sub", []), *(name.entities["sub"] for name in seen)}
    if idle := wanted - {run.name.entities["sub"] for run in runs}:
        log.warning("No run matches the selection for %s.", listing(f"sub-{subject}" for subject in sorted(idle)))
    return atlas, runs


def _why_no_run(candidates: list[Path], root: Path, selection: Selection) -> str:
    if candidates:
        # An image says most of what the pipeline wrote.
        path = min(candidates, key=lambda path: not dataset.input_kind(Name.of(path)))
        return f"The selection has no run that hcbids can start from. Of {path}: {_why_skipped(path, root)}."
    if keys := excluding_keys(root, selection):
        return f"No run in {root} has the {spelled_out(keys)} that {selection.filter_file} asks for. Change that file."
    return (
        f"No run in {root} matches the selection. Check --participant-label, --session-id, --task-id "
        "and --bids-filter-file against its file names."
    )


def _why_skipped(path: Path, root: Path) -> str | None:
    """Say what keeps a file from being read, whatever the other files are."""
    name = Name.of(path)
    if not is_in_func(path, root):
        return "it lies outside sub-*/[ses-*/]func/; move it there"
    return dataset.how_to_choose(name) if dataset.is_processed_further(name) else dataset.why_no_input(name)


def atlas_image_of(options: ParticipantOptions) -> Path | None:
    """Return the file or folder that --atlas names. Given with extracted series, it names and places their regions."""
    return Path(options.atlas) if options.atlas and Path(options.atlas).exists() else None


def _series_of(image: Path, series: list[Path]) -> str | None:
    """Name the series' atlas that an atlas image is called after, if it is."""
    name, present = series_atlas(Name.of(image)), sorted({series_atlas(Name.of(path)) for path in series})
    if name not in present and name != "unknown":
        warn(
            f"{image} is called {name}, and only names and places the columns of the series of {listing(present)}. To "
            "extract its regions from a denoised image instead, choose that image's desc with --bids-filter-file."
        )
    return name if name in present else None


def read_extracted(path: Path, with_skipped: bool = True) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read volumes x regions and their names, from a table or a .ptseries.nii file."""
    is_table = path.suffix in dataset.SERIES_TABLES
    return read_series_table(path, with_skipped) if is_table else cifti.read_parcel_series(path)


def parcellation_of(name: Name) -> str:
    """Return the entities that series with the same regions share, as text."""
    return series_stem(name).only([*PARCELLATION, "hemi"]).stem


def usual_orders(root: Path) -> dict[str, tuple[str, ...]]:
    """Find, for each atlas, how the dataset's first participants order its regions. Every job finds the same."""
    votes: dict[str, Counter[tuple[str, ...]]] = {}
    for subject in islice(dataset.subjects_in(root), _VOTING_PARTICIPANTS):
        paths = [
            path for path in dataset.functional_files(root, subject) if dataset.input_kind(Name.of(path)) == "series"
        ]
        for parcellation, path in {parcellation_of(Name.of(path)): path for path in reversed(paths)}.items():
            with suppress(HcbidsError), collected_warnings():  # its own job reports a faulty one
                names = read_extracted(path)[1]
                votes.setdefault(parcellation, Counter())[names] += 1
    return {parcellation: orders.most_common(1)[0][0] for parcellation, orders in votes.items()}


def _wants_series(series: list[Path], images: list[Path], root: Path, options: ParticipantOptions) -> bool:
    """Say whether to start from series where there are images too.

    It does if --atlas names theirs, or if the images are denoised already, as C-PAC's are.
    """
    if options.atlas:
        return not Path(options.atlas).exists() and options.atlas in {series_atlas(Name.of(path)) for path in series}
    return options.denoising is None and not any(Run(path, root).confounds() for path in images)


def _check_one_atlas(runs: list[Run], labels: Path | None, is_image: bool) -> None:
    if labels and len(atlases := sorted({series_atlas(run.name) for run in runs})) > 1:
        remedy = "Name the image after its own, with atlas-NAME." if is_image else "Say which with --atlas."
        raise UsageError(
            f"{labels} names the regions of one atlas, and {runs[0].root} has series of {listing(atlases)}. {remedy}"
        )


def _tell_of_skipped(candidates: list[Path], runs: list[Run], joined: set[Path], from_images: bool) -> None:
    skipped = sorted(set(candidates) - {run.path for run in runs})
    for path in skipped:
        if own_fault := _why_skipped(path, runs[0].root):
            reason = own_fault
        elif path in joined:
            reason = "it joins runs that are read one by one"
        elif (dataset.input_kind(Name.of(path)) == "series") == from_images:
            reason = "the images are used" if from_images else "the extracted series are used"
        else:
            reason = "it is another copy or echo of a run, or of another atlas or space"
        log.log(DETAIL, "Skipped %s: %s.", path, reason)
    if skipped:
        log.info("Skipped %s, such as %s; the log says why.", counted(len(skipped), "other file"), skipped[0].name)
