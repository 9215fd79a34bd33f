"""A table's JSON dictionary, which says of each column what its codes mean."""

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hcbids.bids.tables.missing_codes import means_unknown
from hcbids.bids.tables.reader import category_key, column_key, is_missing, is_number, read_text, to_number
from hcbids.errors import HcbidsError, warn


@dataclass(frozen=True)
class Entry:
    """What a dictionary says of one column. `levels` and `unknown` are the keys of codes with and without a value."""

    path: Path | None = None
    levels: frozenset[str] = field(default_factory=frozenset)
    unknown: frozenset[str] = field(default_factory=frozenset)
    has_units: bool = False
    bounds: tuple[float, float] | None = None

    def vouches_for(self, cell: str) -> bool:
        """Say whether a cell is a true value: a level, or a number from the Minimum to the Maximum."""
        is_within = self.bounds and is_number(cell) and self.bounds[0] <= to_number(cell) <= self.bounds[1]
        return category_key(cell) in self.levels or bool(is_within)

    def makes_categories(self, cells: Iterable[str]) -> bool:
        """Say whether the levels are the column's categories, and not just notes on some points of a scale."""
        keys = set(map(category_key, cells))
        if self.has_units or len(self.levels) < 2 or 2 * len(keys & self.levels) <= len(keys):
            return False
        listed = [to_number(key) for key in self.levels if is_number(key)]
        others = [to_number(key) for key in keys - self.levels if is_number(key)]
        return not (listed and any(min(listed) < number < max(listed) for number in others))


def read_dictionary(paths: Iterable[Path]) -> dict[str, Entry]:
    """Read those of the files that exist, by `column_key`. Later files add to earlier ones, as in BIDS inheritance."""
    merged: dict[str, dict[str, Any]] = {}
    sources = {}
    for path in filter(os.path.lexists, paths):
        for name, fields in _columns_in(path).items():
            key = column_key(name)
            earlier = merged.get(key, {})
            own = {title.casefold(): value for title, value in fields.items()}
            merged[key] = earlier | own | {"levels": _levels(earlier) | _levels(own)}
            sources[key] = path
    return {key: _entry(sources[key], fields) for key, fields in merged.items()}


def _columns_in(path: Path) -> dict[str, dict[str, Any]]:
    try:
        content = json.loads(read_text(path))
        if not isinstance(content, dict):
            raise ValueError("it is not one object, in braces")
    except (HcbidsError, OSError, ValueError, RecursionError) as error:
        warn(f"{path} cannot be read ({error}), so its Levels are not used, and codes count as numbers. Mend it.")
        return {}
    return {name: fields for name, fields in content.items() if isinstance(fields, dict)}


def _levels(fields: Mapping[str, Any]) -> dict[str, Any]:
    levels = fields.get("levels")
    if isinstance(levels, list):
        return {str(code): "" for code in levels if not isinstance(code, dict | list)}
    return levels if isinstance(levels, dict) else {}


def _entry(path: Path, fields: Mapping[str, Any]) -> Entry:
    codes = {category_key(code): _meaning(meaning) for code, meaning in fields["levels"].items()}
    unknown = {code for code, meaning in codes.items() if is_missing(code) or any(map(means_unknown, (code, meaning)))}
    low = fields.get("minimum")
    high = fields.get("maximum")
    bounds = (low, high) if isinstance(low, int | float) and isinstance(high, int | float) else None
    has_units = not is_missing(units := str(fields.get("units") or "")) and units.casefold() != "none"
    return Entry(path, frozenset(codes.keys() - unknown), frozenset(unknown), has_units, bounds)


def _meaning(level: Any) -> str:
    if isinstance(level, dict):
        return next((str(text) for title, text in level.items() if title.casefold() == "description"), "")
    return str(level)
