"""Opens NIfTI and CIFTI files, and refuses damaged or absurd ones before memory is taken."""

import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from isal import igzip, isal_zlib
from nibabel.spatialimages import HeaderDataError

from hcbids.bids.files import require_content
from hcbids.errors import HcbidsError
from hcbids.runtime.machine import size_text

MAX_VOXELS = 100_000_000
MAX_VOLUMES = 100_000
_BEST_GZIP_RATIO = 1032
_READ_ERRORS: tuple[Any, ...] = (OSError, EOFError, zlib.error, isal_zlib.error)


@contextmanager
def _reading(path: Path, errors: tuple[type[Exception], ...] = _READ_ERRORS) -> Iterator[None]:
    try:
        yield
    except HcbidsError:
        raise
    except errors as error:
        cause = " ".join(str(error).split())
        raise HcbidsError(f"{path} is truncated or is no valid image ({cause}). Copy or make it again.") from None


def open_image(path: Path) -> Any:
    """Read and check the header alone."""
    require_content(path)
    # nibabel reports a bad header with many kinds of exception.
    with _reading(path, (Exception,)):
        image = _load(path)
        shape, dtype = tuple(map(int, image.shape)), image.get_data_dtype()
    is_cifti = isinstance(image, nibabel.Cifti2Image)
    if not (is_cifti or isinstance(image, nibabel.Nifti1Image)) or dtype.kind not in "iuf":
        raise HcbidsError(f"{path} is not a NIfTI or CIFTI image of real numbers. Convert it to one.")
    voxels, volumes = (shape[-1], shape[0]) if is_cifti else (math.prod(shape[:3]), math.prod(shape[3:]))
    if min(shape) < 1 or voxels > MAX_VOXELS or volumes > MAX_VOLUMES:
        raise HcbidsError(
            f"{path} claims the shape {shape}; the limits are {MAX_VOXELS:,} voxels and {MAX_VOLUMES:,} volumes. "
            "Its header is probably damaged: copy or make it again."
        )
    claimed = voxels * volumes * dtype.itemsize + image.dataobj.offset
    if claimed > path.stat().st_size * (_BEST_GZIP_RATIO if path.suffix == ".gz" else 1):
        raise HcbidsError(
            f"{path} is truncated: its header claims {size_text(claimed)}, more than the file can hold. "
            "Copy or make it again."
        )
    if not is_cifti:
        _check_geometry(path, image)
    return image


def _load(path: Path) -> Any:
    try:
        return nibabel.load(path)
    except HeaderDataError:
        if not nibabel.Cifti2Image.path_maybe_image(path)[0]:
            raise
    # nibabel 5.5 refuses CIFTI whose unused voxel sizes are 0, so the image is put together without them.
    with path.open("rb") as file:
        header = nibabel.Nifti2Header.from_fileobj(file, check=False)
    (extension,) = (
        extension for extension in header.extensions if isinstance(extension, nibabel.cifti2.Cifti2Extension)
    )
    stored = nibabel.arrayproxy.ArrayProxy(path, header)
    return nibabel.Cifti2Image(stored.reshape(stored.shape[4:]), extension.get_object())


def _check_geometry(path: Path, image: Any) -> None:
    placed = image.header["sform_code"] or image.header["qform_code"]
    if len(image.shape) < 3 or not (placed and np.isfinite(image.affine).all() and np.linalg.det(image.affine)):
        raise HcbidsError(f"{path} does not say where in 3D space its voxels lie. Set its sform, or make it again.")


def read_array(path: Path, image: Any, part: Any = ...) -> np.ndarray:
    """Read an image's scaled values, or a part of them, and refuse a damaged file."""
    with _reading(path):
        return np.asarray(image.dataobj[part])


def stream_volumes(path: Path, image: Any) -> Iterator[np.ndarray]:
    """Yield each volume's stored values, flat and unscaled, in one buffer that the next volume overwrites."""
    volume = np.empty(math.prod(image.shape[:3]), image.get_data_dtype())
    with _reading(path), igzip.open(path, "rb") if path.suffix == ".gz" else path.open("rb") as file:
        file.seek(image.dataobj.offset)
        for number in range(image.shape[3]):
            if file.readinto(volume.view(np.uint8).data) != volume.nbytes:
                raise EOFError(f"it ends in volume {number + 1} of {image.shape[3]}")
            yield volume
        # The checksum of a gzip is verified only at its end.
        while file.read(1 << 20):
            pass


def resample_labels(labels: np.ndarray, affine: np.ndarray, shape: tuple[int, ...], target: np.ndarray) -> np.ndarray:
    """Put labels on another grid by nearest neighbour, with 0 outside their own."""
    if labels.shape == shape and np.allclose(affine, target, atol=1e-4):
        return labels
    from nilearn.image import resample_img
    from nilearn.image.resampling import BoundingBoxError

    try:
        source = nibabel.Nifti1Image(labels.astype(np.int32), affine)
        return np.asarray(resample_img(source, target, shape, interpolation="nearest").dataobj)
    except BoundingBoxError:
        return np.zeros(shape, np.int32)
