"""An atlas: Brainnetome, a label image, probabilistic maps, a table of spheres, or a BIDS atlas dataset."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids.inputs.choosing import Placement
from hcbids.bids.names import Name, digest, is_adult_mni, space_of
from hcbids.bids.tables.reader import Table, made_unique
from hcbids.connectome import Regions
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, warn
from hcbids.signals.atlases import brainnetome
from hcbids.signals.atlases.atlas_files import (
    atlas_names,
    description_of,
    placement_of,
    ranked_in_dataset,
    table_beside,
)
from hcbids.signals.atlases.atlas_labels import read_labels
from hcbids.signals.atlases.maps import map_centres
from hcbids.signals.atlases.spheres import Spheres, read_spheres
from hcbids.signals.space.images import open_image, read_array

MAX_REGIONS = 5000
_TABLES = (".tsv", ".csv", ".txt", ".xlsx")


@dataclass(frozen=True)
class Atlas:
    """An atlas, described briefly enough to send to a worker, which reads the image from `path`.

    `content` is a digest of where its regions lie, and `digest` of that and their names. `alternatives` are a dataset's
    images of it for other spaces, and `in_other_spaces` those of them that some run needs.
    """

    name: str
    path: Path
    placement: Placement
    labels: tuple[int, ...]
    regions: Regions
    content: str
    digest: str
    is_maps: bool = False
    spheres: Spheres | None = None
    citation: str = ""
    description: dict[str, Any] = field(default_factory=dict, hash=False)
    alternatives: tuple[Path, ...] = ()
    in_other_spaces: dict[str, "Atlas"] = field(default_factory=dict, hash=False)

    @property
    def identity(self) -> str:
        """Return what tells it from others of its name. Atlases that differ only in whom they are for are one."""
        owner = self.placement.owner
        return digest(Name.of(self.path).without(owner).stem) if owner else self.digest

    def label_table(self) -> Table:
        """Return its regions as a label table would list them."""
        regions = self.regions
        columns = {"index": self.labels, "name": regions.names, "lobe": regions.lobes, "network": regions.networks}
        if regions.centroids:
            axes = zip(*(centre or ["n/a"] * 3 for centre in regions.centroids), strict=True)
            columns.update(zip("xyz", axes, strict=True))
        given = {title: values for title, values in columns.items() if values}
        rows = [list(map(str, row)) for row in zip(*given.values(), strict=True)]
        return Table(self.path, list(given), rows, list(self.labels))

    def region_numbers(self) -> tuple[np.ndarray, Any]:
        """Return the label image, with each label replaced by its region's place from 1."""
        values, image = _read_label_image(self.path)
        return _places(values, self.labels), image


def is_brainnetome(request: str | None) -> bool:
    """Say whether --atlas means the default atlas, and not a file of that name."""
    return request is None or (request.casefold() == "brainnetome" and not Path(request).is_file())


def load_atlas(request: str | None, table: Path | None, space: str | None, runs: Sequence[Name] = ()) -> Atlas:
    """Read the atlas that --atlas names, and of a dataset the images that fit the runs."""
    if is_brainnetome(request):
        placement = Placement("volume", brainnetome.SPACE)
        atlas = _from_labels(brainnetome.locate(), table, placement, None if table else brainnetome.regions())
        return replace(atlas, name="Brainnetome", citation=brainnetome.CITATION, description=brainnetome.DESCRIPTION)
    path = Path(str(request))
    if not path.exists() and not path.is_symlink():
        raise HcbidsError(
            f"There is no atlas {path}. Give Brainnetome, an image, a table of spheres or an atlas dataset.",
            ExitCode.NO_INPUT,
        )
    if not path.is_dir():
        return _from_file(path, table, runs)
    best, *others = ranked_in_dataset(path, runs, space)
    atlas = _from_file(best, table)
    by_space = {
        found.space: image for image in reversed(others) if _is_alternative(found := placement_of(image), atlas)
    }
    spaces = sorted(set(map(space_of, runs)))
    needed = {name: _from_file(by_space[name], table) for name in spaces if name in by_space}
    return replace(atlas, alternatives=tuple(by_space.values()), in_other_spaces=needed)


def alternative_identities(atlas: Atlas, table: Path | None) -> set[str]:
    """Identify the atlas's images for other spaces.

    An image that no run needs may be faulty, or not yet downloaded.
    """
    identities = set()
    for path in atlas.alternatives:
        with suppress(HcbidsError), collected_warnings():
            identities.add(_from_file(path, table).identity)
    return identities


def _is_alternative(other: Placement, atlas: Atlas) -> bool:
    """Say whether an image is this atlas for another space, whose runs would otherwise get this one."""
    current = atlas.placement
    are_mni = is_adult_mni(other.space) and is_adult_mni(current.space)
    return are_mni and other.space != current.space and other.kind == current.kind


def _from_file(path: Path, table: Path | None, runs: Sequence[Name] | None = None) -> Atlas:
    if path.suffix in _TABLES:
        atlas = _from_spheres(path, table)
    else:
        image = open_image(path)
        is_maps = not isinstance(image, nibabel.Cifti2Image) and np.prod(image.shape[3:]) > 1
        atlas = (_from_maps if is_maps else _from_labels)(path, table or table_beside(path), placement_of(path, runs))
    return replace(atlas, description=description_of(path))


