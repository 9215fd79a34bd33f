"""Chooses one file for each run, and says why each other file is left."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcbids.bids.dataset import input_kind, is_processed_further
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import (
    MNI_6,
    RESAMPLING,
    Name,
    capitalised,
    in_usual_spelling,
    is_adult_mni,
    is_malformed,
    preference,
    space_of,
)
from hcbids.errors import ExitCode, HcbidsError, counted, listing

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


def choose_series(paths: list[Path], root: Path, atlas: str | None, space: str | None) -> list[Run]:
    """Choose one file for each extracted series of the wanted atlas and space."""
    names = {path: Name.of(path) for path in paths}
    copies = defaultdict(list)
    for path, name in names.items():
        if atlas in (None, series_atlas(name)) and space in (None, space_of(name)):
            copies[series_stem(name).without(RESAMPLING).stem].append(path)
    if not copies:
        atlases, spaces = ({pick(name) for name in names.values()} for pick in (series_atlas, space_of))
        raise HcbidsError(
            f"{root} holds extracted series of the atlases {listing(sorted(atlases))} in the spaces "
            f"{listing(sorted(spaces))}. Give --atlas and --space as one of those, or leave them out.",
            ExitCode.NOTHING_SELECTED,
        )
    return _best_of(copies.values(), root, lambda name: (name.extension != ".tsv", *preference(name)))


def choose_images(paths: list[Path], root: Path, atlas: Placement, space: str | None) -> list[Run]:
    """Choose one image for each acquisition. One that has none to fit the atlas carries the reason."""
    copies = defaultdict(list)
    for path in paths:
        name = Name.of(path)
        ignored = RESAMPLING if is_processed_further(name) else [*RESAMPLING, "desc"]
        copies[name.without(ignored).stem].append(path)
    usable, refused = [], []
    for stem, versions in copies.items():
        name = Name.of(stem)
        if "echo" in name.entities and name.without(["echo"]).stem in copies:
            continue  # the optimal combination of the echoes is there
        if fitting := [path for path in versions if _fits(Name.of(path), atlas, space) and atlas.is_for(Name.of(path))]:
            usable.append(fitting)
        else:
            refused.append(Run(versions[0], root, _mismatch(versions, atlas, space)))
    if not usable:
        raise HcbidsError(refused[0].problem, ExitCode.NOTHING_SELECTED)
    runs = _best_of(usable, root, lambda name: preference(name, atlas.space))
    # C-PAC keeps each scan before denoising too, without its reg- entity and only in native space.
    processed = {run.name.without([*RESAMPLING, "desc", *run.name.processing]).stem for run in runs}
    return runs + [run for run in refused if run.name.without([*RESAMPLING, "desc"]).stem not in processed]


def _fits(name: Name, atlas: Placement, wanted: str | None) -> bool:
    space = space_of(name)
    if input_kind(name) != atlas.kind or wanted not in (None, space):
        return False
    if atlas.kind == "surface":
        return True  # its vertices are matched with the atlas's when it is read
    if atlas.space is None:
        return wanted is not None or is_adult_mni(space)
    return space == atlas.space or (is_adult_mni(space) and is_adult_mni(atlas.space))


def _mismatch(paths: list[Path], atlas: Placement, wanted: str | None) -> str:
    if not any(atlas.is_for(Name.of(path)) for path in paths):
        return (
            f"{paths[0]} is not of {Name(atlas.owner).stem}, which the atlas's name says that it is for. Give this "
            "run an atlas of its own, or leave it out."
        )
    spaces = sorted({space_of(name) for name in map(Name.of, paths) if input_kind(name) == atlas.kind})
    if not spaces:
        have, need = ("CIFTI", "a .dlabel.nii") if atlas.kind == "volume" else ("NIfTI", "a NIfTI")
        return f"{paths[0]} exists only as {have} data, which this atlas cannot label. Give {need} atlas with --atlas."
    if not any(Name.of(path).get("space") for path in paths) and is_adult_mni(wanted or atlas.space):
        return (
            f"{paths[0]} has no space- in its name, so it is taken to be in its native space. If it is in a "
            f"template's, put space- and that into its name; or run fMRIPrep with `--output-spaces {MNI_6}`."
        )
    if wanted and wanted not in spaces:
        return f"{paths[0]} exists in {listing(spaces)}, not in {wanted}. Change --space, or leave it out."
    target = atlas.space if atlas.space and not is_adult_mni(atlas.space) else MNI_6
    return (
        f"{paths[0]} is in {wanted or listing(spaces)} space, but the atlas is in {atlas.space or 'no stated'} space. "
        f"Run fMRIPrep with `--output-spaces {target}`, or give an atlas that was made for that space with "
        f"`--atlas FILE --space {wanted or spaces[0]}`."
    )


def _best_of(groups: Iterable[list[Path]], root: Path, rank: Any) -> list[Run]:
    runs, choices = [], Counter[str]()
    for paths in groups:
        best, *rest = sorted(paths, key=lambda path: (is_malformed(path), rank(Name.of(path))))
        runs.append(Run(best, root))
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
