"""Region means of a BOLD image, a volume at a time."""

import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
    voxels = voxels[np.argsort(flat_places[voxels], kind="stable")]
    view_voxels, aspects = _view_voxels(places, image.affine)
    shown = np.concatenate([view.ravel() for view in view_voxels])

    scan = _scan(path, image, voxels, flat_places[voxels], shown)
    if (patchy := scan.has_data & scan.has_gaps).any():
        if patchy.sum() == scan.has_data.sum():
            raise HcbidsError(f"{path} has NaN in every voxel at some time. Remove or mend the empty volumes.")
        # Their coming and going would make the mean jump, and a stream cannot take them back out.
        warn(f"{counted(int(patchy.sum()), 'voxel')} with NaN in some volumes count as uncovered.")
        voxels = voxels[~scan.has_gaps]
        scan = _scan(path, image, voxels, flat_places[voxels], shown)

    covered = np.bincount(flat_places[voxels[scan.has_data]], minlength=count + 1)[1:]
    series = np.full((image.shape[3], count), np.nan)
    series[:, scan.regions - 1] = scan.sums
    series /= np.where(covered, covered, np.nan)
    views = {"aspects": aspects}
    means = np.split(scan.mean_shown, np.cumsum([view.size for view in view_voxels])[:-1])
    for number, (view, mean) in enumerate(zip(view_voxels, means, strict=True)):
        views |= {f"mean{number}": mean.reshape(view.shape), f"atlas{number}": flat_places[view]}
    return Extraction(series, in_view * covered / np.maximum(sizes, 1), _header_tr(image), views)


@dataclass
class _Scan:
    regions: np.ndarray
    sums: np.ndarray
    has_data: np.ndarray
    has_gaps: np.ndarray
    mean_shown: np.ndarray


def _scan(path: Path, image: Any, voxels: np.ndarray, places: np.ndarray, shown: np.ndarray) -> _Scan:
    regions, starts = np.unique(places, return_index=True)
    slope, intercept = float(image.dataobj.slope), float(image.dataobj.inter)
    sums, shown_sum = np.empty((image.shape[3], regions.size)), np.zeros(shown.size, np.float32)
    has_gaps = np.zeros(voxels.size, bool)
    # Most voxels show data in the first volume, so later volumes test only the others.
    blank = np.arange(voxels.size)
    with np.errstate(invalid="ignore", over="ignore"):
        for number, volume in enumerate(stream_volumes(path, image)):
            values = volume.take(voxels, mode="clip")
            if (slope, intercept) != (1, 0):
                values = values * np.float64(slope) + intercept
            sums[number] = np.add.reduceat(values, starts, dtype=np.float64)
            if not np.isfinite(sums[number]).all():
                gaps = ~np.isfinite(values)
                has_gaps |= gaps
                values[gaps] = 0
                sums[number] = np.add.reduceat(values, starts, dtype=np.float64)
            blank = blank[values[blank] == 0]
            shown_sum += volume.take(shown, mode="clip")
    has_data = np.ones(voxels.size, bool)
    has_data[blank] = False
    return _Scan(regions, sums, has_data, has_gaps, shown_sum / len(sums) * slope + intercept)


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
