"""Finds each scan's row in the table of `hcbids.analyse`, where the scans come with keys."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from hcbids.bids.names import strip_prefix
from hcbids.bids.tables.participants import ID_COLUMNS, SESSION_COLUMNS, session_key
from hcbids.bids.tables.reader import column_key
from hcbids.errors import UsageError, counted, listing, warn
from hcbids.group.cohort.table_cells import cell_text, column_texts

ENTITY_COLUMNS = {"sub": ID_COLUMNS, "ses": SESSION_COLUMNS, "task": ("task",)}
_KEY_COLUMNS = ENTITY_COLUMNS | {"run": ("run", "run_id")}
_BY_ORDER = "To match them by their order, pass the scans as a list."
_Labels = list[str]


def keys_of(scans: Any) -> pd.Index | None:
    """Return the keys of a dict of scans, or the index of a Series."""
    if isinstance(scans, Mapping):
        keys = pd.Index(list(scans))
        # Unlike those of a Series, a dict's numbers are never there by default.
        return keys.astype(str) if pd.api.types.is_integer_dtype(keys) else keys
    return scans.index if isinstance(scans, pd.Series) else None


def rows_of_scans(frame: pd.DataFrame, keys: pd.Index | None, scans: int) -> list[int]:
    """Give each scan its row of the table, by its key if the table has that, and otherwise by its order."""
    rows = None if keys is None else _rows_by_key(frame, keys)
    if rows is None and len(frame) != scans:
        raise UsageError(
            f"The table has {counted(len(frame), 'row')} for {counted(scans, 'scan')}. Give it a row for each "
            "scan, in the same order."
        )
    return list(range(scans)) if rows is None else rows


def with_index(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    """Add the columns that an index with a label for each row holds, and that the table lacks."""
    frame = _with_named_parts(frame, index)
    if _find(frame, "participant_id") is not None or not pd.api.types.is_string_dtype(index.get_level_values(0)):
        return frame
    first = index.get_level_values(0)
    if first.name is None and index.nlevels == 1:
        frame["participant_id"] = first.array
        if first.has_duplicates:
            warn("Scans that share a label in the index are taken as one person's. If not, add participant_id.")
    elif first.name is None and first.has_duplicates:
        warn(
            "The levels of the index have no names, so each scan is taken as another person's. If people repeat, "
            'name them, as with rename_axis(["participant_id", "session_id"]).'
        )
    return frame


def _with_named_parts(frame: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
    frame = frame.copy()
    for name, labels in _parts(index):
        # A level with a name of its own is a variable, even beside another column for the same entity.
        if name and name not in frame and (name in index.names or _find(frame, name) is None):
            frame[name] = labels.array
    return frame


def _parts(index: pd.Index) -> list[tuple[str | None, pd.Index]]:
    """Split an index into its levels, and labels such as sub-01_ses-2 into their entities. Each names its column."""
    parts: list[tuple[str | None, pd.Index]] = []
    for level in map(index.get_level_values, range(index.nlevels)):
        name = None if level.name is None else str(level.name)
        entities: list[tuple[str | None, pd.Index]] = []
        for entity, columns in _KEY_COLUMNS.items() if _entity(name) is None else ():
            found = [re.search(rf"(?:^|[_/\\]){entity}-([^\W_]+)(?=$|[/\\.]|_\D)", own) for own in column_texts(level)]
            if found and all(found):
                entities.append((columns[0], pd.Index([match[1] for match in found if match])))
        parts += [(name, level)] * (name is not None or not entities) + entities
    return parts


def _entity(name: object) -> str | None:
    return next((entity for entity, columns in _KEY_COLUMNS.items() if column_key(str(name)) in columns), None)


def _find(frame: pd.DataFrame, name: str) -> int | None:
    """Find a column by its name, or by another usual name for the same entity."""
    header = [column_key(str(title)) for title in frame.columns]
    wanted = _KEY_COLUMNS.get(_entity(name) or "", (column_key(name),))
    return next((header.index(title) for title in wanted if title in header), None)


def _exact(label: str) -> str:
    for entity in _KEY_COLUMNS:
        label = strip_prefix(label, entity)
    return label


def _loose(label: str) -> str:
    return session_key(_exact(label))


def _rows_by_key(frame: pd.DataFrame, keys: pd.Index) -> list[int] | None:
    if keys.names == [None] and pd.api.types.is_integer_dtype(keys):
        return _rows_by_number(frame, keys)
    if keys.equals(frame.index):
        return None
    whole = [(keys.names[level], keys.get_level_values(level)) for level in range(keys.nlevels)]
    entities = [part for part in _parts(keys) if _entity(part[0])]
    table = _with_named_parts(frame, frame.index)
    for parts in (entities if len(entities) > len(whole) else [], whole, entities):
        known: list[tuple[_Labels, _Labels]] = []
        for name, labels in parts:
            cells = _column_for(table, frame.index, name, labels)
            # A table of people has no sessions, and session 1 is not participant 1.
            if cells is not None and not any(cells == taken and _find(table, str(name)) is None for _, taken in known):
                known.append((column_texts(labels), cells))
        if known:
            return _matched(known, keys)
    if _find(table, "participant_id") is not None:
        warn(
            f"The scans' keys ({listing(keys, 3)}) are not in the table, so scans and rows are matched by their "
            "order. To match them by key, give the table a column of the keys."
        )
    return None


def _column_for(table: pd.DataFrame, index: pd.Index, name: object, labels: pd.Index) -> _Labels | None:
    """Find the column of that name, or else the one that has most of the labels."""
    if name is not None and (place := _find(table, str(name))) is not None:
        return column_texts(table.iloc[:, place])
    entities = _KEY_COLUMNS.values() if _entity(name) is None else ()
    places = [place for titles in entities if (place := _find(table, titles[0])) is not None]
    columns = [column_texts(table.iloc[:, place]) for place in places]
    wanted = set(map(_loose, column_texts(labels)))
    levels = [column_texts(index.get_level_values(level)) for level in range(index.nlevels)]
    # The numbers that pandas gave the rows are no ids, and share some with them by chance.
    is_numbered = index.names == [None] and pd.api.types.is_integer_dtype(index)
    columns += [cells for cells in levels if not is_numbered or wanted == set(cells)]
    # Any other column must have them all, and numbers could be there by chance.
    if name is None and not all(label.isdecimal() for label in wanted):
        others = (column_texts(column) for _, column in table.items())
        columns += [cells for cells in others if wanted <= set(map(_loose, cells))]
    # Sessions 1 and 2 are among participants 1 to 20 too, so the column with least to spare wins a tie.
    scores = [(len(wanted & (held := set(map(_loose, cells)))), -len(held)) for cells in columns]
    return columns[scores.index(max(scores))] if scores and max(scores)[0] else None


def _matched(pairs: Sequence[tuple[_Labels, _Labels]], keys: pd.Index) -> list[int]:
    """Match the scans' labels with the table's, as they are written or else as a spreadsheet leaves them."""

    def reduced(reduce: Callable[[str], str], side: int) -> list[tuple[str, ...]]:
        return list(zip(*(map(reduce, pair[side]) for pair in pairs), strict=True))

    reduce = _exact if set(reduced(_exact, 0)) <= set(reduced(_exact, 1)) else _loose
    wanted = reduced(reduce, 0)
    held = reduced(reduce, 1)
    if wanted == held:
        return list(range(len(held)))
    rows = defaultdict(list)
    for row, labels in enumerate(held):
        rows[labels].append(row)
    if absent := [key for key, labels in zip(keys, wanted, strict=True) if not rows[labels]]:
        raise UsageError(
            f"The table has no row for the scans {listing(absent, 4)}. Add their rows, or leave them out. {_BY_ORDER}"
        )
    if unclear := [key for key, labels in zip(keys, wanted, strict=True) if len(rows[labels]) > 1]:
        raise UsageError(
            f"The table has several rows for the scan {unclear[0]}. Key the scans by all that tells those rows apart, "
            f'as in ("sub-01", "ses-1"). {_BY_ORDER}'
        )
    return [rows[labels][0] for labels in wanted]


def _rows_by_number(frame: pd.DataFrame, keys: pd.Index) -> list[int] | None:
    """Match an index of whole numbers without a name, which may be ids or only the numbers that pandas gave."""
    default = pd.RangeIndex(len(keys))
    is_default = keys.equals(default)
    if keys.equals(frame.index) and not is_default:
        return None
    table = _with_named_parts(frame, frame.index)
    labels = list(map(cell_text, keys))
    place = _find(table, "participant_id")
    sides = [] if place is None else [(column_texts(table.iloc[:, place]), is_default)]
    if frame.index.nlevels == 1:
        sides.append((column_texts(frame.index), is_default or frame.index.equals(pd.RangeIndex(len(frame)))))
    for cells, is_unclear in sides:
        held = list(map(_loose, cells))
        if held == labels:
            return None
        shared = len(set(held) & set(labels))
        if sorted(held) == sorted(labels) and not is_unclear:
            return _matched([(labels, cells)], keys)
        if sorted(held) != sorted(labels) and (is_unclear or 2 * shared <= len(set(labels))):
            continue
        warn(
            "The scans' index has numbers of the table in other places. Scans and rows are matched by their order; "
            "to match them by those numbers, pass scans.to_dict()."
        )
        return None
    return None
