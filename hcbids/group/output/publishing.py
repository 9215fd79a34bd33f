"""Puts all of an analysis's files in the place of its earlier ones, or none."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from hcbids.bids import files
from hcbids.bids.derivatives import staging
from hcbids.bids.names import Name, sidecar_of
from hcbids.errors import HcbidsError
from hcbids.group.output.index_page import write_index
from hcbids.group.output.names import AnalysisFiles, last_sidecars

log = logging.getLogger(__name__)

_DATA = (".tsv", ".npy", ".npz", ".nii", ".gz")
_OF_PREDICT = ("applied", "validation")


@contextmanager
def publishing(paths: AnalysisFiles, last: Path) -> Iterator[AnalysisFiles]:
    """Yield the paths to write to, and publish what is there once the block has ended well.

    `last` is the sidecar that marks the analysis finished. It gets the time, and a list of the data files.
    """
    out_dir = paths.out_dir
    index = out_dir / "group/index.html"
    with staging.stand_in(out_dir) as root:
        draft = replace(paths, draft_dir=root)
        yield draft
        has_report = bool(draft.matching("*.html"))
        checksums = {path.name: files.checksum(path) for path in draft.matching("*") if path.suffix in _DATA}
        drafted = root / last.relative_to(out_dir)
        sidecar = files.read_json(drafted)
        with staging.alone_in(out_dir):
            files.write_json(drafted, sidecar | {"Files": checksums, "Finished": _now(out_dir)})
            has_index = has_report or index.exists()
            pages = _pages(paths)
            if pages and not has_report and _has_results(paths, last, checksums, sidecar["Verdict"]):
                pages = []
            stale = [*_results(paths), *_predictions(paths, checksums), *pages, index]
            staging.commit(root, out_dir, stale, last)
            if has_index:
                write_index(out_dir)
    if pages and not has_report:
        log.info("The results have changed, so this analysis's earlier report is removed.")


def finish_time(path: Path) -> datetime | None:
    """Return when the analysis of this last sidecar was finished, which releases up to 0.3.0 did not record."""
    with suppress(KeyError, TypeError):
        return datetime.fromisoformat(files.read_sidecar(path)["Finished"])
    return None


def is_shown(out_dir: Path, stem: Name) -> bool:
    """Say whether group.html is the report of this analysis."""
    page = out_dir / "group.html"
    return page.exists() and f"{stem.stem}_".encode() in page.read_bytes()


def _now(out_dir: Path) -> str:
    """Return the time, but one after the folder's other analyses even if their machine's clock was ahead."""
    times = [datetime.now(UTC)]
    for path in last_sidecars(out_dir):
        with suppress(HcbidsError):
            times += [time + timedelta(microseconds=1)] if (time := finish_time(path)) else []
    return max(times).isoformat(timespec="microseconds")


def _results(paths: AnalysisFiles) -> list[Path]:
    """List the data files and sidecars that the analysis has now."""
    found = [path for path in paths.matching("*") if path.suffix in (*_DATA, ".json")]
    return [path for path in found if Name.of(path).suffix not in _OF_PREDICT]


def _pages(paths: AnalysisFiles) -> list[Path]:
    latest = [paths.out_dir / "group.html"] if is_shown(paths.out_dir, paths.stem) else []
    return [*paths.matching("*.html"), *latest, *paths.matching("figures/*")]


def _has_results(paths: AnalysisFiles, last: Path, checksums: dict[str, str], verdict: str) -> bool:
    """Say whether the analysis has these very results already, so that its pages still hold."""
    with suppress(HcbidsError, OSError):
        earlier = {path.name: files.checksum(path) for path in _results(paths) if path.suffix in _DATA}
        return earlier == checksums and files.read_sidecar(last).get("Verdict") == verdict
    return False


def _predictions(paths: AnalysisFiles, checksums: dict[str, str]) -> list[Path]:
    """List what `predict` made of the models that are being replaced. Another folder's may have the same names."""
    earlier = {files.stored_sidecar(sidecar_of(path)).get("FileChecksum") for path in paths.matching("*_model.npz")}
    gone = earlier - {None, *checksums.values()}
    made = [path for suffix in _OF_PREDICT for path in paths.matching(f"*_{suffix}.*")]
    return [path for path in made if files.stored_sidecar(path).get("ModelChecksum") in gone]
