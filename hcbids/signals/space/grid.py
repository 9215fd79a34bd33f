"""A run's voxels, and where they lie in an atlas of either MNI space. scripts/make_warp.py makes the warp."""

import functools
from dataclasses import dataclass
from importlib import resources
from typing import Any

import numpy as np
from nibabel.affines import apply_affine

from hcbids.bids.names import MNI_6, MNI_2009

# Raise this with new displacements, so that warped runs are extracted again.
REVISION = 1


@dataclass(frozen=True)
class Warp:
    """Move points between an atlas's MNI space and a run's."""

    atlas_space: str
    run_space: str

    @classmethod
    def between(cls, atlas_space: str | None, run_space: str) -> "Warp | None":
        """Return the warp if the spaces are the two usual MNI ones, and otherwise None."""
        return cls(str(atlas_space), run_space) if {atlas_space, run_space} == {MNI_6, MNI_2009} else None

    def __str__(self) -> str:
        return f"{self.atlas_space} to {self.run_space}"

    def to_atlas(self, points: np.ndarray) -> np.ndarray:
        """Move points into the atlas's space. They are rows of x, y and z, in mm."""
        return _displace(points, self.run_space)

    def to_run(self, points: np.ndarray) -> np.ndarray:
        return _displace(points, self.atlas_space)


@functools.cache
def _fields() -> dict[str, np.ndarray]:
    with resources.files("hcbids.signals").joinpath("data/mni_warp.npz").open("rb") as file:
        return dict(np.load(file, allow_pickle=False))


def _displace(points: np.ndarray, space: str) -> np.ndarray:
    from scipy.ndimage import map_coordinates

    fields = _fields()
    places = ((points - fields["origin"]) / fields["spacing"]).T
    steps = [map_coordinates(axis, places, np.float32, order=1, mode="nearest") for axis in fields[space]]
    return points + fields["unit"] * np.stack(steps, axis=1)


@dataclass(frozen=True)
class Grid:
    """A run's voxel grid, with voxels counted in Fortran order.

    It is hashable, so that an atlas is placed once for all runs that share a grid.
    """

    shape: tuple[int, ...]
    affine_bytes: bytes
    warp: Warp | None = None

    @classmethod
    def of(cls, image: Any, warp: Warp | None) -> "Grid":
        """Take the grid from an image's shape and affine."""
        return cls(image.shape[:3], image.affine.astype(float).tobytes(), warp)

    @property
    def affine(self) -> np.ndarray:
        return np.frombuffer(self.affine_bytes).reshape(4, 4)

    def in_atlas(self, atlas_affine: np.ndarray) -> np.ndarray:
        """Return each voxel's centre, in the atlas's voxels."""
        points = apply_affine(self.affine, np.indices(self.shape).reshape(3, -1, order="F").T)
        return apply_affine(np.linalg.inv(atlas_affine), self.warp.to_atlas(points) if self.warp else points)

    def from_atlas(self, points: np.ndarray) -> np.ndarray:
        """Move points of the atlas's space to mm of the run's."""
        return self.warp.to_run(points) if self.warp else points

    def sees(self, points: np.ndarray) -> np.ndarray:
        """Mark which points of the atlas's space lie in the field of view."""
        places = apply_affine(np.linalg.inv(self.affine), self.from_atlas(points))
        return ((places >= -0.5) & (places <= np.array(self.shape) - 0.5)).all(axis=1)
