"""Finds the input dataset at or below BIDS_DIR."""

import os
import re
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from hcbids.bids.dataset import (
    functional_files,
    input_kind,
    is_processed_further,
    is_raw,
    looks_like_input,
    require_folder,
    subjects_in,
    written_by_hcbids,
)
from hcbids.bids.inputs.passed_over import nearest, why_unread
from hcbids.bids.names import Name
from hcbids.errors import ExitCode, HcbidsError, UsageError, listing

_PROBED_PARTICIPANTS, _PROBED_FILES, _PROBED_PER_FOLDER = 200, 5000, 20
_IMAGES, _SERIES, _OTHER_IMAGES, _NOTHING = range(4)
_OVER_TIME = re.compile(r"(?i)bold(?!ref)|time_?series|tseries|\.1D$")


def locate_input(bids_dir: Path, wanted: Sequence[str] = ()) -> Path:
    """Find the folder at or below `bids_dir` that holds preprocessed runs, or else extracted series."""
    require_folder(bids_dir)
    names = _sample_names(bids_dir, wanted)
    if _rank(names) in (_IMAGES, _SERIES):
        return bids_dir
    parents = [bids_dir / "derivatives", *([] if names else [bids_dir, bids_dir / "output"])]
    found = defaultdict(list, {_rank(names): [bids_dir]})
    for parent in filter(Path.is_dir, parents):
        for folder in [parent, *sorted(parent.glob("[!.]*")), parent / "fmriprep" / "fmriprep"]:
            if folder.is_dir() and os.access(folder, os.R_OK) and not written_by_hcbids(folder):
                found[_rank(_sample_names(folder, wanted))].append(folder)
    choices = found[_IMAGES] or found[_SERIES] or found[_OTHER_IMAGES]
    if len(choices) > 1:
        raise UsageError(f"{bids_dir} holds several preprocessed datasets. Give one as BIDS_DIR: {listing(choices)}.")
    if not choices:
        raise HcbidsError(f"{bids_dir} {why_unusable(bids_dir, bids_dir)}", ExitCode.INVALID_DATASET)
    return choices[0]


def _rank(names: Sequence[Name]) -> int:
    """Say what the best of a folder's files are."""
    inputs = [name for name in names if input_kind(name)]
    ranks = (
        _OTHER_IMAGES if is_processed_further(name) else _SERIES if input_kind(name) == "series" else _IMAGES
        for name in inputs
    )
    return min(ranks, default=_NOTHING)


def _sample_names(root: Path, wanted: Sequence[str]) -> list[Name]:
    subjects = [*wanted, *subjects_in(root)]
    names: list[Name] = []
    for subject in islice(subjects, _PROBED_PARTICIPANTS):
        candidates = [Name.of(path) for path in functional_files(root, subject)]
        names += candidates
        if _rank(candidates) in (_IMAGES, _SERIES):
            break
    return names


def why_unusable(folder: Path, root: Path) -> str:
    """Finish a sentence about a folder without runs, with what it holds instead."""
    names = {path: Name.of(path) for path in islice(_files_below(folder), _PROBED_FILES) if path.suffix != ".json"}
    near = [path for path in names if _OVER_TIME.search(path.name) and path.suffix not in (".svg", ".html")]
    near = [path for path in near if "confounds" not in path.name]
    near = [path for path in near if not is_raw(names[path])] or near
    near.sort(key=lambda path: (not input_kind(names[path]), not looks_like_input(names[path])))
    if any(looks_like_input(names[path]) and not is_raw(names[path]) for path in near):
        summary = "has no run that hcbids can start from."
    elif any(name.suffix in ("boldref", "xfm") for name in names.values()):
        summary = (
            "has fMRIPrep output without resampled BOLD, as `--level minimal` writes it. "
            "Run fMRIPrep with `--level full --output-spaces MNI152NLin6Asym`."
        )
    elif near and all(is_raw(names[path]) for path in near):
        summary = "holds only raw BOLD data. Preprocess it with fMRIPrep first, and give that output as BIDS_DIR."
    else:
        near = near or list(names)
        summary = (
            "has no sub-*/func/*_desc-preproc_bold.nii.gz, *_bold.dtseries.nii or *_atlas-*_timeseries.tsv among the "
            "files that were looked at. Give fMRIPrep's or XCP-D's output folder as BIDS_DIR."
        )
    return summary + nearest({path: why_unread(path, root) or "its folder is not searched" for path in near})


def _files_below(top: Path) -> Iterator[Path]:
    """List the files in the first few folders of each level, through links too, but not hcbids's own outputs."""
    waiting = deque([top])
    for _ in range(_PROBED_FILES):  # links may go round in a circle
        if not waiting:
            return
        with suppress(OSError):
            entries = sorted(waiting.popleft().glob("[!.]*"))
            folders = [path for path in entries if path.is_dir()]
            waiting += [path for path in folders[:_PROBED_PER_FOLDER] if not written_by_hcbids(path)]
            yield from sorted(set(entries) - set(folders))
