"""Chooses one file for each run, and says why each other file is left."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcbids.bids.dataset import input_kind, is_processed_further
from hcbids.bids.inputs.passed_over import Reasons, nearest
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import (
    MNI_6,
    RESAMPLING,
    SCAN,
    Name,
    capitalised,
    in_usual_spelling,
    is_adult_mni,
    is_malformed,
    preference,
    space_of,
)
from hcbids.errors import counted, listing

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Placement:
    """What an atlas can label. `owner` has the entities that a run must share with it, such as its participant."""

    kind: str
    space: str | None
    owner: Mapping[str, str] = field(default_factory=dict, hash=False)

    def is_for(self, run: Name) -> bool:
        """Say whether a run has all the entities of the atlas's owner."""
        entities = in_usual_spelling(run).entities
        return all(
            key in entities
            and (entities[key].lstrip("0") == value.lstrip("0") if key == "run" else entities[key] == value)
            for key, value in self.owner.items()
        )


def series_atlas(name: Name) -> str:
    """Return the atlas that a name states, by its atlas- or else its seg- entity."""
    return name.get("atlas") or name.get("seg") or "unknown"


def series_stem(name: Name) -> Name:
    """Return the output entities of an extracted series."""
    statistic = name.get("stat") or "mean"
    description = (name.get("desc") or "none") + ("" if statistic == "mean" else capitalised(statistic))
    segmentation = name.get("seg") if name.get("atlas") else None
    return name.but(atlas=series_atlas(name), seg=segmentation, stat=None, desc=description).without_dots()


def choose_series(paths: list[Path], root: Path, atlas: str | None, space: str | None, passed: Reasons) -> list[Run]:
    """Choose one file for each extracted series of the wanted atlas and space, and note why the others are left."""
    copies = defaultdict(list)
    for path in paths:
        name = Name.of(path)
        if atlas in (None, series_atlas(name)) and space in (None, space_of(name)):
            copies[series_stem(name).without(RESAMPLING).stem].append(path)
        else:
            flags = f"--atlas {series_atlas(name)}" + (f" --space {space_of(name)}" if space else "")
            passed[path] = f"it is a series of another atlas or space; to read it, give {flags}"
    return _best_of(copies.values(), root, lambda name: (name.extension != ".tsv", *preference(name)), passed)


def choose_images(
    paths: list[Path], root: Path, atlas: Placement, space: str | None, passed: Reasons | None = None
) -> list[Run]:
    """Choose one image for each acquisition, and note why the others are left.

    An acquisition that has none to fit the atlas carries the reasons, with those in `passed` for its other files.
    """
    passed = {} if passed is None else passed
    copies = defaultdict(list)
    for path in paths:
        name = Name.of(path)
        copies[name.without([*RESAMPLING, "echo", *([] if is_processed_further(name) else ["desc"])]).stem].append(path)
    usable, refused = [], []
    for versions in copies.values():
        passed |= {path: reason for path in versions if (reason := _why_unfit(Name.of(path), atlas, space))}
        fitting = _by_echo(versions, passed)
        usable += fitting
        refused += [] if fitting else [Run(versions[0], root)]
    runs = _best_of(usable, root, lambda name: preference(name, atlas.space), passed)
    # C-PAC keeps each scan before denoising too, without its reg- entity and only in native space.
    processed = {run.name.without([*RESAMPLING, "desc", *run.name.processing]).stem for run in runs}
    by_scan = defaultdict(list)
    for path in reversed(passed) if refused else ():
        by_scan[Name.of(path).only(SCAN).stem].append(path)
    return runs + [
        Run(run.path, root, _refusal(by_scan[run.name.only(SCAN).stem], atlas, space, passed))
        for run in refused
        if run.name.without([*RESAMPLING, "desc"]).stem not in processed
    ]


