"""Finds a named variable, and its value for each run.

Tried in turn: the participants' table, the run's entities, the sessions files, what was measured on the run, the
phenotype tables, and the dataset's other tables of participants.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from hcbids.bids import dataset
from hcbids.bids.tables.participants import (
    ID_COLUMNS,
    Participants,
    header_of,
    read_participants,
    read_sessions,
    session_key,
    where_else,
)
from hcbids.bids.tables.reader import column_key
from hcbids.errors import (
    GIVEN_TABLE,
    ExitCode,
    HcbidsError,
    UsageError,
    collected_warnings,
    counted,
    in_python,
    listing,
    option,
    suggestion,
    warn,
)
from hcbids.group.cohort.column_names import is_site
from hcbids.group.inputs.runs import CONDITION, Run

TRAITS: dict[str, Callable[[Run], float | None]] = {
    "n_volumes": lambda run: run.volumes,
    "mean_fd": lambda run: run.mean_fd,
    "mean_fd_in_condition": lambda run: run.mean_fd_in_condition,
    "repetition_time": lambda run: run.facts(()).repetition_time,
    "autocorrelation": lambda run: run.signal_traits["autocorrelation"],
    "kurtosis": lambda run: run.signal_traits["kurtosis"],
    "global_skew": lambda run: run.signal_traits["global_skew"],
}


# Taken as what its name, its dictionary and its cells show; as what its cells alone show; as categories; or as
# categories of which some may look like lists or like codes for missing.
Reading = Literal["value", "number", "category", "any category"]

_ENTITIES = {"session": "ses", "task": "task"}
TR_COLUMNS = ("tr", "repetition_time", "repetitiontime")


def outcome_reading(name: str) -> Reading:
    """Say how to read an outcome. Asking for one says that its levels are in order, which those of a site are not."""
    return "value" if is_site(name) else "number"


@dataclass(frozen=True)
class Variable:
    """A named value of each run.

    `of` gives a run's value, or None. `varies_by` is the entity by which one participant's values may differ.
    `sessions` has those for which each participant's value was noted.
    """

    name: str
    source: str
    of: Callable[[Run], Any]
    varies_by: str | None = None
    table: Participants | None = None
    sessions: Mapping[str, Mapping[str, str]] = field(default_factory=dict)

    def borrowed_from(self, run: Run) -> str | None:
        """Name the session that a run's value was noted for, if that is not its own."""
        noted, session = self.sessions.get(run.subject), run.name.get("ses")
        is_borrowed = noted and session and session_key(session) not in noted and self.of(run) is not None
        return next(iter(noted.values())) if noted and is_borrowed else None


