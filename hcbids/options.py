"""What the user asked of each level."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hcbids.bids.index import Selection
from hcbids.signals.denoising import Denoising
from hcbids.subset import Subset


@dataclass(frozen=True, kw_only=True)
class CommonOptions:
    bids_dir: Path
    out_dir: Path
    selection: Selection
    atlas: str | None
    denoising: Denoising | None
    subset: Subset
    estimators: Sequence[str]
    order: int | None
    nprocs: int
    report: bool


@dataclass(frozen=True, kw_only=True)
class ParticipantOptions(CommonOptions):
    atlas_labels: Path | None
    top_k: int | None
    allow_large: bool
    overwrite: bool
    dask_scheduler: str | None


@dataclass(frozen=True, kw_only=True)
class GroupOptions(CommonOptions):
    desc: str | None
    participants_file: Path | None
    label_column: str
    classes: Sequence[str]
    site_column: str | None
    covariates: Sequence[str]
    classifiers: Sequence[str]
    cv: str
    permutations: int
    seed: int