def _by_echo(versions: list[Path], passed: Reasons) -> list[list[Path]]:
    """Group the fitting copies of one acquisition: the combination of its echoes, or else each echo."""
    echoes = defaultdict(list)
    for path in versions:
        if path not in passed:
            echoes[Name.of(path).get("echo")].append(path)
    is_combined = any("echo" not in Name.of(path).entities for path in versions)
    # One echo alone was chosen, or is the combination: fMRIPrep has left echo-1 in the name of its CIFTI.
    if is_combined and (None in echoes or len(echoes) > 1):
        for echo in sorted(filter(None, echoes)):
            reason = f'it is one of several echoes; to read it, put "echo": {echo.lstrip("0")} into --bids-filter-file'
            passed |= dict.fromkeys(echoes.pop(echo), "the echoes' combination is used" if None in echoes else reason)
    return list(echoes.values())


def _why_unfit(name: Name, atlas: Placement, wanted: str | None) -> str | None:
    """Say why an atlas cannot label an image, or why it is not in the wanted space."""
    space = space_of(name)
    if not atlas.is_for(name):
        return (
            f"it is not of {Name(atlas.owner).stem}, which the atlas's name says that it is for; give this run an "
            "atlas of its own, or leave it out"
        )
    if input_kind(name) != atlas.kind:
        have, need = ("CIFTI", "a .dlabel.nii") if atlas.kind == "volume" else ("NIfTI", "a NIfTI")
        return f"it is {have} data, which this atlas cannot label; give {need} atlas with --atlas"
    # A surface's vertices are matched with the atlas's when it is read.
    is_placed = atlas.kind == "surface" or space == atlas.space
    is_placed |= is_adult_mni(space) and (atlas.space is None or is_adult_mni(atlas.space))
    if wanted in (None, space) and (is_placed or (wanted and atlas.space is None)):
        return None
    if is_placed:
        return f"it is in {space}, not in {wanted}; give --space {space}"
    target = atlas.space if atlas.space and not is_adult_mni(atlas.space) else MNI_6
    if not name.get("space") and is_adult_mni(wanted or atlas.space):
        return (
            "it has no space- in its name, so it is taken to be in its native space; if it is in a template's, put "
            f"space- and that into its name; or run fMRIPrep with `--output-spaces {target}`"
        )
    return (
        f"it is in {space} space, but the atlas is in {atlas.space or 'no stated'} space; run fMRIPrep with "
        f"`--output-spaces {target}`, or give an atlas that was made for that space with `--atlas FILE --space {space}`"
    )


def _refusal(paths: list[Path], atlas: Placement, wanted: str | None, passed: Reasons) -> str:
    """Explain why none of a scan's files is used. Those that the atlas could label come first."""
    names = {path: Name.of(path) for path in paths}
    kinds = {path: input_kind(name) for path, name in names.items()}
    unfit = {path: _why_unfit(names[path], atlas, wanted) for path in paths if kinds[path] in ("volume", "surface")}
    unplaced = {path for path in unfit if _why_unfit(names[path], atlas, None)}
    order = sorted(paths, key=lambda path: (kinds[path] != atlas.kind, bool(unfit.get(path)), path in unplaced))
    summary = "has no image that fits the atlas and the selection"
    if set(kinds.values()) == {"surface", "volume"} - {atlas.kind}:
        summary = f"exists only as {'CIFTI' if atlas.kind == 'volume' else 'NIfTI'} data"
    reasons = {path: unfit.get(path) or passed[path] for path in order}
    return f"{names[paths[0]].only(SCAN).stem} {summary}.{nearest(reasons)}"


def _best_of(groups: Iterable[list[Path]], root: Path, rank: Any, passed: Reasons) -> list[Run]:
    runs, choices = [], Counter[str]()
    for paths in groups:
        best, *rest = sorted(paths, key=lambda path: (is_malformed(path), rank(Name.of(path))))
        runs.append(Run(best, root))
        passed |= dict.fromkeys(rest, "another copy of its run is used")
        if rest:
            choices[f"{_variant(best)} over {listing(map(_variant, rest))}"] += 1
    for choice, times in choices.items():
        log.info("Chose %s for %s.", choice, counted(times, "run"))
    return runs


def _variant(path: Path) -> str:
    if is_malformed(path):
        return path.name
    name = Name.of(path)
    return name.only(RESAMPLING).stem + name.extension