def _read_label_image(path: Path) -> tuple[np.ndarray, Any]:
    image = open_image(path)
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    if is_cifti and not isinstance(image.header.get_axis(0), nibabel.cifti2.LabelAxis):
        raise HcbidsError(f"{path} is CIFTI, but holds no labels. Give a .dlabel.nii file.")
    if is_cifti and image.shape[0] > 1:
        raise HcbidsError(f"{path} has {image.shape[0]} maps of labels. Give a file with one.")
    remedy = (
        "Give one map of whole-number labels (a maximum-probability atlas), or a 4D image with a map for each region."
    )
    values = read_array(path, image).reshape(-1 if is_cifti else image.shape[:3])
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=-1, neginf=-1)
        if np.abs(values - np.rint(values)).max() > 1e-3:
            raise HcbidsError(
                f"{path} has fractional values, as one probability map or an interpolated atlas does. {remedy}"
            )
        values = np.rint(values)
    if values.min() < 0 or not 0 < values.max() < 2**31:
        raise HcbidsError(
            f"{path} has labels from {values.min():g} to {values.max():g}. Use 0 for background and count from 1."
        )
    return values.astype(np.int32), image


def _places(values: np.ndarray, labels: tuple[int, ...]) -> np.ndarray:
    places, inside = np.zeros(values.shape, np.int16), values > 0
    places[inside] = np.searchsorted(labels, values[inside]) + 1
    return places


def _check_count(path: Path, count: int) -> None:
    if not 2 <= count <= MAX_REGIONS:
        raise HcbidsError(f"{path} has {count:,} regions; an atlas has 2 to {MAX_REGIONS:,}. Check that it is one.")


def _new_atlas(path: Path, placement: Placement, labels: Sequence[int], regions: Regions, content: list[Any]) -> Atlas:
    # Networks, and coordinates that only a table gives, may come and go without making it another atlas.
    known = regions if _has_mni_coordinates(placement) else replace(regions, centroids=None)
    identity = digest([*content, {key: value for key, value in asdict(known).items() if key != "networks"}])
    return Atlas(atlas_names(path)[0], path.absolute(), placement, tuple(labels), regions, digest(content), identity)


def _has_mni_coordinates(placement: Placement) -> bool:
    return placement.kind == "volume" and (placement.space is None or is_adult_mni(placement.space))


def _geometry(image: Any) -> list[list[float]]:
    return (np.round(image.affine, 3) + 0.0).tolist()


def _from_labels(path: Path, table: Path | None, placement: Placement, regions: Regions | None = None) -> Atlas:
    values, image = _read_label_image(path)
    labels = np.unique(values[values > 0]).tolist()
    _check_count(path, len(labels))
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    placement = replace(placement, kind="surface" if is_cifti else "volume")
    if table:
        labels, regions = read_labels(table, path, labels)
    elif regions is None:
        embedded = image.header.get_axis(0).label[0] if is_cifti else {}
        regions = Regions(made_unique(path, [embedded.get(label, [""])[0] for label in labels], labels))
    if _has_mni_coordinates(placement):
        regions = replace(regions, centroids=_centroids(_places(values, tuple(labels)), image.affine, len(labels)))
    return _new_atlas(
        path, placement, labels, regions, [digest(values.tobytes()), None if is_cifti else _geometry(image)]
    )


def _from_maps(path: Path, table: Path | None, placement: Placement) -> Atlas:
    image = open_image(path)
    labels = list(range(1, int(np.prod(image.shape[3:])) + 1))
    _check_count(path, len(labels))
    regions = read_labels(table, path, labels, in_order=True)[1] if table else Regions(tuple(map(str, labels)))
    centres, content = map_centres(path, image)
    regions = replace(regions, centroids=centres if _has_mni_coordinates(placement) else regions.centroids)
    return replace(_new_atlas(path, placement, labels, regions, [content, _geometry(image)]), is_maps=True)


def _from_spheres(path: Path, table: Path | None) -> Atlas:
    if table:
        warn(f"--atlas-labels has no effect: {path} names its own spheres.")
    (spheres, regions), placement = read_spheres(path), placement_of(path)
    _check_count(path, len(spheres.radii))
    regions = replace(regions, centroids=spheres.centres if _has_mni_coordinates(placement) else None)
    return replace(
        _new_atlas(path, placement, range(1, len(spheres.radii) + 1), regions, [asdict(spheres)]), spheres=spheres
    )


def _centroids(places: np.ndarray, affine: np.ndarray, count: int) -> tuple[tuple[float, ...] | None, ...]:
    voxels = np.nonzero(places)
    sizes = np.bincount(places[voxels], minlength=count + 1)[1:]
    sums = np.stack([np.bincount(places[voxels], axis, count + 1)[1:] for axis in voxels], axis=1)
    centres = apply_affine(affine, sums / np.maximum(sizes, 1)[:, None]).round(1)
    return tuple(tuple(centre) if size else None for centre, size in zip(centres.tolist(), sizes, strict=True))
