"""Region series from CIFTI files."""

from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from nibabel import cifti2

from hcbids.bids.tables.reader import made_unique
from hcbids.errors import HcbidsError
from hcbids.signals.atlases.atlas import Atlas
from hcbids.signals.extraction.volumes import Extraction
from hcbids.signals.space.images import open_image, read_array

_VALUES_AT_ONCE = 2_000_000


def extract_surface(path: Path, atlas: Atlas) -> Extraction:
    """Average a dense CIFTI series in each region, over the grayordinates that hold data."""
    image, times, models = _open(path, cifti2.BrainModelAxis, "dense")
    labelled, atlas_image = atlas.region_numbers()
    places = _match(path, models, atlas.path, atlas_image.header.get_axis(1), labelled)
    count, step = len(atlas.labels), max(1, _VALUES_AT_ONCE // times.size)
    sums, covered = np.zeros((count + 1, times.size)), np.zeros(count + 1)
    # On disk, each grayordinate's series is contiguous.
    for start in range(0, places.size, step):
        values = read_array(path, image, np.s_[:, start : start + step]).T.astype(np.float64)
        values[:, np.isnan(values).all(axis=0)] = 0  # volumes that an earlier tool has blanked
        has_data = np.isfinite(values).all(axis=1) & values.any(axis=1)
        owners = places[start : start + step][has_data]
        np.add.at(sums, owners, values[has_data])
        covered += np.bincount(owners, minlength=count + 1)
    sizes = np.bincount(labelled, minlength=count + 1)
    series = (sums.T / np.where(covered, covered, np.nan))[:, 1:]
    return Extraction(series, (covered / np.maximum(sizes, 1))[1:], float(times.step))


def surface_timing(path: Path) -> tuple[int, float]:
    """Read the number of volumes and the TR, from the header alone."""
    times = _open(path, cifti2.BrainModelAxis, "dense")[1]
    return times.size, float(times.step)


def read_parcel_series(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Read a .ptseries.nii file as volumes x regions, and the parcels' names."""
    image, _, parcels = _open(path, cifti2.ParcelsAxis, "parcellated")
    values = read_array(path, image).astype(np.float64)
    names = made_unique(path, parcels.name.tolist(), range(1, len(parcels) + 1))
    return np.where(np.isfinite(values), values, np.nan), names


def _open(path: Path, axis_type: type, kind: str) -> tuple[Any, Any, Any]:
    image = open_image(path)
    if isinstance(image, nibabel.Cifti2Image) and len(image.shape) == 2 and image.shape[0] > 1:
        times, columns = image.header.get_axis(0), image.header.get_axis(1)
        if isinstance(times, cifti2.SeriesAxis) and isinstance(columns, axis_type):
            return image, times, columns
    raise HcbidsError(f"{path} is not a {kind} CIFTI time series, though its name says so. Replace it.")


def _match(path: Path, models: Any, atlas_path: Path, atlas_models: Any, labelled: np.ndarray) -> np.ndarray:
    """Find each grayordinate's region. The two files may list different vertices, such as the medial wall's."""
    other_mesh = any(atlas_models.nvertices.get(name, count) != count for name, count in models.nvertices.items())
    both_have_voxels = models.affine is not None and atlas_models.affine is not None
    region_at = dict(zip(_addresses(atlas_models), labelled.tolist(), strict=True))
    places = np.array([region_at.get(address, 0) for address in _addresses(models)])
    if other_mesh or not places.any() or (both_have_voxels and not np.allclose(models.affine, atlas_models.affine)):
        raise HcbidsError(
            f"{path} and {atlas_path} are on different meshes or grids. Give an atlas of the run's density."
        )
    return places


def _addresses(models: Any) -> list[tuple[Any, ...]]:
    rows = zip(models.name.tolist(), models.vertex.tolist(), models.voxel.tolist(), strict=True)
    return [(name, vertex) if vertex >= 0 else tuple(voxel) for name, vertex, voxel in rows]
