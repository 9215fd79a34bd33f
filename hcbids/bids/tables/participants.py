"""A table of participants, or of their sessions, matched to the participants that have outputs."""

import os
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from hcbids.bids.names import strip_prefix
from hcbids.bids.tables.columns import Column
from hcbids.bids.tables.dictionary import Entry, read_dictionary
from hcbids.bids.tables.reader import Table, category_key, column_key, is_error, is_missing, read_table, read_text
from hcbids.errors import ExitCode, HcbidsError, collected_warnings, listing, warn

SESSION_COLUMNS = ("session_id", "session", "ses")
ID_COLUMNS = ("participant_id", "participant", "subject_id", "subject", "sub_id", "sub", "id")


@dataclass
class Participants:
    """A table matched to participants.

    `rows` gives each participant's rows of the table; `unmatched` the ids that have no outputs.
    `dictionary` is by `column_key`, and `dictionary_path` is where one belongs, if the table is a file.
    """

    table: Table
    rows: dict[str, list[int]]
    unmatched: list[str]
    dictionary: Mapping[str, Entry] = field(default_factory=dict)
    dictionary_path: Path | None = None

    def has(self, column: str) -> bool:
        """Say whether the table has a column, whatever its letter case."""
        return self.table.find(column) is not None

    def count(self, column: str) -> int:
        """Count the participants' rows that have a value in a column."""
        return len(self._column(column).known)

    def categories(self, column: str) -> dict[str, str]:
        """Return each participant's category in a column, where they have one."""
        return self._by_participant(column, self.category_cells(column))

    def values(self, column: str) -> dict[str, float] | dict[str, str]:
        """Return each participant's number or category in a column, where they have one."""
        return self._by_participant(column, self.value_cells(column))

    def by_session(self, column: str, cells: list) -> dict[tuple[str, str | None], Any]:
        """Key a column's values by participant and session. The session is None unless someone's sessions differ."""
        place = self.table.find(*SESSION_COLUMNS)
        if place is None or all(len({cells[row] for row in rows} - {None}) < 2 for rows in self.rows.values()):
            return {(subject, None): value for subject, value in self._by_participant(column, cells).items()}
        sessions: dict[Any, list[int]] = defaultdict(list)
        for subject, rows in self.rows.items():
            for row in rows:
                sessions[subject, session_key(self.table.rows[row][place])].append(row)
        found = {key: self._one_value(key[0], rows, column, cells) for key, rows in sessions.items()}
        return {key: value for key, value in found.items() if value is not None}

    def sessions_with(self, cells: list) -> dict[str, dict[str, str]]:
        """List the sessions in which each participant has a value, by their keys. Rows without a session add none."""
        place = self.table.find(*SESSION_COLUMNS)
        labels = [] if place is None else [strip_prefix(cell, "ses") for cell in self.table.column(place)]
        return {
            subject: {
                session_key(labels[row]): labels[row]
                for row in rows
                if labels and cells[row] is not None and not is_missing(labels[row])
            }
            for subject, rows in self.rows.items()
        }

    def category_cells(self, column: str, strict: bool = True) -> list[str | None]:
        """Read a column as categories. `strict` refuses lists and codes for missing."""
        return self._column(column).categories(strict)

    def value_cells(self, column: str, by_levels: bool = True) -> list:
        """Read a column as what its cells show, or with `by_levels` as what its dictionary says."""
        return self._column(column).values(by_levels)

    def _column(self, name: str) -> Column:
        entry = self.dictionary.get(column_key(name), Entry(self.dictionary_path))
        return Column(self.table, name, entry, {row for rows in self.rows.values() for row in rows})

    def _by_participant(self, column: str, cells: list) -> dict:
        found = {subject: self._one_value(subject, rows, column, cells) for subject, rows in self.rows.items()}
        return {subject: value for subject, value in found.items() if value is not None}

    def _one_value(self, subject: str, rows: list[int], column: str, cells: list) -> Any:
        distinct = list(dict.fromkeys(cells[row] for row in rows if cells[row] is not None))
        if len(distinct) > 1:
            raise HcbidsError(
                f"{self.table.path} lists sub-{subject} on lines {listing(self.table.lines[row] for row in rows)} "
                f"with different values of '{column}' ({listing(distinct)}). Keep one row for each participant, or "
                "for each of their sessions, with a column session_id."
            )
        return distinct[0] if distinct else None


def _id_key(label: str) -> str:
    """Reduce an id to what a spreadsheet leaves of it, without its case or its leading zeros."""
    return re.sub(r"^0+(?=.)", "", re.sub(r"^sub(?=\d)", "", category_key(label)))


def _read(path: Path) -> Table:
    return read_table(path, pad_short_rows=True, key_columns=ID_COLUMNS).with_header()


def read_participants(path: Path, subjects: Sequence[str]) -> Participants:
    """Read a table, and match its rows to these participants."""
    table = _read(path)
    sidecar = path.with_suffix(".json")
    return Participants(table, *_matched(table, subjects), read_dictionary([sidecar]), sidecar)


