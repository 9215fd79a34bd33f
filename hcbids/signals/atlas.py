"""An atlas: Brainnetome, a user's label image, or a BIDS atlas dataset."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids.names import Name, alphanumeric, digest
from hcbids.bids.runs import is_adult_mni, preference
from hcbids.bids.tables import made_unique
from hcbids.connectome import Regions
from hcbids.errors import ExitCode, HcbidsError, UsageError, listing
from hcbids.signals import brainnetome
from hcbids.signals.atlas_labels import read_labels
from hcbids.signals.images import open_image, read_array

MAX_REGIONS = 5000


@dataclass(frozen=True)
class Atlas:
    """Small enough to send to a worker, which reads the image from `path`."""

    name: str
    path: Path
    kind: str
    space: str | None
    labels: tuple[int, ...]
    regions: Regions
    digest: str
    citation: str = ""

    def region_numbers(self) -> tuple[np.ndarray, Any]:
        """The image, with each label replaced by its region's place from 1."""
        values, image = _read_label_image(self.path)
        return _places(values, self.labels), image


def load_atlas(request: str | None, table: Path | None, space: str | None) -> Atlas:
    if request is None or (request.casefold() == "brainnetome" and not Path(request).is_file()):
        path = brainnetome.locate()
        atlas = _from_image(path, table, "Brainnetome", brainnetome.SPACE, None if table else brainnetome.regions())
        return replace(atlas, citation=brainnetome.CITATION)
    path = Path(request)
    if not path.exists() and not path.is_symlink():
        raise HcbidsError(
            f"There is no atlas {path}. Give Brainnetome, a label image or an atlas dataset.", ExitCode.NO_INPUT
        )
    path = _choose_in_dataset(path, space) if path.is_dir() else path
    name = Name.of(path)
    label = "".join(filter(None, map(name.get, ("atlas", "seg", "scale")))) or path.name.partition(".")[0]
    return _from_image(path, table or _table_beside(path), alphanumeric(label) or "custom", _space(name))


def _space(name: Name) -> str | None:
    return name.get("space") or name.get("tpl")


def _choose_in_dataset(folder: Path, space: str | None) -> Path:
    images = [path for path in sorted(folder.rglob("*_dseg.*")) if path.name.endswith((".nii", ".nii.gz"))]
    images = [path for path in images if not path.name.startswith(".")]
    if not images:
        raise HcbidsError(
            f"{folder} has no *_dseg.nii.gz or *_dseg.dlabel.nii. Give a label image as --atlas.", ExitCode.NO_INPUT
        )
    if len({Name.of(path).without(("tpl", "space", "cohort", "res", "den")).stem for path in images}) > 1:
        raise UsageError(f"{folder} holds several atlases. Give one image as --atlas: {listing(images)}.")
    return min(images, key=lambda path: preference(Name.of(path).but(space=_space(Name.of(path))), space))


def _table_beside(image: Path) -> Path | None:
    """The table of the same name, or the one that the image inherits."""
    own, name = image.with_name(image.name.partition(".")[0] + ".tsv"), Name.of(image)
    if own.exists() or own.is_symlink():
        return own
    for folder in image.absolute().parents[:3]:
        tables = [path for path in folder.glob("*_dseg.tsv") if Name.of(path).entities.items() <= name.entities.items()]
        if tables := [path for path in tables if Name.of(path).entities]:
            return max(tables, key=lambda path: len(path.name))
        if (folder / "dataset_description.json").exists():
            break
    return None


def _read_label_image(path: Path) -> tuple[np.ndarray, Any]:
    image = open_image(path)
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    if is_cifti and not isinstance(image.header.get_axis(0), nibabel.cifti2.LabelAxis):
        raise HcbidsError(f"{path} is CIFTI, but holds no labels. Give a .dlabel.nii file.")
    maps = image.shape[0] if is_cifti else int(np.prod(image.shape[3:]))
    remedy = "Give one map of whole-number labels; for a probabilistic atlas, its maximum-probability (dseg) version."
    if maps > 1:
        raise HcbidsError(f"{path} has {maps} maps, as a probabilistic atlas does. {remedy}")
    values = read_array(path, image).reshape(-1 if is_cifti else image.shape[:3])
    if values.dtype.kind == "f":
        values = np.nan_to_num(values, posinf=-1, neginf=-1)
        if np.abs(values - np.rint(values)).max() > 1e-3:
            raise HcbidsError(f"{path} has fractional values, as a probabilistic or interpolated atlas does. {remedy}")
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


def _from_image(path: Path, table: Path | None, name: str, space: str | None, regions: Regions | None = None) -> Atlas:
    values, image = _read_label_image(path)
    labels = np.unique(values[values > 0]).tolist()
    if not 2 <= len(labels) <= MAX_REGIONS:
        raise HcbidsError(f"{path} has {len(labels):,} labels; an atlas has 2 to {MAX_REGIONS:,}. Give a label image.")
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    if table:
        labels, regions = read_labels(table, path, labels)
    elif regions is None:
        embedded = image.header.get_axis(0).label[0] if is_cifti else {}
        regions = Regions(made_unique(path, [embedded.get(label, [""])[0] for label in labels], labels))
    if not is_cifti and (space is None or is_adult_mni(space)):
        regions = replace(regions, centroids=_centroids(_places(values, tuple(labels)), image.affine, len(labels)))
    geometry = None if is_cifti else (np.round(image.affine, 3) + 0.0).tolist()
    identity = digest([digest(values.tobytes()), geometry, asdict(regions)])
    return Atlas(name, path.absolute(), "surface" if is_cifti else "volume", space, tuple(labels), regions, identity)


def _centroids(places: np.ndarray, affine: np.ndarray, count: int) -> tuple[tuple[float, ...] | None, ...]:
    voxels = np.nonzero(places)
    sizes = np.bincount(places[voxels], minlength=count + 1)[1:]
    sums = np.stack([np.bincount(places[voxels], axis, count + 1)[1:] for axis in voxels], axis=1)
    centres = apply_affine(affine, sums / np.maximum(sizes, 1)[:, None]).round(1)
    return tuple(tuple(centre) if size else None for centre, size in zip(centres.tolist(), sizes, strict=True))
