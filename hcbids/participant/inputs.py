"""What the user asked of the participant level: which files are the runs, with which atlas, and why others are left."""

import logging
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from hcbids.bids import dataset
from hcbids.bids.inputs.choosing import choose_images, choose_series, series_atlas, series_stem
from hcbids.bids.inputs.index import FLAGS, Selection, inputs_among, list_candidates
from hcbids.bids.inputs.locating import why_unusable
from hcbids.bids.inputs.passed_over import Reasons, nearest
from hcbids.bids.inputs.runs import Run
from hcbids.bids.inputs.series_companions import joined_series
from hcbids.bids.inputs.series_table import read_series_table
from hcbids.bids.names import PARCELLATION, Name
from hcbids.errors import ExitCode, HcbidsError, UsageError, collected_warnings, counted, listing, warn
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
_EXPLAINED_PARTICIPANTS = 3


def find_runs(root: Path, options: ParticipantOptions) -> tuple[Atlas | None, list[Run]]:
    """Find the selected runs and their atlas.

    Extracted series have no atlas.
    """
    selection = options.selection
    passed: Reasons = {}
    candidates = list_candidates(root, selection, passed)
    with collected_warnings():  # listing the candidates has told them
        rules = selection.read_filter(map(Name.of, [*candidates, *passed]))
    paths = inputs_among(candidates, root, "desc" in rules.values, passed)
    series = [path for path in paths if dataset.input_kind(Name.of(path)) == "series"]
    images = sorted(set(paths) - set(series))
    atlas, runs = None, []
    if images and not (series and _wants_series(series, images, root, options)):
        for path in series:
            passed[path] = f"the images are used; to read this series, give --atlas {series_atlas(Name.of(path))}"
        _check_owner(atlas_image_of(options), images, root)
        atlas = load_atlas(options.atlas, options.atlas_labels, selection.space, list(map(Name.of, images)))
        atlas = with_own_name(atlas, options.out_dir, options.atlas_labels, options.overwrite)
        runs = choose_images(images, root, atlas.placement, selection.space, passed)
        if all(run.problem for run in runs):
            raise HcbidsError(runs[0].problem, ExitCode.NOTHING_SELECTED)
    elif series:
        passed |= dict.fromkeys(images, "the extracted series are used; to read this image, give --atlas a file")
        runs = _series_runs(series, root, options, passed)
    if not runs:
        subject = selection.chosen_subjects(root)[0]
        why = _nearest_of(list(passed), passed) or f" {_why_empty(root, subject)}"
        raise HcbidsError(f"No run in {root} matches the selection.{why}", ExitCode.NOTHING_SELECTED)
    _tell_of_skipped({path: passed[path] for path in candidates if path in passed}, runs)
    subjects = [Name({"sub": subject}) for subject in selection.chosen_subjects(root)]
    left = Selection().why_not(subjects, rules.only(["sub"]))
    wanted = {name.entities["sub"] for name, reason in zip(subjects, left, strict=True) if not reason}
    _tell_of_idle(wanted | {Name.of(path).entities["sub"] for path in candidates}, runs, passed, selection)
    return atlas, runs


def _series_runs(series: list[Path], root: Path, options: ParticipantOptions, passed: Reasons) -> list[Run]:
    if options.denoising not in (None, Denoising("none")):
        raise UsageError(
            f"{root} holds extracted series, which are taken as denoised. Leave out {listing(options.denoising_flags)}."
            + _nearest_of([path for path in passed if Name.of(path).suffix == "bold"], passed)
        )
    image = atlas_image_of(options)
    atlas = _series_of(image, series) if image else options.atlas
    runs = choose_series(series, root, atlas, options.selection.space, passed)
    _check_one_atlas(runs, image or options.atlas_labels, bool(image))
    joined = joined_series([run.path for run in runs], lambda path: read_extracted(path)[0])
    passed |= dict.fromkeys(joined, "it joins runs that are read one by one")
    return [run for run in runs if run.path not in joined]


def _nearest_of(paths: list[Path], passed: Reasons) -> str:
    """Explain these files. A readable one is nearer than another, and so is one that a later step dropped."""
    step = {reason: place for place, reason in enumerate(dict.fromkeys(passed[path] for path in paths))}
    return nearest(passed, sorted(paths, key=lambda path: (not dataset.input_kind(Name.of(path)), -step[passed[path]])))


def _why_empty(root: Path, subject: str) -> str:
    return f"sub-{subject} {why_unusable(root / f'sub-{subject}', root)}"


def _check_owner(atlas: Path | None, images: list[Path], root: Path) -> None:
    """Refuse one person's segmentation for other people, where only its folder tells whose it is."""
    if atlas is None or atlas.is_dir() or "sub" in Name.of(atlas).entities:
        return
    folders = [folder for folder in atlas.absolute().parents[:3] if folder.name.startswith("sub-")]
    owner = Name.of(folders[0]).entities["sub"] if folders else ""
    others = sorted({Name.of(path).entities["sub"] for path in images} - {owner})
    # A study's folder may start with sub- too.
    if owner and others and (atlas.parent.name in ("mri", "anat", "func") or owner in dataset.subjects_in(root)):
        people = listing(f"sub-{other}" for other in others)
        raise HcbidsError(
            f"{atlas} lies in the folder of sub-{owner}, so it is not of {people}. "
            "Give each person their own, with --participant-label; or, if it is for everyone, copy it out of there.",
            ExitCode.NOTHING_SELECTED,
        )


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


def _tell_of_skipped(passed: Reasons, runs: list[Run]) -> None:
    skipped = sorted(passed.keys() - {run.path for run in runs})
    for path in skipped:
        log.log(DETAIL, "Skipped %s: %s.", path, passed[path])
    if skipped:
        log.info("Skipped %s, such as %s; the log says why.", counted(len(skipped), "other file"), skipped[0].name)


def _tell_of_idle(subjects: set[str], runs: list[Run], passed: Reasons, selection: Selection) -> None:
    """Warn of the participants, sessions and tasks that were asked for and have no run."""
    if idle := sorted(subjects - {run.name.entities["sub"] for run in runs}):
        theirs = defaultdict(list)
        for path in passed:
            theirs[Name.of(path).entities["sub"]].append(path)
        why = _nearest_of([path for subject in idle for path in theirs[subject]], passed)
        empty = [subject for subject in idle if not theirs[subject]][:_EXPLAINED_PARTICIPANTS]
        why += "".join(f" {_why_empty(runs[0].root, subject)}" for subject in empty)
        log.warning("No run matches the selection for %s.%s", listing(f"sub-{subject}" for subject in idle), why)
    for key in sorted(FLAGS.keys() & selection.labels.keys()):
        if unused := sorted(set(selection.labels[key]) - {run.name.get(key) or "" for run in runs}):
            named = [path for path in passed if Name.of(path).get(key) in unused]
            why = _nearest_of(named or [path for path in passed if FLAGS[key] in passed[path]], passed)
            log.warning("No run matches %s %s.%s", FLAGS[key], " ".join(unused), why)
