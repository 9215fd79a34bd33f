"""Region means of a BOLD image, a volume at a time."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import nibabel
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from hcbids.errors import HcbidsError, counted, warn
from hcbids.signals.atlas import Atlas
from hcbids.signals.images import open_image, read_array, resample_labels, stream_volumes

_AXIAL_VIEWS = (0.15, 0.3, 0.45, 0.6, 0.75)
_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}


@dataclass
class Extraction:
    """`views` holds slices of the mean image and of the atlas, for the report."""

    series: np.ndarray
    coverage: np.ndarray
    header_tr: float
    views: dict[str, np.ndarray] = field(default_factory=dict)


def extract_volume(path: Path, atlas: Atlas, mask_path: Path | None) -> Extraction:
    image = open_image(path)
    if isinstance(image, nibabel.Cifti2Image) or len(image.shape) != 4 or image.shape[3] < 2:
        raise HcbidsError(f"{path} has shape {image.shape}, so it is no 4D time series. Give the whole run.")
    shape, count = image.shape[:3], len(atlas.labels)
    places, in_view = _atlas_on_grid(atlas, shape, image.affine.tobytes())
    flat_places = places.ravel(order="F")
    voxels = np.flatnonzero(flat_places)
    sizes = np.bincount(flat_places[voxels], minlength=count + 1)[1:]
    if mask_path:
        voxels = voxels[_mask_on_grid(mask_path, shape, image.affine).ravel(order="F")[voxels]]
    if not voxels.size:
        raise HcbidsError(
            f"{path} has no voxel inside both the atlas and its brain mask. Check that all three are in one space."
        )
    voxels = voxels.astype(np.uint32)
    view_voxels, aspects = _view_voxels(places, image.affine)
    shown = np.concatenate([view.ravel() for view in view_voxels]).astype(np.uint32)

    scan = _scan(path, image, voxels, flat_places[voxels], shown, count)
    if (patchy := scan.has_data & scan.has_gaps).any():
        if patchy.sum() == scan.has_data.sum():
            raise HcbidsError(f"{path} has NaN in every voxel at some time. Remove or mend the empty volumes.")
        # Their coming and going would make the mean jump, and a stream cannot take them back out.
        warn(f"{counted(int(patchy.sum()), 'voxel')} with NaN in some volumes count as uncovered.")
        voxels = voxels[~scan.has_gaps]
        scan = _scan(path, image, voxels, flat_places[voxels], shown, count)

    covered = np.bincount(flat_places[voxels[scan.has_data]], minlength=count + 1)[1:]
    series = scan.sums / np.where(covered, covered, np.nan)
    views = {"aspects": aspects}
    means = np.split(scan.mean_shown, np.cumsum([view.size for view in view_voxels])[:-1])
    for number, (view, mean) in enumerate(zip(view_voxels, means, strict=True)):
        views |= {f"mean{number}": mean.reshape(view.shape), f"atlas{number}": flat_places[view]}
    return Extraction(series, in_view * covered / np.maximum(sizes, 1), _header_tr(image), views)


class _Scan(NamedTuple):
    sums: np.ndarray
    has_data: np.ndarray
    has_gaps: np.ndarray
    mean_shown: np.ndarray


def _scan(path: Path, image: Any, voxels: np.ndarray, places: np.ndarray, shown: np.ndarray, count: int) -> _Scan:
    from hcbids.signals.volume_sums import add_volume

    slope, intercept = float(image.dataobj.slope), float(image.dataobj.inter)
    sums, shown_sum = np.zeros((image.shape[3], count)), np.zeros(shown.size)
    has_data, has_gaps = np.zeros((2, voxels.size), bool)
    for volume, own in zip(stream_volumes(path, image), sums, strict=True):
        values = volume.astype(np.float64 if volume.itemsize > 8 else volume.dtype.newbyteorder("="), copy=False)
        add_volume(values, slope, intercept, voxels, places, own, has_data, has_gaps, shown, shown_sum)
    return _Scan(sums, has_data, has_gaps, (shown_sum / len(sums) * slope + intercept).astype(np.float32))


@functools.lru_cache(maxsize=2)
def _atlas_on_grid(atlas: Atlas, shape: tuple[int, ...], affine_bytes: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The atlas on a run's grid, and the share of each region that lies in the field of view."""
    affine = np.frombuffer(affine_bytes).reshape(4, 4)
    places, image = atlas.region_numbers()
    voxels = np.nonzero(places)
    on_grid = apply_affine(np.linalg.inv(affine) @ image.affine, np.stack(voxels, axis=1))
    inside = ((on_grid >= -0.5) & (on_grid <= np.array(shape) - 0.5)).all(axis=1)
    seen, sizes = (np.bincount(places[voxels], weights, len(atlas.labels) + 1)[1:] for weights in (inside, None))
    resampled = resample_labels(places, image.affine, shape, affine)
    return np.asfortranarray(resampled, np.int16), seen / np.maximum(sizes, 1)


def _mask_on_grid(path: Path, shape: tuple[int, ...], affine: np.ndarray) -> np.ndarray:
    image = open_image(path)
    if isinstance(image, nibabel.Cifti2Image) or np.prod(image.shape[3:]) != 1:
        raise HcbidsError(f"{path} has shape {image.shape}, so it is no 3D mask. Replace or remove it.")
    mask = read_array(path, image).reshape(image.shape[:3]) > 0
    return resample_labels(mask, image.affine, shape, affine) > 0


def _view_voxels(places: np.ndarray, affine: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Flat voxel numbers of one sagittal and several axial slices, in RAS order, and their aspect ratios."""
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
