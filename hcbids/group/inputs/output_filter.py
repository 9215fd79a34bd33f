"""Which connectomes the flags and the filter file select."""

from collections.abc import Callable, Sequence
from itertools import compress
from pathlib import Path

from hcbids.bids.derivatives.outputs import Output, SubjectOutputs, source_name
from hcbids.bids.inputs.index import Selection
from hcbids.bids.names import Name
from hcbids.errors import listing, warn

_OF_THE_FILE = ("suffix", "extension", "stat")
_RENAMED = (*_OF_THE_FILE, "desc", "atlas", "seg")


def output_filter(out_dir: Path, selection: Selection, subjects: Sequence[SubjectOutputs]) -> Callable[[Output], bool]:
    """Make the test of whether a connectome is selected.

    A filter file may describe a connectome's input, as at the participant level, or the connectome itself.
    """
    outputs = [output for subject in subjects for output in subject.connectomes]
    names = [output.name for output in outputs]
    inputs = {
        series.path.name: Name.of(series.sidecar["Sources"][0]) for subject in subjects for series in subject.series
    }
    rules = selection.read_filter(names)
    if rules.fields:
        warn(f"What {selection.filter_file} says of {listing(rules.fields)} has no effect at the group level.")

    def accepted(of_outputs: list[Name], ignored: Sequence[str] = ()) -> set[Path]:
        passes = selection.accepts(of_outputs, rules.without([*ignored, *rules.fields]))
        return {output.path for output in compress(outputs, passes)}

    traced = {output.path for output in outputs if source_name(output) in inputs}
    sources = [inputs.get(source_name(output), output.name) for output in outputs]
    loosely = accepted(names, _RENAMED)
    chosen = (accepted(sources) | accepted(names, _OF_THE_FILE)) & traced | loosely - traced
    if loosely and not chosen:
        warn(
            f"No connectome fits all of {selection.filter_file}, so what it says of {listing(_RENAMED)} has no effect."
        )
        chosen = loosely
    return lambda output: output.path in chosen