def read_sessions(root: Path, subjects: Sequence[str]) -> Participants | None:
    """Read the participants' sessions.tsv files, as one table."""
    paths = {subject: root / f"sub-{subject}" / f"sub-{subject}_sessions.tsv" for subject in subjects}
    tables = {subject: _read(path) for subject, path in paths.items() if os.path.lexists(path)}
    header = list({column_key(name): name for table in tables.values() for name in table.header}.values())
    merged, rows = Table(root / "sub-*/sub-*_sessions.tsv", header, [], []), defaultdict(list)
    for subject, table in tables.items():
        if table.find(*SESSION_COLUMNS) is None:
            table.require("session_id", ExitCode.BAD_DATA)
        places = [table.find(name) for name in header]
        for row, line in zip(table.rows, table.lines, strict=True):
            rows[subject].append(len(merged.rows))
            merged.rows.append(["" if place is None else row[place] for place in places])
            merged.lines.append(f"{line} of sub-{subject}'s")
    if not tables:
        return None
    sidecars = [root / "sessions.json", *(paths[subject].with_suffix(".json") for subject in tables)]
    return Participants(merged, dict(rows), [], read_dictionary(sidecars), sidecars[0])


def session_key(label: str) -> str:
    """Reduce a session's label to what a spreadsheet leaves of it."""
    return _id_key(strip_prefix(label, "ses"))


def _matched(table: Table, subjects: Sequence[str]) -> tuple[dict[str, list[int]], list[str]]:
    """Return each participant's rows, and the ids that match nobody."""
    path, place = table.path, table.find(*ID_COLUMNS)
    if place is None:
        raise HcbidsError(f"{path} has no participant_id column, only {listing(table.header)}. Add or rename one.")
    cells = [cell.lstrip("'") for cell in table.column(place)]
    labels = [strip_prefix(cell, "sub") for cell in cells]
    known, listed = set(subjects), set(labels)
    similar = defaultdict(list)
    for subject in subjects:
        similar[_id_key(subject)].append(subject)
    rows, unmatched = defaultdict(list), []
    for row, label in enumerate(labels):
        # Beside a listed sub-01, a bare 1 is the same participant again, but sub-1 is someone else.
        is_bare = label == cells[row]
        alike = [subject for subject in similar[_id_key(label)] if is_bare or subject not in listed]
        matches = [label] if label in known else alike
        if len(matches) > 1:
            raise HcbidsError(
                f"{path}, line {table.lines[row]}: '{label}' could be any of "
                f"{listing(f'sub-{match}' for match in matches)}. Write the id in full."
            )
        if matches:
            rows[matches[0]].append(row)
        elif is_error(label):
            warn(f"{table.where(row)}: the id is a spreadsheet's error ({label}), so the row is not used. Mend it.")
        elif not is_missing(label):
            unmatched.append(label)
    repeated = [f"sub-{subject}" for subject, row_numbers in rows.items() if len(row_numbers) > 1]
    if repeated and table.find(*SESSION_COLUMNS) is None:
        warn(
            f"{path} has several rows for {listing(repeated)}; each participant counts once, and a value "
            "in one row stands for all their scans. If the rows are sessions, name them in a column session_id."
        )
    return dict(rows), list(dict.fromkeys(unmatched))


_FOLDERS = ("", "phenotype/**/", "phenotypes/", "derivatives/", "derivatives/phenotype/", "sourcedata/", "code/")
_OF_A_PARTICIPANT = ("sub-*/*_sessions.*sv", "sub-*/*_scans.tsv", "sub-*/ses-*/*_scans.tsv")
_EXTENSIONS = ("tsv", "csv", "xlsx", "txt")
_MOST_SEARCHED, _HEADER_LINES = 200, 5


def header_of(path: Path) -> list[str]:
    """Read a table's header, or guess at it if the table is faulty. The fault is told if a column is used."""
    with suppress(HcbidsError), collected_warnings():
        try:
            return _read(path).header
        except HcbidsError:
            lines = read_text(path).split("\n", _HEADER_LINES)[:_HEADER_LINES]
            return [cell.strip(' "') for cell in max((re.split(r"[\t,;]", line) for line in lines), key=_count_words)]
    return []


def _count_words(cells: list[str]) -> int:
    return sum(cell.strip(' "')[:1].isalpha() for cell in cells)


def where_else(column: str, folders: Sequence[Path]) -> str | None:
    """Name a table that has a column which was not found, or one that cannot be read and so may have it."""
    patterns = [f"{place}[!.]*.{extension}" for place in _FOLDERS for extension in _EXTENSIONS]
    paths = [path for folder in folders for pattern in patterns for path in sorted(folder.glob(pattern))]
    paths += [path for folder in folders for pattern in _OF_A_PARTICIPANT for path in islice(folder.glob(pattern), 1)]
    headers = {path: header_of(path) for path in paths[:_MOST_SEARCHED]}
    for path in [path for path, header in headers.items() if column_key(column) in map(column_key, header)]:
        remedy = f"Name it with --participants-file, or save it as a .tsv in {folders[0] / 'phenotype'}."
        if path.name.startswith("sub-"):
            remedy = f"Put it into one table, with the columns participant_id and session_id. {remedy}"
        return f"The column '{column}' is in {path}, which is not among the tables that are read. {remedy}"
    for path in [path for path, header in headers.items() if not header and "phenotype" in path.parts[-2:]]:
        try:
            read_table(path)
        except HcbidsError as error:
            return f"No table that can be read has a column '{column}', and one cannot be: {error}"
    return None
