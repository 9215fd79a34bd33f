"""Which connectomes the flags and the filter file select."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from hcbids.bids.dataset import SOURCE_LINK
from hcbids.bids.derivatives.outputs import Output, SubjectOutputs, source_name
from hcbids.bids.inputs.filter_file import Filter
from hcbids.bids.inputs.index import Selection
from hcbids.bids.inputs.locating import locate_input
from hcbids.bids.inputs.passed_over import Reasons, nearest
from hcbids.bids.inputs.raw_scans import left_by_raw_scans, raw_keys
from hcbids.bids.inputs.runs import Run, with_sources
from hcbids.bids.names import Name, space_of
from hcbids.errors import ExitCode, HcbidsError, listing, warn

_OF_THE_FILE = ("suffix", "extension", "stat")
_RENAMED = (*_OF_THE_FILE, "desc", "atlas", "seg")


def output_filter(out_dir: Path, selection: Selection, subjects: Sequence[SubjectOutputs]) -> Callable[[Output], bool]:
    """Make the test of whether a connectome is selected, and say why if none is.

    A filter file may describe a connectome's input, as at the participant level, or the connectome itself.
    """
    outputs = [output for subject in subjects for output in subject.connectomes]
    names = {output.path: output.name for output in outputs}
    cited = {series.path.name: series.sidecar["Sources"][0] for subject in subjects for series in subject.series}
    inputs = {
        output.path: Path(cited[source_name(output)].removeprefix(f"bids:{SOURCE_LINK}:"))
        for output in outputs
        if source_name(output) in cited
    }
    rules = selection.read_filter(names.values())

    def why_not(named: dict[Path, Name], ignored: Sequence[str] = ()) -> Reasons:
        return dict(zip(named, selection.why_not(list(named.values()), rules.without(ignored)), strict=True))

    loosely, as_output = why_not(names, _RENAMED), why_not(names, _OF_THE_FILE)
    as_input = why_not({path: Name.of(source) for path, source in inputs.items()})
    reasons = loosely | {path: as_output[path] and reason for path, reason in as_input.items()}
    if all(reasons.values()) and not all(loosely.values()):
        warn(
            f"No connectome fits all of {selection.filter_file}, so what it says of {listing(_RENAMED)} has no effect."
        )
        reasons = loosely
    if raw_keys(rules):
        sources = {path: inputs.get(path, names[path].path(Path())) for path in names if not reasons[path]}
        reasons |= _left_by_raw_scans(sources, rules, out_dir, selection.bids_dir)
    chosen = {path for path in names if not reasons[path]}
    for path, name in names.items():
        if not reasons[path] and selection.space not in (None, space_of(name)):
            reasons[path] = f"it is in {space_of(name)}, and --space asks for {selection.space}"
    if reasons and all(reasons.values()):
        raise HcbidsError(
            f"No connectome in {out_dir} matches the selection.{nearest(reasons)} Change the selection, or run the "
            "participant level with it first.",
            ExitCode.NOTHING_SELECTED,
        )
    return lambda output: output.path in chosen


def _left_by_raw_scans(sources: dict[Path, Path], rules: Filter, out_dir: Path, bids_dir: Path | None) -> Reasons:
    """Judge connectomes by their inputs, which are in BIDS_DIR or else where the participant level found them."""
    roots = with_sources(out_dir)[1:]
    with suppress(HcbidsError):
        roots = [locate_input(bids_dir.absolute()), *roots] if bids_dir else roots
    holding = (root for root in roots if any((root / source).parent.is_dir() for source in sources.values()))
    root = next(holding, bids_dir or out_dir)
    runs = [Run(root / source, root) for source in dict.fromkeys(sources.values())]
    left = left_by_raw_scans(runs, rules, bids_dir)
    return {path: left[root / source] for path, source in sources.items() if root / source in left}
