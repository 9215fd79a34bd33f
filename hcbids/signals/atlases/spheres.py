"""Atlases that are tables of coordinates."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids.tables.reader import read_table
from hcbids.connectome import Regions
from hcbids.errors import HcbidsError, listing, warn
from hcbids.signals.atlases.atlas_labels import coordinate_columns, name_column, regions_in
from hcbids.signals.space.grid import Grid

_DEFAULT_RADIUS, _LARGEST_RADIUS, _FARTHEST = 5.0, 50, 500


@dataclass(frozen=True)
class Spheres:
    """The centres and radii of spheres, in mm."""

    centres: tuple[tuple[float, ...], ...]
    radii: tuple[float, ...]


def read_spheres(path: Path) -> tuple[Spheres, Regions]:
    """Read a table with a row for each sphere, and refuse implausible centres and radii."""
    table = read_table(path).with_header()
    axes = coordinate_columns(table)
    if axes is None or not table.rows:
        raise HcbidsError(
            f"{path} needs a row for each sphere, with the columns x, y and z in mm; it has {listing(table.header)}. "
            "A table that names the regions of an image goes to --atlas-labels."
        )
    centres, radius = table.numbers(axes), table.find("radius", "radius_mm", "radius(mm)", "radius (mm)")
    if radius is None:
        warn(f"{path} has no column 'radius', so every sphere gets {_DEFAULT_RADIUS:g} mm.")
    radii = np.full(len(centres), _DEFAULT_RADIUS) if radius is None else table.numbers([radius])[:, 0]
    for row in np.flatnonzero(~((np.abs(centres) < _FARTHEST).all(axis=1) & (radii >= 0) & (radii <= _LARGEST_RADIUS))):
        raise HcbidsError(
            f"{path}, line {table.lines[row]}: a sphere needs coordinates in mm, and a radius of "
            f"0 to {_LARGEST_RADIUS} mm. Mend that row."
        )
    if (name := name_column(table)) is not None and table.rows[-1][name].casefold() in ("total", "sum", "mean"):
        raise HcbidsError(f"{path}, line {table.lines[-1]}, is a summary and no sphere. Remove it.")
    if len(centres) > 10 and (centres >= 0).all():
        warn(f"{path} has no negative coordinate. They are taken as mm; if they count voxels, convert them.")
    regions = regions_in(table, name, list(range(1, len(centres) + 1)))
    return Spheres(tuple(map(tuple, centres.tolist())), tuple(radii.tolist())), regions


def spheres_on_grid(spheres: Spheres, grid: Grid) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
    """Return each sphere's voxels, always with the nearest one, and the share of them that is in view."""
    to_voxels, columns, in_view = np.linalg.inv(grid.affine), [], []
    for centre, radius in zip(grid.from_atlas(np.array(spheres.centres)), spheres.radii, strict=True):
        reach = np.ceil(radius * np.linalg.norm(to_voxels[:3, :3], axis=1) + 0.5).astype(int)
        offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        voxels = offsets + np.round(apply_affine(to_voxels, centre)).astype(int)
        distances = np.linalg.norm(apply_affine(grid.affine, voxels) - centre, axis=1)
        voxels = voxels[(distances <= radius + 1e-9) | ~offsets.any(axis=1)]
        seen = ((voxels >= 0) & (voxels < grid.shape)).all(axis=1)
        columns.append((np.ravel_multi_index(tuple(voxels[seen].T), grid.shape, order="F"), np.ones(seen.sum())))
        in_view.append(seen.mean())
    return columns, np.array(in_view)
