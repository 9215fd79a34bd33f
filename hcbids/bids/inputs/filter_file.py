"""A filter file, read as fMRIPrep reads it."""

import json
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hcbids.bids.files import read_json
from hcbids.bids.inputs.layout import NUMBERED, accepted, entity_names
from hcbids.bids.names import canonical
from hcbids.errors import UsageError, listing, suggestion, warn

_OTHER_SECTIONS = ("t1w", "t2w", "flair", "fmap", "sbref", "roi", "pet", "asl", "dwi")
_OTHER_KEYS = ("cohort", "scale", "stat", "suffix", "extension")
# Arguments of pybids' `get` that choose nothing among runs.
_IDLE_KEYS = ("datatype", "invalid_filters", "scope", "return_type", "absolute_paths")


@dataclass(frozen=True)
class Filter:
    """The accepted values of each key of a file name, and of each field of a sidecar, whose names have a capital."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    regex_search: bool = False
    path: Path | str = ""  # or the flag that asks

    @property
    def fields(self) -> list[str]:
        return [key for key in self.values if key[0].isupper()]

    def without(self, keys: Collection[str]) -> "Filter":
        """Return a copy that does not filter on these keys."""
        return self.only(self.values.keys() - set(keys))

    def only(self, keys: Collection[str]) -> "Filter":
        """Return a copy that filters on no keys but these."""
        return replace(self, values={key: values for key, values in self.values.items() if key in keys})

    def also(self, key: str, values: Collection[str]) -> "Filter":
        """Return a copy that accepts these values too."""
        return replace(self, values=self.values | {key: list(dict.fromkeys([*self.values[key], *values]))})

    def asks_for_none(self, key: str) -> bool:
        """Say whether only files without this key pass."""
        return [_spelled(value) for value in self.values.get(key, ())] == ["none"]

    def why_not(self, files: Sequence[Mapping[str, Any]]) -> list[str]:
        """Say why each file fails, or "". It maps keys to values, or to None; a key that it lacks rules nothing out."""
        reasons = [""] * len(files)
        for key, wanted in self.values.items():
            texts = {place: self._text(file[key]) for place, file in enumerate(files) if key in file}
            passing = accepted(key, texts.values(), wanted, self.regex_search) if texts else set()
            asked = f"{self.path} asks for {listing(map(_spelled, wanted))}"
            for place, text in texts.items():
                if text not in passing and not reasons[place]:
                    reasons[place] = f"{f'it has no {key}' if text is None else f'its {key} is {text}'}, and {asked}"
        return reasons

    def _text(self, value: object) -> str | None:
        if isinstance(value, list | dict):
            return json.dumps(value)
        return None if value is None else str(value) if self.regex_search else _field_text(value)


def _spelled(value: object) -> str:
    return {"NONE": "none", "REQUIRED": "any"}.get(getattr(value, "name", ""), str(value))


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
    # These pass every file, so nothing needs to be known of them.
    idle = [key for key in values if key != "desc" and _passes_all(values[key])]
    return Filter(values, regex_search, path).without(idle)


def _passes_all(values: list[Any]) -> bool:
    queries = {getattr(value, "name", "") for value in values}
    return not values or "OPTIONAL" in queries or queries >= {"NONE", "REQUIRED"}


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
        return _field_text(value)
    if not re.fullmatch(r"\d+" if key in NUMBERED else r"[\w.+-]+", text):
        raise UsageError(
            f"{path}: {value!r} is no value of '{key}'. Write a label, a list, \"*\" or null; or, for a regular "
            'expression, add "regex_search": true.'
        )
    if key == "extension":
        return "." + text.lstrip(".")
    return canonical(text) if key == "space" else text.replace(".", "p")


def _field_text(value: object) -> str:
    """Write a sidecar's value so that 2 and 2.0 are one."""
    return f"{value:.10g}" if isinstance(value, float) else str(value)
