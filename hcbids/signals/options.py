"""What both levels are told: which runs, regions, denoising and estimators."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hcbids.bids.inputs.index import Selection
from hcbids.signals.denoising.cleaning import Denoising
from hcbids.signals.view import View


@dataclass(frozen=True, kw_only=True)
class CommonOptions:
    bids_dir: Path
    out_dir: Path
    selection: Selection
    atlas: str | None
    denoising: Denoising | None
    denoising_flags: Sequence[str]
    regress_task: bool = False
    view: View
    estimators: Sequence[str]
    order: int | None
    nprocs: int
    dask_scheduler: str | None
    report: bool
    overwrite: bool
    allow_large: bool
    dry_run: bool
