"""Replaces many files as one.

They are written to a hidden stand-in for the output folder. Once a journal lists them they count as written, and
whoever finds that journal finishes the move. The old files go before the first new one comes, so none are ever mixed.
"""

import fcntl
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hcbids.bids import files
from hcbids.bids.dataset import CACHE
from hcbids.errors import HcbidsError

_JOURNAL = "journal.json"


@contextmanager
def stand_in(out_dir: Path) -> Iterator[Path]:
    """Yield a folder to write to as if it were `out_dir`. What is not committed is dropped."""
    with files.scratch_file(out_dir / "group") as alive:
        root = Path(alive.name).with_suffix(".staged")
        try:
            yield root
        except HcbidsError as error:
            raise HcbidsError(str(error).replace(str(root), str(out_dir)), error.exit_code) from error.__cause__
        finally:
            if not (root / _JOURNAL).exists():
                shutil.rmtree(root, ignore_errors=True)


@contextmanager
def alone_in(out_dir: Path) -> Iterator[None]:
    """Keep other jobs from committing during the block, and first finish what a killed one had committed."""
    path = out_dir / CACHE / "group.lock"
    try:
        path.parent.mkdir(exist_ok=True)
        with path.open("ab") as lock:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            for journal in _journals(out_dir):
                _finish(journal, out_dir)
            yield
    except OSError as error:
        raise files.cannot_write(out_dir / "group", error) from None


def commit(root: Path, out_dir: Path, stale: Sequence[Path], last: Path) -> None:
    """Move all from a stand-in and drop the `stale` files, within `alone_in`. `last` goes first and comes last."""
    new = [path.relative_to(root) for path in root.rglob("[!.]*") if path.is_file()]
    new.sort(key=lambda path: (out_dir / path == last, path))
    journal = {"New": list(map(str, new)), "Stale": [str(path.relative_to(out_dir)) for path in stale]}
    files.write_json(root / _JOURNAL, journal)
    _finish(root / _JOURNAL, out_dir)


def settle(out_dir: Path) -> None:
    """Finish what a killed job had committed. A folder that has nothing of the kind is not written to."""
    if _journals(out_dir):
        with alone_in(out_dir):
            pass


def sweep(out_dir: Path) -> None:
    """Finish what killed jobs had committed, and remove what they had not."""
    files.sweep(out_dir / "group", "**/.*.part")
    settle(out_dir)
    for root in (out_dir / "group").glob(".*.staged"):
        if not root.with_suffix(".part").exists() and not (root / _JOURNAL).exists():
            shutil.rmtree(root, ignore_errors=True)


def _journals(out_dir: Path) -> list[Path]:
    return sorted((out_dir / "group").glob(f".*.staged/{_JOURNAL}"))


def _finish(path: Path, out_dir: Path) -> None:
    """Carry out a journal, from wherever an earlier try stopped."""
    root = path.parent
    new, stale = _read_journal(path)
    waiting = [name for name in new if (root / name).exists()]
    for name in [*reversed(waiting), *(name for name in stale if name not in new)]:
        files.remove(out_dir / name)
    for name in waiting:
        (out_dir / name).parent.mkdir(exist_ok=True)
        shutil.move(root / name, out_dir / name)
    path.unlink()
    shutil.rmtree(root, ignore_errors=True)


def _read_journal(path: Path) -> tuple[list[str], list[str]]:
    with suppress(HcbidsError, KeyError, TypeError, IndexError):
        journal = files.read_json(path)
        # The folder may be anyone's, and must not make us touch a file elsewhere.
        names = [Path(name).parts for name in journal["New"] + journal["Stale"]]
        if all(parts[0] in ("group", "group.html") and ".." not in parts for parts in names):
            return journal["New"], journal["Stale"]
    raise HcbidsError(f"{path} is damaged. Delete the folder that it is in, and run the group level again.")
