"""Which file an atlas is, and what its name says of it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hcbids.bids.dataset import input_kind
from hcbids.bids.derivatives.outputs import published_description
from hcbids.bids.inputs.choosing import Placement
from hcbids.bids.inputs.layout import applying_to, folders_of, merged_sidecars
from hcbids.bids.names import (
    PARCELLATION,
    RESAMPLING,
    Name,
    alphanumeric,
    capitalised,
    in_usual_spelling,
    preference,
    space_of,
    with_extension,
)
from hcbids.errors import ExitCode, HcbidsError, UsageError, listing, warn

# An atlas with one of these is for the runs that have it too.
_OWNER = ("sub", "ses", "cohort", "task", "run")
_DESCRIBED = ("Name", "Description", "License", "Authors", "ReferencesAndLinks")


def placement_of(path: Path, runs: Sequence[Name] | None = None) -> Placement:
    """Read from an atlas's name what it can label.

    One in a participant's folder, as FreeSurfer's are, is that person's own if all the `runs` are theirs.
    """
    name = in_usual_spelling(Name.of(path))
    kind, owner = "surface" if path.name.endswith(".dlabel.nii") else "volume", name.only(_OWNER).entities
    folders = [Name.of(folder).entities for folder in path.absolute().parents[:3] if folder.name.startswith("sub-")]
    if path.parent.name == "anat":  # its run is that of the anatomical scan
        owner = {key: value for key, value in owner.items() if key != "run"}
    if runs is not None and folders and not owner:
        if all(run.get("sub") == folders[0]["sub"] for run in runs):
            owner = {"sub": folders[0]["sub"]}
        else:
            warn(
                f"{path} lies in the folder of sub-{folders[0]['sub']}, and is used for other people too. If it is "
                "that person's own, give each their own, with --participant-label."
            )
    return Placement(kind, name.get("space") or name.get("tpl"), owner)


def atlas_names(path: Path) -> tuple[str, str]:
    """Return an atlas's name in outputs, and a longer one for when another atlas has that."""
    name = Name.of(path)
    rest = name.without([*PARCELLATION, *RESAMPLING, *_OWNER, "tpl"])
    if label := alphanumeric("".join(filter(None, map(name.get, PARCELLATION)))):
        return label, alphanumeric(label + "".join(map(capitalised, rest.entities.values())), 64)
    label = path.name.partition(".")[0]
    if "sub" in name.entities:  # everyone's own atlas needs the same name
        parts = [part for part in label.split("_") if "-" not in part or part.partition("-")[0] in rest.entities]
        label = name.get("desc") or "".join(parts)
    return (alphanumeric(label) or "custom",) * 2


def images_in(folder: Path) -> list[Path]:
    """List a folder's label images, or else its probabilistic ones."""
    for suffix in ("dseg", "probseg"):
        images = [path for path in sorted(folder.rglob(f"[!.]*_{suffix}.*")) if path.name.endswith((".nii", ".nii.gz"))]
        if images:
            return images
    raise HcbidsError(
        f"{folder} has no *_dseg.nii.gz, *_dseg.dlabel.nii or *_probseg.nii.gz. Give an image as --atlas.",
        ExitCode.NO_INPUT,
    )


def ranked_in_dataset(folder: Path, runs: Sequence[Name], space: str | None) -> list[Path]:
    """List the images of one atlas, first that in the space which most runs are in."""
    images = images_in(folder)
    if len({Name.of(path).without(("tpl", *RESAMPLING)).stem for path in images}) > 1:
        raise UsageError(f"{folder} holds several atlases. Give one image as --atlas: {listing(images)}.")
    label = Name.of(images[0]).get("atlas")
    if maps := [path for path in folder.rglob("*atlas-*_probseg.nii*") if Name.of(path).get("atlas") != label]:
        warn(f"{folder} also holds {listing(sorted(maps), 3)}. To use such an atlas, give its image as --atlas.")

    def rank(path: Path) -> tuple[object, ...]:
        placement = placement_of(path)
        fitting = [run for run in runs if input_kind(run) == placement.kind and placement.is_for(run)]
        scans = {run.without(RESAMPLING).stem for run in fitting if space_of(run) == placement.space}
        return (
            not fitting,
            placement.space != space,
            -len(scans),
            *preference(Name.of(path).but(space=placement.space), space),
        )

    return sorted(images, key=rank)


def table_beside(image: Path) -> Path | None:
    """Find the table of the same name, or the one that the image inherits. Maps may share the labels' table."""
    same_name, name = with_extension(image, ".tsv"), Name.of(image)
    if os.path.lexists(same_name):
        return same_name
    for suffix in {"dseg": ["dseg"], "probseg": ["probseg", "dseg"]}.get(name.suffix, ["dseg", "probseg"]):
        for table in applying_to(name, folders_of(image), suffix, ".tsv"):
            if Name.of(table).entities or suffix == name.suffix:
                return table
    return None


def description_of(image: Path) -> dict[str, Any]:
    """Read what an atlas's sidecars and its dataset say of it. It only describes, so a fault in it stops nothing."""
    name, folders, stated = Name.of(image), folders_of(image), {}
    try:
        stated = merged_sidecars(name, folders) if name.suffix else {}
    except HcbidsError as error:
        warn(f"The atlas's sidecar is not used: {error}")
    return {key: stated[key] for key in _DESCRIBED if key in stated} | published_description(folders, name.get("atlas"))
