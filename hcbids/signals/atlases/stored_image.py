"""The atlas's image in an output folder, on which the group level paints a value for each region."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip

from hcbids.bids import files
from hcbids.bids.names import Name, digest, sidecar_of
from hcbids.signals.atlases.atlas import Atlas
from hcbids.signals.atlases.maps import strongest_maps
from hcbids.signals.space.images import open_image, read_array

_FOLDER = "sourcedata/atlases"
_SURFACE, _VOLUME = ".dscalar.nii", ".nii.gz"


def store_image(atlas: Atlas, out_dir: Path, label: str) -> None:
    """Write which region lies where, unless the atlas is of spheres or is one person's own."""
    if atlas.spheres or atlas.placement.owner:
        return
    extension = _SURFACE if atlas.placement.kind == "surface" else _VOLUME
    path = out_dir / _FOLDER / str(Name({"atlas": label, "id": atlas.identity}, "dseg", extension))
    fingerprint = digest([atlas.content, atlas.labels, atlas.placement.space])
    if path.exists() and files.finished_sidecar(path, fingerprint):
        return
    places, image = strongest_maps(atlas.path) if atlas.is_maps else atlas.region_numbers()
    sidecar = atlas.description | {
        "Description": "The atlas, with each region's place among the Nodes of the series, counted from 1.",
        "Space": atlas.placement.space,
        "NumberOfRegions": len(atlas.labels),
        "Fingerprint": fingerprint,
    }
    with files.with_sidecar(path, sidecar) as file:
        file.write(_image_bytes(places, image, "region"))


@dataclass(frozen=True)
class StoredImage:
    """An atlas's image. `places` counts each voxel's or vertex's region from 1."""

    places: np.ndarray
    image: Any
    extension: str
    space: str | None

    @classmethod
    def find(cls, out_dir: Path, label: str, identities: Collection[str], regions: int) -> "StoredImage | None":
        """Open the image of one of these identities. Series up to release 0.3.0 have none, and take the only one."""
        paths = [path for path in _stored(out_dir, label) if not identities or Name.of(path).get("id") in identities]
        if not paths or (len(paths) > 1 and not identities):
            return None
        sidecar = files.stored_sidecar(sidecar_of(paths[0]))
        if sidecar.get("NumberOfRegions") != regions or files.fault_of(paths[0], sidecar):
            return None
        image = open_image(paths[0])
        places = read_array(paths[0], image).astype(np.int16)
        return cls(places, image, Name.of(paths[0]).extension, sidecar["Space"])

    def painted(self, values: np.ndarray, title: str) -> bytes:
        """Return the file of an image with each region's value, and 0 outside the regions."""
        return _image_bytes(np.r_[0, values].astype(np.float32)[self.places], self.image, title)


def _stored(out_dir: Path, label: str) -> list[Path]:
    paths = sorted((out_dir / _FOLDER).glob("atlas-*_dseg.*"))
    return [path for path in paths if Name.of(path).get("atlas") == label and path.suffix != ".json"]


def _image_bytes(values: np.ndarray, like: Any, title: str) -> bytes:
    if isinstance(like, nibabel.Cifti2Image):
        axes = nibabel.cifti2.ScalarAxis([title]), like.header.get_axis(1)
        image = nibabel.Cifti2Image(values.reshape(1, -1).astype(np.float32), axes)
        image.nifti_header.set_intent("ConnDenseScalar")
        return image.to_bytes()
    volume = nibabel.Nifti1Image(values, like.affine)
    volume.header.set_xyzt_units("mm")
    code = int(like.header["sform_code"] or like.header["qform_code"])
    volume.set_sform(like.affine, code)
    volume.set_qform(like.affine, code)
    return igzip.compress(volume.to_bytes(), mtime=0)  # without a time, so that equal values give equal files
