"""A statistic of each region, as an image in the atlas's space."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hcbids.bids import files
from hcbids.bids.names import Name
from hcbids.figures.page import Block, links, paragraph
from hcbids.group.cohort.value import Cohort
from hcbids.group.inputs.stored_runs import stored_among
from hcbids.group.output.names import AnalysisFiles
from hcbids.signals.atlases.stored_image import StoredImage

_SUFFIX = "statmap"


class RegionValues(NamedTuple):
    """A value for each analysed region or network, with what it is and the entities of its file's name."""

    values: np.ndarray
    description: str
    entities: dict[str, str]


def write_region_images(paths: AnalysisFiles, cohort: Cohort, maps: Iterable[RegionValues]) -> None:
    """Write each map, if the participant level has left the atlas's image."""
    run = cohort.all_runs[0]
    names = run.atlas_regions.names
    image = StoredImage.find(paths.out_dir, run.name.entities["atlas"], _identities(cohort), len(names))
    if image is None:
        return
    members = [own.names for own in cohort.regions.members] if cohort.regions.members else zip(cohort.regions.names)
    owners = {name: place for place, own in enumerate(members) for name in own}
    places = [owners.get(name, -1) for name in names]
    for values, description, entities in maps:
        sidecar = {
            "Description": f"{description} It is not thresholded. Whatever was not tested is 0.",
            "Space": image.space,
        }
        with files.with_sidecar(paths.path(_SUFFIX, image.extension, **entities), sidecar) as file:
            file.write(image.painted(np.r_[values, 0][places], description))


def image_links(paths: AnalysisFiles, lead: str) -> Block:
    """Link to the images that were written, or say how to get them."""
    if written := paths.matching(f"*_{_SUFFIX}.*nii*"):
        titles = [Name.of(path).only(["seed", "stat"]).stem for path in written]
        return links(lead, [(title, f"group/{path.name}") for title, path in zip(titles, written, strict=True)])
    return paragraph(
        "There are no images of these statistics, since the output folder has no image of the atlas. Running the "
        "participant level again with one as --atlas adds it.",
        "note",
    )


def _identities(cohort: Cohort) -> set[str]:
    return {run.series_says("AtlasDigest") for run in stored_among(cohort.all_runs)} - {None}
