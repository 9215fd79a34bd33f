"""Lists a dataset's input files, and selects among them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from operator import and_
from pathlib import Path

from hcbids.bids.dataset import (
    all_files,
    functional_files,
    input_kind,
    is_processed_further,
    looks_like_input,
    subjects_in,
)
from hcbids.bids.inputs.filter_file import Filter, field_text, read_filter
from hcbids.bids.inputs.layout import query
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import Name, strip_prefix
from hcbids.errors import ExitCode, HcbidsError, listing, suggestion


@dataclass(frozen=True)
class Selection:
    """Hold the flags that choose among runs."""

    subjects: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    space: str | None = None
    filter_file: Path | None = None

    @property
    def labels(self) -> dict[str, list[str]]:
        """Return the accepted values of each entity that a flag restricts."""
        given = {"sub": self.subjects, "ses": self.sessions, "task": self.tasks}
        return {
            key: [strip_prefix(label, key).rstrip("/") for label in chosen] for key, chosen in given.items() if chosen
        }

    def read_filter(self, names: Iterable[Name]) -> Filter:
        """Read the filter file, which may use any entity that one of these names has. A flag overrides it."""
        if not self.filter_file:
            return Filter()
        seen = {key for name in names for key in name.entities}
        return read_filter(self.filter_file, seen).without(self.labels.keys() - {"sub"})

    def accepts(self, names: Sequence[Name], rules: Filter, metadata: Sequence[Mapping[str, str]] = ()) -> list[bool]:
        """Say of each name whether it fits the sessions, the tasks and the filter."""
        labels = {key: [label.replace(".", "p") for label in self.labels[key]] for key in self.labels.keys() - {"sub"}}
        return list(map(and_, query(names, labels), query(names, rules.values, rules.regex_search, metadata)))

    def chosen_subjects(self, root: Path) -> list[str]:
        """List the wanted participants, or else all, and refuse any that the dataset lacks."""
        present = subjects_in(root)
        wanted = list(dict.fromkeys(self.labels.get("sub", present)))
        if unknown := sorted(set(wanted) - set(present)):
            raise HcbidsError(
                f"{root} has no participant {listing(unknown)}. {suggestion(unknown[0], present)}",
                ExitCode.NOTHING_SELECTED,
            )
        return wanted


def list_candidates(root: Path, selection: Selection) -> list[Path]:
    """List the selected files that look like input, whether or not they can be read."""
    subjects = selection.chosen_subjects(root)
    # Both, since a recursive listing does not enter linked folders.
    found = {path for subject in subjects for lister in (functional_files, all_files) for path in lister(root, subject)}
    if not selection.subjects:
        found.update(root.glob("sub-*_*.*"))
    names = {path: name for path in found if looks_like_input(name := Name.of(path))}
    paths = sorted(names)
    rules = _for_derivatives(selection.read_filter(names.values()), list(names.values()))
    metadata = [_fields(Run(path, root), rules.fields) for path in paths] if rules.fields else []
    return list(compress(paths, selection.accepts([names[path] for path in paths], rules, metadata)))


def excluding_keys(root: Path, selection: Selection) -> list[str]:
    """Name the keys of the filter file that each leave out all the runs."""
    names = [Name.of(path) for path in list_candidates(root, replace(selection, filter_file=None))]
    rules = _for_derivatives(selection.read_filter(names), names)
    keys = [key for key in rules.values if key not in rules.fields and names]
    return [key for key in keys if not any(query(names, {key: rules.values[key]}, rules.regex_search))]


def _for_derivatives(rules: Filter, names: Sequence[Name]) -> Filter:
    """Drop what a filter says of raw scans alone: their echo once echoes are combined, and their kind of file."""
    idle = [] if any("echo" in name.entities for name in names) else ["echo"]
    if not any(name.suffix == "bold" for name in names):
        of_images = {"suffix": {"bold"}, "extension": {".nii", ".nii.gz"}}
        idle += [key for key, values in of_images.items() if values & set(rules.values.get(key, ()))]
    return rules.without(idle)


def _fields(run: Run, fields: Sequence[str]) -> dict[str, str]:
    return {key: field_text(value) for key, value in run.metadata.items() if key in fields and value is not None}


def inputs_among(candidates: Iterable[Path], root: Path, is_desc_chosen: bool = False) -> list[Path]:
    """Keep the readable files. Images of another desc- serve only if it was chosen, and nothing else is left."""
    readable = [path for path in candidates if is_in_func(path, root) and input_kind(Name.of(path))]
    usual = [path for path in readable if not is_processed_further(Name.of(path))]
    return usual or (readable if is_desc_chosen else [])


def is_in_func(path: Path, root: Path) -> bool:
    """Say whether a file lies in a participant's func/ folder, or in a task's folder there."""
    return bool(re.fullmatch(r"sub-[^/]+(/ses-[^/]+)?/func(/task-[^/]+)?", path.parent.relative_to(root).as_posix()))