@dataclass(frozen=True)
class Variables:
    """The tables in which variables are looked up.

    `folders` are searched for sessions files and phenotype tables. Where the runs are cut so that it
    `has_conditions`, those come before any column of that name.
    """

    table: Participants | None
    folders: Sequence[Path]
    subjects: Sequence[str]
    has_conditions: bool = field(default=False, kw_only=True)

    @classmethod
    def read(cls, bids_dir: Path | None, path: Path | None, subjects: Sequence[str]) -> "Variables":
        """Read the participants' table at `path`, or else the dataset's, if it has one."""
        if bids_dir and not path:
            dataset.require_folder(bids_dir)
        folders = dataset.table_folders(bids_dir) if bids_dir else [path.parent] if path else []
        path = path or dataset.find_participants_file(folders)
        return cls(read_participants(path, subjects) if path else None, folders, subjects)

    @property
    def header(self) -> list[str]:
        return self.table.table.header if self.table else []

    @property
    def columns(self) -> list[str]:
        """List the columns of all the tables, each once."""
        of_sessions = [table.table.header for table in self._session_tables]
        headers = [self.header, *of_sessions, *self._further_headers.values()]
        return list({column_key(name): name for header in headers[::-1] for name in header}.values())

    def find(self, name: str, reading: Reading = "value") -> Variable:
        """Look a name up in each source in turn, and refuse one that none has."""
        key = column_key(name)
        if key == CONDITION and self.has_conditions:
            return Variable(name, "the runs' events", lambda run: run.name.get(CONDITION), CONDITION)
        first = [self.table] if self.table and self.table.has(name) else []
        if first and first[0].count(name):
            if key not in ID_COLUMNS and any(table.has(name) and table.count(name) for table in self._session_tables):
                warn(
                    f"'{name}' is taken from {first[0].table.path}, though the sessions files have it too. To use "
                    "each session's own value, remove that column."
                )
            return self._from_table(first[0], name, reading)
        if key in _ENTITIES:
            return Variable(name, "the runs' names", lambda run: run.name.get(_ENTITIES[key]), _ENTITIES[key])
        # A column without any value hides none that has some.
        empty = first
        for tables in self._other_tables_with(name):
            if filled := [table for table in tables if table.count(name)]:
                return self._from_table(_fullest(filled, name, reading), name, reading)
            empty += tables
        if key in TRAITS:
            return Variable(name, "the runs' sidecars", TRAITS[key])
        if empty:
            return self._from_table(empty[0], name, reading)
        if hint := where_else(name, self.folders):
            raise UsageError(hint)
        if key == CONDITION:
            raise UsageError(f"No table has a column '{name}'. For those within runs, add {option('by_condition')}.")
        if not (self.table or self._session_tables):
            where = f"There is no participants.tsv in {listing(self.folders)}" if self.folders else "No table was given"
            code = ExitCode.NO_INPUT if self.folders else ExitCode.USAGE
            raise HcbidsError(f"{where}, and '{name}' must come from one. Name it with --participants-file.", code)
        known = [*self.columns, *_ENTITIES]
        path = (self.table or self._session_tables[0]).table.path
        elsewhere = ", nor has a sessions or phenotype table" if self.folders else ""
        raise UsageError(f"{path} has no column '{name}'{elsewhere}. {suggestion(name, known)}")

    def find_target(self, name: str, reading: Reading) -> Variable:
        """Find the label or the outcome, which here is looked for like any other variable."""
        return self.find(name, outcome_reading(name) if reading == "value" else reading)

    def terms(self, name: str, reading: Reading = "value") -> list[str]:
        """Name the variables that stand for one covariate."""
        return [name]

    def _from_table(self, table: Participants, name: str, reading: Reading) -> Variable:
        cells = cells_of(table, name, reading)
        values, sessions = table.by_session(name, cells), table.sessions_with(cells)
        varies = any(session is not None for _, session in values)

        def value_of(run: Run) -> Any:
            return values.get((run.subject, session_key(run.name.get("ses") or "") if varies else None))

        return Variable(name, str(table.table.path), value_of, "ses" if varies else None, table, sessions)

    @functools.cached_property
    def _session_tables(self) -> list[Participants]:
        """Read the sessions files of the first folder that has any."""
        try:
            return next(([table] for folder in self.folders if (table := read_sessions(folder, self.subjects))), [])
        except HcbidsError as error:
            warn(f"The sessions files are not used: {error}")
            return []

    @functools.cached_property
    def _further_headers(self) -> dict[Path, list[str]]:
        """Read the headers of the phenotype tables, and of the participants' tables that were not the first choice."""
        patterns = ("phenotype/[!.]*.tsv", "participants.tsv")
        paths = [path for pattern in patterns for folder in self.folders for path in sorted(folder.glob(pattern))]
        first = self.table and self.table.table.path.resolve()
        by_real_path = {path.resolve(): path for path in paths}
        return {path: header_of(path) for real, path in by_real_path.items() if real != first}

    def _other_tables_with(self, name: str) -> Iterator[list[Participants]]:
        """Yield the tables that have a column, with those together of which none comes first."""
        yield [table for table in self._session_tables if table.has(name)]
        paths = [path for path, header in self._further_headers.items() if column_key(name) in map(column_key, header)]
        yield [read_participants(path, self.subjects) for path in paths if path.parent.name == "phenotype"]
        yield from ([read_participants(path, self.subjects)] for path in paths if path.parent.name != "phenotype")


def _fullest(tables: list[Participants], name: str, reading: Reading) -> Participants:
    """Choose the table that has every value of a column that the others have. Questionnaires often repeat age."""
    if len(tables) == 1:
        return tables[0]
    with collected_warnings():
        found = [set(table.by_session(name, cells_of(table, name, reading)).items()) for table in tables]
    if (every := set.union(*found)) not in found:
        paths = listing(table.table.path for table in tables)
        raise UsageError(
            f"Several tables have a column '{name}', with unlike values: {paths}. Name one with --participants-file."
        )
    return tables[found.index(every)]


def tell_of_borrowed(variable: Variable, runs: Sequence[Run]) -> None:
    """Warn if runs get a value that was noted for another session."""
    if moved := [(run, session) for run in runs if (session := variable.borrowed_from(run))]:
        origins = sorted({f"ses-{session}" for _, session in moved})
        targets = sorted({f"ses-{run.name.get('ses')}" for run, _ in moved})
        warn(
            f"{variable.source} has no '{variable.name}' for {listing(targets, 4)} of "
            f"{counted(len({run.subject for run, _ in moved}), 'participant')}, so those runs get the value of "
            f"{listing(origins, 4)}. If it can change, add it for each session, or choose sessions with "
            f"{option('session_id')}."
        )


def absent(variable: Variable) -> UsageError:
    """Make the error for a variable that no table has, and that the runs were to give."""
    what = "motion" if column_key(variable.name) == "mean_fd" else f"a {variable.name.replace('_', ' ')}"
    return UsageError(f"These runs came without {what}. Add a column '{variable.name}' to {main_table()}.")


def main_table() -> str:
    """Name the table to which the user can add a column."""
    return GIVEN_TABLE if in_python() else "the participants' table"


def cells_of(table: Participants, name: str, reading: Reading) -> list[Any]:
    """Read a column as the `reading` asks, with None for missing cells. Sites are categories."""
    if reading == "number" or (reading == "value" and not is_site(name)):
        return table.value_cells(name, by_levels=reading == "value")
    return table.category_cells(name, strict=reading != "any category")
