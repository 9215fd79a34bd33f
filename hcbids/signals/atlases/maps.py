"""Probabilistic atlases, read a map at a time and held sparse."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids.names import Name
from hcbids.errors import HcbidsError
from hcbids.signals.space.grid import Grid
from hcbids.signals.space.images import open_image, stream_volumes

Centres = tuple[tuple[float, ...] | None, ...]


def _each_map(path: Path, image: Any) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield each map, with the voxels and weights of it that are not zero."""
    if len(image.shape) != 4:
        raise HcbidsError(f"{path} has shape {image.shape}. Give a 4D image with a map for each region.")
    for stored in stream_volumes(path, image):
        flat = stored.astype(np.float32) * np.float32(image.dataobj.slope) + np.float32(image.dataobj.inter)
        flat[~np.isfinite(flat)] = 0
        places = np.flatnonzero(flat)
        voxels = np.stack(np.unravel_index(places, image.shape[:3], order="F"), axis=1)
        yield flat.reshape(image.shape[:3], order="F"), voxels, flat[places]


def map_centres(path: Path, image: Any) -> tuple[Centres, str]:
    """Return each map's centre of mass, and a digest of them all."""
    centres: list[tuple[float, ...] | None] = []
    content, extents, are_labels = hashlib.sha256(), set(), True
    for _, voxels, weights in _each_map(path, image):
        content.update(voxels.astype(np.int32).tobytes() + weights.tobytes())
        extents.add(weights.size)
        are_labels &= bool((weights == np.rint(weights)).all() and weights.min(initial=0) >= 0)
        are_labels &= bool(weights.max(initial=0) > 1)
        centre = apply_affine(image.affine, np.average(voxels, 0, np.abs(weights))) if weights.size else None
        centres.append(None if centre is None else tuple(centre.round(1).tolist()))
    # Maps in percent are whole numbers too, but each has an extent of its own.
    if are_labels and (len(extents) == 1 or Name.of(path).suffix == "dseg"):
        raise HcbidsError(
            f"{path} holds {len(centres)} label images, not a map for each region. Save one of them as a 3D image, "
            "with `nilearn.image.index_img` or `fslroi`."
        )
    return tuple(centres), content.hexdigest()


def strongest_maps(path: Path) -> tuple[np.ndarray, Any]:
    """Give each voxel the place, from 1, of the map with its highest weight, and return those with the image."""
    image = open_image(path)
    places = np.zeros(image.shape[:3], np.int16)
    highest = np.zeros(image.shape[:3], np.float32)
    for place, (values, _, _) in enumerate(_each_map(path, image), 1):
        places[values > highest] = place
        np.maximum(highest, values, out=highest)
    return places, image


def maps_on_grid(path: Path, image: Any, grid: Grid) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Return each map's voxels and weights, interpolated linearly, and the share of its weight that is in view."""
    from scipy.ndimage import map_coordinates

    # Rounded, so that a grid which equals the atlas's does not fall off its edge.
    places = np.ascontiguousarray(grid.in_atlas(image.affine).round(6).T)
    columns, in_view = [], []
    for values, voxels, weights in _each_map(path, image):
        near = np.arange(places.shape[1] if weights.size else 0)
        for axis in range(3 if weights.size else 0):
            along = places[axis, near]
            near = near[(along > voxels[:, axis].min() - 1) & (along < voxels[:, axis].max() + 1)]
        resampled = map_coordinates(values, places[:, near], np.float64, order=1)
        columns.append((near[resampled != 0], resampled[resampled != 0]))
        seen = grid.sees(apply_affine(image.affine, voxels))
        in_view.append(np.abs(weights[seen]).sum() / (np.abs(weights).sum() or 1))
    return columns, np.array(in_view)
