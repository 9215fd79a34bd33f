"""Lists a dataset's input files, and selects among them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hcbids.bids.dataset import all_files, functional_files, input_kind, looks_like_input, subjects_in
from hcbids.bids.inputs.filter_file import Filter, read_filter
from hcbids.bids.inputs.passed_over import Reasons, nearest, why_unread
from hcbids.bids.inputs.raw_scans import left_by_raw_scans, raw_keys
from hcbids.bids.inputs.runs import Run
from hcbids.bids.names import Name, in_usual_spelling, strip_prefix
from hcbids.errors import ExitCode, HcbidsError, listing, suggestion

FLAGS = {"ses": "--session-id", "task": "--task-id"}


@dataclass(frozen=True)
class Selection:
    """Hold the flags that choose among runs, and the folder where a filter may find the raw scans."""

    subjects: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    space: str | None = None
    filter_file: Path | None = None
    bids_dir: Path | None = field(default=None, compare=False, repr=False)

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

    def why_not(self, names: Sequence[Name], rules: Filter) -> list[str]:
        """Say of each name why the sessions, the tasks or the filter leave it out, or "" if they do not."""
        rules = _for_derivatives(rules.without(raw_keys(rules)), names)
        blank = dict.fromkeys([*FLAGS, *rules.values])
        facts = [
            blank | dict(in_usual_spelling(name).entities) | {"suffix": name.suffix, "extension": name.extension}
            for name in names
        ]
        flags = [
            Filter({key: [label.replace(".", "p") for label in self.labels[key]]}, path=flag)
            for key, flag in FLAGS.items()
            if key in self.labels
        ]
        verdicts = zip(*(asked.why_not(facts) for asked in [*flags, rules]), strict=True)
        return [next(filter(None, reasons), "") for reasons in verdicts]

    def chosen_subjects(self, root: Path) -> list[str]:
        """List the wanted participants, or else all, and refuse any that the dataset lacks."""
        present = subjects_in(root)
        wanted = list(dict.fromkeys(self.labels.get("sub", present)))
        if unknown := sorted(set(wanted) - set(present)):
            raise HcbidsError(
                f"{root} has no participant {listing(unknown)}.{nearest(_namesakes(root, unknown))} "
                f"{suggestion(unknown[0], present)}",
                ExitCode.NOTHING_SELECTED,
            )
        return wanted


def _namesakes(root: Path, labels: list[str]) -> Reasons:
    """Say why each entry that is called much like one of these participants is not their folder."""

    def loosely(text: str) -> str:
        return re.sub(r"^sub(ject)?|[^a-z\d]", "", text.casefold()).lstrip("0")

    wanted, reasons = {loosely(label): label for label in labels}, {}
    for path in sorted(root.glob("[!.]*")):
        if label := wanted.get(loosely(re.split(r"\.|_(?=[a-z]+-)", path.name)[0])):
            if not path.exists():
                reasons[path] = "it is a link whose content is absent; fetch it, or mount the link's target"
            elif not path.is_dir():
                reasons[path] = f"it is no folder; a participant's runs belong in sub-{label}/func/"
            elif path.name.startswith("sub-"):
                reasons[path] = f"its label is spelt otherwise; give {path.name[4:].partition('_ses-')[0]}"
            else:
                reasons[path] = f"its name does not start with sub-; call it sub-{label}"
    return reasons


def list_candidates(root: Path, selection: Selection, passed: Reasons | None = None) -> list[Path]:
    """List the selected files that look like input, readable or not, and note in `passed` why the others are left."""
    subjects = selection.chosen_subjects(root)
    # Both, since a recursive listing does not enter linked folders.
    found = {path for subject in subjects for lister in (functional_files, all_files) for path in lister(root, subject)}
    if not selection.subjects:
        found.update(root.glob("sub-*_*.*"))
    names = {path: name for path in sorted(found) if looks_like_input(name := Name.of(path))}
    rules = selection.read_filter(names.values())
    verdicts = zip(names, selection.why_not(list(names.values()), rules), strict=True)
    left = {path: reason for path, reason in verdicts if reason}
    readable = [Run(path, root) for path, name in names.items() if path not in left and input_kind(name)]
    left |= left_by_raw_scans(readable, rules, selection.bids_dir)
    if passed is not None:
        passed |= left
    return [path for path in names if path not in left]


def _for_derivatives(rules: Filter, names: Sequence[Name]) -> Filter:
    """Drop what a filter says of every raw scan: that it is a NIfTI image of BOLD, and in no space."""
    idle = ["space"] if rules.asks_for_none("space") and all(name.get("space") for name in names) else []
    has_images = any(name.suffix == "bold" for name in names)
    if "bold" in rules.values.get("suffix", ()) and not has_images:
        idle.append("suffix")
    if {".nii", ".nii.gz"} & set(rules.values.get("extension", ())):
        images = [name.extension for name in names if name.suffix == "bold"]
        return rules.without(idle).also("extension", images) if has_images else rules.without([*idle, "extension"])
    return rules.without(idle)


def inputs_among(
    candidates: Sequence[Path], root: Path, is_desc_chosen: bool = False, passed: Reasons | None = None
) -> list[Path]:
    """Keep the readable files. Images of another desc- serve only if it was chosen, and nothing else is left."""
    reasons = {path: why_unread(path, root) for path in candidates}
    if is_desc_chosen and all(reasons.values()):
        reasons = {path: why_unread(path, root, is_desc_chosen) for path in candidates}
    if passed is not None:
        passed |= {path: reason for path, reason in reasons.items() if reason}
    return [path for path, reason in reasons.items() if not reason]
