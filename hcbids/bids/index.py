"""Lists a dataset's input files through pybids."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hcbids.bids.dataset import input_kind, subjects_in
from hcbids.bids.files import read_json
from hcbids.bids.names import Name, strip_prefix
from hcbids.errors import ExitCode, HcbidsError, UsageError, listing, suggestion

_LONG_NAMES = {
    "sub": "subject",
    "ses": "session",
    "acq": "acquisition",
    "ce": "ceagent",
    "rec": "reconstruction",
    "dir": "direction",
    "seg": "segmentation",
}
_SHORT_NAMES = ("task", "run", "echo", "part", "space", "cohort", "res", "den", "atlas", "stat", "desc")
_NUMBERED = ("run", "echo")
# Listing the root costs pybids more than opening a few participants one by one.
_FEW_PARTICIPANTS = 8


@dataclass(frozen=True)
class Selection:
    subjects: Sequence[str] = ()
    sessions: Sequence[str] = ()
    tasks: Sequence[str] = ()
    space: str | None = None
    filter_file: Path | None = None

    @property
    def labels(self) -> dict[str, list[str]]:
        """The accepted values of each entity that a flag restricts."""
        given = {"sub": self.subjects, "ses": self.sessions, "task": self.tasks}
        return {key: [strip_prefix(label, key).rstrip("/") for label in own] for key, own in given.items() if own}

    def chosen_subjects(self, root: Path) -> list[str]:
        present = subjects_in(root)
        wanted = list(dict.fromkeys(self.labels.get("sub", present)))
        if unknown := sorted(set(wanted) - set(present)):
            raise HcbidsError(
                f"{root} has no participant {listing(unknown)}. {suggestion(unknown[0], present)}",
                ExitCode.NOTHING_SELECTED,
            )
        return wanted


def list_inputs(root: Path, selection: Selection) -> list[Path]:
    from bids.layout import BIDSLayout, BIDSLayoutIndexer

    subjects = selection.chosen_subjects(root)
    filters = _read_filters(selection.filter_file) if selection.filter_file else {}
    filters |= {_LONG_NAMES.get(key, key): own for key, own in selection.labels.items() if key != "sub"}
    folders = [root / f"sub-{subject}" for subject in subjects] if len(subjects) <= _FEW_PARTICIPANTS else [root]
    wanted = "|".join(map(re.escape, subjects))
    ignored = [
        re.compile(r"^/(?!sub-|ses-|func(/|$))."),
        re.compile(r"/(anat|fmap|dwi|figures|log)$"),
        re.compile(r"\.(json|gii|txt|h5|svg|html|csv)$|_(mask|boldref|dseg|probseg)\.nii"),
        *([re.compile(rf"^/sub-(?!({wanted})$)[^/]*$")] if selection.subjects and folders == [root] else []),
    ]
    found = []
    for folder in folders:
        indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=ignored)
        layout = BIDSLayout(folder, validate=False, config=_configuration(), indexer=indexer)
        paths = map(Path, layout.get(return_type="filename", invalid_filters="allow", **filters))
        found += [folder / path.relative_to(layout.root) for path in paths if path.parent.name == "func"]
    return sorted(path for path in found if path.name.startswith("sub-") and input_kind(Name.of(path)))


def _configuration() -> dict[str, Any]:
    """pybids' own patterns also match in the folders above a file; these match in its name alone."""
    entities = []
    for key, name in (_LONG_NAMES | {key: key for key in _SHORT_NAMES}).items():
        value, dtype = (r"\d+", "int") if key in _NUMBERED else ("[a-zA-Z0-9+]+", "str")
        entities.append({"name": name, "pattern": rf"[_/]{key}-({value})(?=[^/]*$)", "dtype": dtype})
    entities.append({"name": "suffix", "pattern": r"_([a-zA-Z0-9]+)\.[^/]+$"})
    entities.append({"name": "extension", "pattern": r"/[^./]+(\.[^/]+)$"})
    return {"name": "hcbids-input", "entities": entities}


def _read_filters(path: Path) -> dict[str, Any]:
    """Entities as in fMRIPrep's filter files: null for absent, "*" for present, or the accepted values."""
    content = read_json(path)
    if any(isinstance(value, dict) for value in content.values()):
        if not isinstance(content.get("bold"), dict):
            raise UsageError(f'{path} has no "bold" section. Write, for example, {{"bold": {{"task": "rest"}}}}.')
        content = content["bold"]
    known = [entity["name"] for entity in _configuration()["entities"]]
    filters = {}
    for key, value in content.items():
        name = _LONG_NAMES.get(key, key)
        if name == "datatype":
            continue
        if name not in known:
            raise UsageError(f"{path} filters on an unknown entity '{key}'. {suggestion(key, known)}")
        filters[name] = [_filter_value(path, name, item) for item in (value if isinstance(value, list) else [value])]
    return filters


def _filter_value(path: Path, entity: str, value: object) -> object:
    from bids.layout import Query

    if value is None or value == "*":
        return Query.NONE if value is None else Query.ANY
    if not re.fullmatch(r"\d+" if entity in _NUMBERED else r"[\w.+]+", str(value)):
        raise UsageError(f"{path}: {value!r} is no value of '{entity}'. Write a label, a list, \"*\" or null.")
    return int(str(value)) if entity in _NUMBERED else str(value)
