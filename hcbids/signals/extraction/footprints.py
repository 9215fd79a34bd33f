"""An atlas on a run's grid: which voxels count for which region, and how their sums become series."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from hcbids.signals.atlases.atlas import Atlas
from hcbids.signals.atlases.maps import maps_on_grid
from hcbids.signals.atlases.spheres import spheres_on_grid
from hcbids.signals.space.grid import Grid
from hcbids.signals.space.images import open_image, resample_labels


@dataclass(frozen=True)
class Footprint:
    """The atlas on a run's grid.

    `places` has each voxel's main region, from 1. Where regions may overlap, `weights` is voxels x regions.

    `in_view` is the share of each region that lies in the field of view.
    """

    places: np.ndarray
    in_view: np.ndarray
    weights: Any = None
    least_squares: bool = False

    def amounts(self, voxels: np.ndarray) -> np.ndarray:
        """Measure how much of each region these voxels hold."""
        if self.weights is None:
            return np.bincount(self.places.ravel(order="F")[voxels], minlength=self.in_view.size + 1)[1:]
        return abs(self.weights[voxels]).sum(axis=0)

    def series(self, sums: np.ndarray, voxels: np.ndarray) -> np.ndarray:
        """Make the regions' series from each volume's weighted sums over the voxels that hold data."""
        amounts = self.amounts(voxels)
        if not self.least_squares:
            return sums / np.where(amounts, amounts, np.nan)
        products = (self.weights[voxels].T @ self.weights[voxels]).toarray()
        return np.where(amounts, sums @ np.linalg.pinv(products, rtol=1e-13, hermitian=True), np.nan)


@functools.lru_cache(maxsize=2)
def footprint_of(atlas: Atlas, grid: Grid) -> Footprint:
    """Resample an atlas of any form onto a run's grid."""
    if atlas.spheres:
        return _weighted(*spheres_on_grid(atlas.spheres, grid), grid, least_squares=False)
    if atlas.is_maps:
        return _weighted(*maps_on_grid(atlas.path, open_image(atlas.path), grid), grid, least_squares=True)
    places, image = atlas.region_numbers()
    voxels = np.nonzero(places)
    inside = grid.sees(apply_affine(image.affine, np.stack(voxels, axis=1)))
    seen, sizes = (np.bincount(places[voxels], weights, len(atlas.labels) + 1)[1:] for weights in (inside, None))
    if grid.warp:
        nearest = np.clip(np.rint(grid.in_atlas(image.affine)).astype(int) + 1, 0, np.add(places.shape, 1))
        resampled = np.pad(places, 1)[*nearest.T].reshape(grid.shape, order="F")
    else:
        resampled = resample_labels(places, image.affine, grid.shape, grid.affine)
    return Footprint(np.asfortranarray(resampled, np.int16), seen / np.maximum(sizes, 1))


def _weighted(
    columns: list[tuple[np.ndarray, np.ndarray]], in_view: np.ndarray, grid: Grid, least_squares: bool
) -> Footprint:
    from scipy.sparse import csc_array

    count = int(np.prod(grid.shape))
    places, largest = np.zeros(count, np.int16), np.zeros(count)
    for place, (voxels, weights) in enumerate(columns, 1):
        leads = np.abs(weights) > largest[voxels]
        places[voxels[leads]], largest[voxels[leads]] = place, np.abs(weights[leads])
    voxels, weights = map(np.concatenate, zip(*columns, strict=True))
    starts = np.cumsum([0, *(voxels.size for voxels, _ in columns)])
    matrix = csc_array((weights, voxels, starts), (count, len(columns))).tocsr()
    return Footprint(places.reshape(grid.shape, order="F"), in_view, matrix, least_squares)
