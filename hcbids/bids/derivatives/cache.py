"""Working files under OUT_DIR/.hcbids. They spare work; none is needed to read the derivatives."""

import io
import zipfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from tokenize import TokenError

import numpy as np
from isal.isal_zlib import crc32

from hcbids.bids import files
from hcbids.bids.dataset import CACHE
from hcbids.bids.names import Name

# The CRC-32 of any bytes that are followed by their own CRC-32.
_CRC_RESIDUE = "2144df1c"


def cache_folder(out_dir: Path, subject: str) -> Path:
    """Return the folder of a participant's working files."""
    return out_dir / CACHE / f"sub-{subject}"


def extraction_path(out_dir: Path, stem: Name) -> Path:
    """Return where a run's raw series is kept, which all denoising strategies share."""
    return cache_folder(out_dir, stem.entities["sub"]) / str(stem.but("extraction", ".npz", desc=None, stat=None))


def arrays_bytes(arrays: Mapping[str, np.ndarray]) -> bytes:
    """Pack arrays as the content of an .npz file, without pickling."""
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Read a file of plain arrays, without ever unpickling. Whatever is wrong with it is a ValueError."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (OSError, EOFError, TypeError, RuntimeError, SyntaxError, TokenError, zipfile.BadZipFile) as error:
        raise ValueError(str(error)) from None


def save_arrays(path: Path, fingerprint: str, arrays: Mapping[str, np.ndarray]) -> None:
    """Write arrays to an .npz file, with the fingerprint of their inputs."""
    files.write_bytes(path, arrays_bytes({**arrays, "fingerprint": np.array(fingerprint)}))


def load_arrays(path: Path, fingerprint: str) -> dict[str, np.ndarray] | None:
    """Read saved arrays, or return None if they are absent, damaged or of another fingerprint."""
    try:
        arrays = read_arrays(path)
    except ValueError:
        return None
    return arrays if str(arrays.pop("fingerprint", "")) == fingerprint else None


def weights_size(count: int) -> int:
    """Return the bytes that `save_weights` writes for so many weights."""
    return 4 * count + 4


def save_weights(path: Path, blocks: Iterable[np.ndarray]) -> None:
    """Write bare float32, and then a checksum of them and of the file's name, which tells swapped files apart."""
    total = crc32(path.name.encode())
    with files.atomic(path) as file:
        for block in blocks:
            content = np.ascontiguousarray(block, "<f4").data
            file.write(content)
            total = crc32(content, total)
        file.write(total.to_bytes(4, "little"))


def weights_checksum(path: Path) -> str:
    """Return the checksum that `save_weights` wrote."""
    with path.open("rb", buffering=0) as file:
        file.seek(-4, io.SEEK_END)
        return file.read(4).hex()


def are_whole_weights(path: Path) -> bool:
    """Say whether a file is still as `save_weights` wrote it."""
    try:
        return files.checksum(path, crc32(path.name.encode())) == _CRC_RESIDUE
    except OSError:
        return False


def remembered(
    out_dir: Path, fingerprint: str, overwrite: bool, compute: Callable[[], dict[str, np.ndarray]]
) -> dict[str, np.ndarray]:
    """Return a cohort's arrays of this fingerprint, and compute and keep them if there are none."""
    path = out_dir / CACHE / "group" / f"{fingerprint}.npz"
    if overwrite or (arrays := load_arrays(path, fingerprint)) is None:
        save_arrays(path, fingerprint, arrays := compute())
    return arrays
