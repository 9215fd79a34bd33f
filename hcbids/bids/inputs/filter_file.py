"""A filter file, read as fMRIPrep reads it."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcbids.bids.files import read_json
from hcbids.bids.inputs.layout import NUMBERED, entity_names
from hcbids.bids.names import canonical
from hcbids.errors import UsageError, suggestion, warn

_OTHER_SECTIONS = ("t1w", "t2w", "flair", "fmap", "sbref", "roi", "pet", "asl", "dwi")
_OTHER_KEYS = ("cohort", "scale", "stat", "suffix", "extension")
# Arguments of pybids' `get` that choose nothing among runs.
_IDLE_KEYS = ("datatype", "invalid_filters", "scope", "return_type")


@dataclass(frozen=True)
class Filter:
    """The accepted values of each key of a file name, and of each field of a sidecar, whose names have a capital."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    regex_search: bool = False

    @property
    def fields(self) -> list[str]:
        return [key for key in self.values if key[0].isupper()]

    def without(self, keys: Collection[str]) -> "Filter":
        """Return a copy that does not filter on these keys."""
        return Filter({key: values for key, values in self.values.items() if key not in keys}, self.regex_search)


def read_filter(path: Path, seen: Collection[str]) -> Filter:
    """Read the section for BOLD runs. It may use the entities of BIDS, and those `seen` in the dataset."""
    content = read_json(path)
    if any(isinstance(value, dict) for value in content.values()):
        if "bold" not in content and content.keys() <= set(_OTHER_SECTIONS):
            warn(f'{path} has no "bold" section, so it leaves no run out.')
            return Filter()
        if not isinstance(content.get("bold"), dict):
            raise UsageError(f'{path} has no "bold" section. Write, for example, {{"bold": {{"task": "rest"}}}}.')
        content = content["bold"]
    regex_search = bool(content.pop("regex_search", False))
    known = {name: key for key, name in entity_names().items()} | {"resolution": "res", "density": "den"}
    known |= {key: key for key in [*entity_names(), *_OTHER_KEYS, *sorted(seen)]}
    values = {}
    for name, given in content.items():
        if name not in known and name not in _IDLE_KEYS and not name[:1].isupper():
            raise UsageError(f"{path} filters on an entity '{name}' that no file has. {suggestion(name, known)}")
        if name not in _IDLE_KEYS:
            key, items = known.get(name, name), given if isinstance(given, list) else [given]
            values[key] = [_value(path, key, item, regex_search) for item in items]
    return Filter(values, regex_search)


def _value(path: Path, key: str, value: object, is_pattern: bool) -> Any:
    from bids.layout import Query

    text = str(value)
    if value is None or text == "*":
        return Query.NONE if value is None else Query.ANY
    # As fMRIPrep's own configuration files spell them.
    if (spelled := re.fullmatch(r"<?Query\.(\w+)(: \d>)?", text)) and spelled[1] in Query.__members__:
        return Query[spelled[1]]
    if is_pattern:
        try:
            return re.compile(text).pattern
        except re.error as error:
            raise UsageError(f"{path}: {value!r} is no regular expression ({error}). Mend it.") from None
    if key[0].isupper():
        return field_text(value)
    if not re.fullmatch(r"\d+" if key in NUMBERED else r"[\w.+-]+", text):
        raise UsageError(
            f"{path}: {value!r} is no value of '{key}'. Write a label, a list, \"*\" or null; or, for a regular "
            'expression, add "regex_search": true.'
        )
    if key == "extension":
        return "." + text.lstrip(".")
    return canonical(text) if key == "space" else text.replace(".", "p")


def field_text(value: object) -> str:
    """Write a sidecar's value so that 2 and 2.0 are one."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
