"""Reading files with clear messages, and writing them all or not at all."""

import fcntl
import json
import os
import secrets
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hcbids.bids.names import digest, sidecar_of
from hcbids.errors import ExitCode, HcbidsError
from hcbids.runtime.machine import size_text

FORMAT_VERSION = 1
MAX_TEXT_BYTES = 64_000_000
_HOST = digest(socket.gethostname(), 6)
_DAY = 86400


def require_content(path: Path) -> None:
    """Refuse a file that is unreadable, empty, or only a link or pointer to absent content."""
    if path.is_symlink() and not path.exists():
        raise HcbidsError(
            f"{path} is a link whose content is absent. Fetch it with `datalad get`, or mount the link's target.",
            ExitCode.NO_INPUT,
        )
    try:
        with path.open("rb") as file:
            start = file.read(64)
    except OSError as error:
        raise HcbidsError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions.", ExitCode.NO_INPUT
        ) from None
    for marker, tool in ((b"version https://git-lfs", "git lfs pull"), (b"/annex/objects/", "datalad get")):
        if start.startswith(marker):
            raise HcbidsError(f"{path} is only a pointer to its content. Fetch it with `{tool}`.", ExitCode.NO_INPUT)
    if not start:
        raise HcbidsError(f"{path} is empty. Copy or make it again.")


def read_small(path: Path) -> bytes:
    """Read a whole file, unless it is too large for a table or JSON."""
    require_content(path)
    if (size := path.stat().st_size) > MAX_TEXT_BYTES:
        raise HcbidsError(
            f"{path} has {size_text(size)}, past the limit of {size_text(MAX_TEXT_BYTES)} for tables and JSON. "
            "Check that it is the right file, or save it with fewer digits or columns."
        )
    return path.read_bytes()


def read_json(path: Path) -> dict[str, Any]:
    """Read a file that must hold one JSON object."""
    content = read_small(path)
    try:
        value = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise HcbidsError(f"{path} is not valid JSON ({error}). Mend it, or copy it again.") from None
    if not isinstance(value, dict):
        raise HcbidsError(f"{path} must hold one JSON object, in braces. Mend it, or copy it again.")
    return value


def read_sidecar(path: Path) -> dict[str, Any]:
    """Read the sidecar of a file that hcbids wrote."""
    sidecar = read_json(sidecar_of(path))
    version = sidecar.get("FormatVersion")
    if not isinstance(version, int):
        raise HcbidsError(f"{sidecar_of(path)} has no FormatVersion, so hcbids did not write it. Check the path.")
    if version > FORMAT_VERSION:
        raise HcbidsError(f"{path} has format {version}, and this hcbids reads up to {FORMAT_VERSION}. Upgrade it.")
    return sidecar


def finished_sidecar(path: Path, fingerprint: str) -> dict[str, Any] | None:
    """Return the sidecar, if the file is whole and was made from the inputs and settings of this fingerprint."""
    with suppress(HcbidsError, OSError):
        sidecar = read_sidecar(path)
        if sidecar.get("Fingerprint") == fingerprint and sidecar.get("FileSize") == path.stat().st_size:
            return sidecar
    return None


def cannot_write(path: Path, error: OSError) -> HcbidsError:
    return HcbidsError(
        f"Cannot write {path}: {error.strerror or error}. Free some space or choose a writable folder, then run "
        "the same command again; finished work is kept.",
        ExitCode.CANNOT_WRITE,
    )


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """Yield a hidden file that takes the name only once it is complete and on disk."""
    temporary = None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        temporary, file = _locked_temporary(path.parent)
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
            temporary.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None
    finally:
        if temporary:
            with suppress(OSError):
                temporary.unlink()


def _locked_temporary(folder: Path) -> tuple[Path, IO[bytes]]:
    while True:
        temporary = folder / f".{_HOST}-{secrets.token_hex(8)}.part"
        file = temporary.open("xb")
        with suppress(OSError):  # some cluster file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
        if temporary.exists():  # or a sweep came between creating and locking
            return temporary, file
        file.close()


def sweep(folder: Path, pattern: str = ".*.part") -> None:
    """Remove what killed writers left. A lock proves a writer alive only on its own host."""
    for path in folder.glob(pattern):
        with suppress(OSError), path.open("r+b") as file:
            if time.time() - path.stat().st_mtime > _DAY:
                path.unlink()
            elif path.name.startswith(f".{_HOST}-"):
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()


def remove(path: Path) -> None:
    """Delete a file if it exists."""
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None


def write_bytes(path: Path, content: bytes) -> None:
    """Write a file atomically, unless it has this content already."""
    with suppress(OSError):
        if path.stat().st_size == len(content) and path.read_bytes() == content:
            return
    with atomic(path) as file:
        file.write(content)


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write JSON with a key on each line, so that long lists do not bury the rest."""
    lines = [f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in content.items()]
    write_bytes(path, ("{\n" + ",\n".join(lines) + "\n}\n").encode())


@contextmanager
def with_sidecar(path: Path, sidecar: dict[str, Any]) -> Iterator[IO[bytes]]:
    """Write a data file, then `sidecar` as it stands by then. Only the sidecar marks the pair finished."""
    with atomic(path) as file:
        yield file
        file.flush()
        sidecar.update(FormatVersion=FORMAT_VERSION, FileSize=os.fstat(file.fileno()).st_size)
        remove(sidecar_of(path))
    write_json(sidecar_of(path), sidecar)


def stamp(path: Path | None, by_content: bool = True) -> object:
    """Identify a file for a fingerprint. Images are too large to hash each time, so size and time stand for them."""
    if path is None:
        return None
    require_content(path)
    status = path.stat()
    return [path.name, digest(read_small(path)) if by_content else [status.st_size, status.st_mtime_ns]]
