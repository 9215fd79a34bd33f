"""Region series of a BOLD image, a volume at a time."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from nibabel.affines import voxel_sizes

from hcbids.errors import HcbidsError, counted, warn
from hcbids.signals.atlases.atlas import Atlas
from hcbids.signals.extraction.footprints import Footprint, footprint_of
from hcbids.signals.space.grid import Grid, Warp
from hcbids.signals.space.images import open_image, read_array, resample_labels, stream_volumes

_AXIAL_VIEWS = (0.15, 0.3, 0.45, 0.6, 0.75)
_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}


@dataclass
class Extraction:
    """What was extracted from one image.

    `views` holds slices of the mean image and of the atlas, for the report.
    """

    series: np.ndarray
    coverage: np.ndarray
    header_tr: float
    views: dict[str, np.ndarray] = field(default_factory=dict)


def _open_run(path: Path) -> Any:
    image = open_image(path)
    if isinstance(image, nibabel.Cifti2Image) or len(image.shape) != 4 or image.shape[3] < 2:
        raise HcbidsError(f"{path} has shape {image.shape}, so it is no 4D time series. Give the whole run.")
    return image


def volume_timing(path: Path) -> tuple[int, float]:
    """Read the number of volumes and the TR, from the header alone."""
    image = _open_run(path)
    return image.shape[3], _header_tr(image)


def extract_volume(path: Path, atlas: Atlas, mask_path: Path | None, warp: Warp | None = None) -> Extraction:
    """Make each region's series and coverage, from the masked voxels that hold data."""
    image = _open_run(path)
    footprint = footprint_of(atlas, Grid.of(image, warp))
    shape, places = image.shape[:3], footprint.places
    flat_places = places.ravel(order="F")
    voxels = np.flatnonzero(flat_places)
    sizes = footprint.amounts(voxels)
    if mask_path:
        voxels = voxels[_mask_on_grid(mask_path, shape, image.affine).ravel(order="F")[voxels]]
    if not voxels.size:
        raise HcbidsError(
            f"{path} has no voxel inside both the atlas and its brain mask. Check that all three are in one space."
        )
    voxels = voxels.astype(np.uint32)
    view_voxels, aspects = _view_voxels(places, image.affine)
    shown = np.concatenate([view.ravel() for view in view_voxels]).astype(np.uint32)

    scan = _sum_volumes(path, image, footprint, voxels, shown)
    if (patchy := scan.has_data & scan.has_gaps).any():
        if patchy.sum() == scan.has_data.sum():
            raise HcbidsError(
                f"{path} has NaN in every voxel at some time. Make it again, or set whole volumes to NaN."
            )
        # Their coming and going would make the mean jump, and a stream cannot take them back out.
        warn(f"{counted(int(patchy.sum()), 'voxel')} with NaN in some volumes count as uncovered.")
        voxels = voxels[~scan.has_gaps]
        scan = _sum_volumes(path, image, footprint, voxels, shown)

    coverage = footprint.in_view * footprint.amounts(voxels[scan.has_data]) / np.where(sizes, sizes, 1)
    series = footprint.series(scan.sums, voxels[scan.has_data])
    views = {"aspects": aspects}
    means = np.split(scan.mean_shown, np.cumsum([view.size for view in view_voxels])[:-1])
    for number, (view, mean) in enumerate(zip(view_voxels, means, strict=True)):
        views |= {f"mean{number}": mean.reshape(view.shape), f"atlas{number}": flat_places[view]}
    return Extraction(series, coverage, _header_tr(image), views)


class _Sums(NamedTuple):
    sums: np.ndarray
    has_data: np.ndarray
    has_gaps: np.ndarray
    mean_shown: np.ndarray


def _sum_volumes(path: Path, image: Any, footprint: Footprint, voxels: np.ndarray, shown: np.ndarray) -> _Sums:
    from hcbids.signals.extraction.volume_sums import add_volume

    slope, intercept = float(image.dataobj.slope), float(image.dataobj.inter)
    sums, shown_sum = np.zeros((image.shape[3], footprint.in_view.size)), np.zeros(shown.size)
    has_data, has_gaps = np.zeros((2, voxels.size), bool)
    places = footprint.places.ravel(order="F")[voxels]
    weights = None if footprint.weights is None else footprint.weights[voxels].T
    for volume, volume_sums in zip(stream_volumes(path, image), sums, strict=True):
        values = volume.astype(np.float64 if volume.itemsize > 8 else volume.dtype.newbyteorder("="), copy=False)
        if np.isnan(values[voxels[0]]) and np.isnan(values[voxels]).all():
            continue  # an earlier tool has blanked it, and it is censored like one of zeros
        add_volume(values, slope, intercept, voxels, places, volume_sums, has_data, has_gaps, shown, shown_sum)
        if weights is not None:
            volume_sums[:] = weights @ np.nan_to_num(values[voxels] * np.float64(slope) + intercept, posinf=0, neginf=0)
    return _Sums(sums, has_data, has_gaps, (shown_sum / len(sums) * slope + intercept).astype(np.float32))


def _mask_on_grid(path: Path, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    image = open_image(path)
    if isinstance(image, nibabel.Cifti2Image) or np.prod(image.shape[3:]) != 1:
        raise HcbidsError(f"{path} has shape {image.shape}, so it is no 3D mask. Replace or remove it.")
    mask = read_array(path, image).reshape(image.shape[:3]) > 0
    return resample_labels(mask, image.affine, shape, affine) > 0


def _view_voxels(places: np.ndarray, affine: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return flat voxel numbers of one sagittal and several axial slices, in RAS order, and their aspect ratios."""
    orientation = nibabel.io_orientation(affine)
    numbers = np.arange(places.size, dtype=np.int32).reshape(places.shape, order="F")
    numbers, labelled = (nibabel.apply_orientation(array, orientation) for array in (numbers, places > 0))
    x, y, z = voxel_sizes(affine)[np.argsort(orientation[:, 0])]
    across, upwards = (np.flatnonzero(labelled.any(axis=others)) for others in ((1, 2), (0, 1)))
    axial = [numbers[:, :, upwards[int(share * upwards.size)]] for share in _AXIAL_VIEWS]
    return [numbers[across[int(0.42 * across.size)]], *axial], np.array([z / y] + [y / x] * len(axial))


def _header_tr(image: Any) -> float:
    try:
        unit = image.header.get_xyzt_units()[1]
    except KeyError:
        unit = "unknown"
    return float(image.header["pixdim"][4]) * _SECONDS_PER_UNIT.get(unit, 1.0)
