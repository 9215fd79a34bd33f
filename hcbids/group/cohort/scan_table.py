"""The table of `hcbids.analyse`, which has a row for each scan."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from hcbids.bids.names import Name, strip_prefix
from hcbids.bids.tables.participants import Participants
from hcbids.bids.tables.reader import Table, column_key, is_missing
from hcbids.errors import GIVEN_TABLE, ExitCode, HcbidsError, UsageError, warn
from hcbids.group.cohort.scan_keys import ENTITY_COLUMNS, rows_of_scans, with_index
from hcbids.group.cohort.table_cells import column_texts, durations, is_single_value
from hcbids.group.cohort.variables import TR_COLUMNS, TRAITS, Reading, Variable, Variables, cells_of
from hcbids.group.inputs.array_runs import ArrayRun
from hcbids.group.inputs.runs import Run

# Messages name a table by its path.
TABLE = Path(GIVEN_TABLE)


@dataclass(frozen=True)
class ScanVariables(Variables):
    """The variables of a table with a row for each scan.

    `names` has the participant, session, task and run of each scan, and `typed` each column as pandas holds it.
    """

    table: Participants
    names: Sequence[Name] = ()
    typed: Mapping[str, pd.Series] = field(default_factory=dict)

    @classmethod
    def of(cls, given: Any, scans: int, keys: pd.Index | None = None) -> "ScanVariables":
        """Read a DataFrame or a dict of columns, which must be empty or have a row for each scan."""
        frame = _as_frame(given)
        if frame.shape == (0, 0):  # every scan is a person, of whom no more is known than its key
            frame = pd.DataFrame(index=range(scans) if keys is None else keys)
        lines = rows_of_scans(frame, keys, scans)
        frame = frame.iloc[lines]
        frame = with_index(frame, frame.index)
        frame = frame if keys is None else with_index(frame, keys)
        header = [str(name).strip() for name in frame.columns]
        columns = [_in_seconds(name, column) for name, (_, column) in zip(header, frame.items(), strict=True)]
        texts = list(map(column_texts, columns))
        table = Table(TABLE, header, [[cells[row] for cells in texts] for row in range(scans)], lines)
        names, rows = _run_names(table), defaultdict(list)
        for row, name in enumerate(names):
            rows[name.entities["sub"]].append(row)
        return cls(Participants(table, dict(rows), []), (), list(rows), names, dict(zip(header, columns, strict=True)))

    @property
    def repetition_times(self) -> list[float | None]:
        column = next(filter(self.table.has, TR_COLUMNS), None)
        cells = self.table.value_cells(column) if column else [None] * len(self.names)
        return [cell if isinstance(cell, float) else None for cell in cells]

    def find(self, name: str, reading: Reading = "value") -> Variable:
        """Look a name up. A categorical column is categories, even of numbers, unless it measures the run."""
        is_categorical = self.table.has(name) and isinstance(self._typed(name).dtype, pd.CategoricalDtype)
        is_coded = is_categorical and reading == "value" and column_key(name) not in TRAITS
        return super().find(name, "category" if is_coded else reading)

    def find_target(self, name: str, reading: Reading) -> Variable:
        """Find the label or the outcome, whose keyword says how to read it."""
        return super().find(name, reading)

    def _typed(self, name: str) -> pd.Series:
        table = self.table.table
        return self.typed[table.header[table.require(name, ExitCode.USAGE)]]

    def _cells(self, table: Participants, name: str, reading: Reading) -> list:
        """Read a column by the rules for files, unless its type says more than its text does."""
        column = self._typed(name)
        for row, cell in enumerate(column):
            if not is_single_value(cell):
                raise HcbidsError(
                    f"{table.table.where(row)}: {name} holds a {type(cell).__name__}, which is neither a real number "
                    "nor a category. Put one of those in each cell."
                )
        if reading == "value" and (spans := durations(column)) is not None:
            warn(f"The table's column '{name}' holds time, and is taken as a number of days.")
            return [None if pd.isna(span) else span / pd.Timedelta(days=1) for span in spans]
        return cells_of(table, name, reading)

    def _from_table(self, table: Participants, name: str, reading: Reading) -> Variable:
        """Read a column at the coarsest of participants, sessions, tasks and runs within which it does not vary."""
        cells = self._cells(table, name, reading)
        for entities in (["sub"], ["sub", "ses"], ["sub", "task"], ["sub", "ses", "task", "run"]):
            keys = [tuple(map(scan.get, entities)) for scan in self.names]
            known = {(key, cell) for key, cell in zip(keys, cells, strict=True) if cell is not None}
            if len(values := dict(known)) == len(known):
                break

        def value_of(run: Run) -> Any:
            assert isinstance(run, ArrayRun)
            return values.get(keys[run.row])

        varies_by = entities[-1] if len(entities) > 1 else None
        return Variable(name, str(TABLE), value_of, varies_by, table, table.sessions_with(cells))


def _as_frame(given: Any) -> pd.DataFrame:
    try:
        return pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise UsageError(f"The table must be a DataFrame or a dict of columns ({error}).") from None


def _in_seconds(name: str, column: pd.Series) -> pd.Series:
    return column.dt.total_seconds() if column_key(name) in TR_COLUMNS and column.dtype.kind == "m" else column


def _run_names(table: Table) -> list[Name]:
    """Name each row's run. Without a column of participants, each row is one, and they are numbered from 1."""
    width = len(str(len(table.rows)))
    entities = [{"sub": f"{row + 1:0{width}}"} for row in range(len(table.rows))]
    for entity, columns in ENTITY_COLUMNS.items():
        if (place := table.find(*columns)) is None:
            continue
        for row, cell in enumerate(table.column(place)):
            if not is_missing(cell):
                entities[row][entity] = strip_prefix(cell, entity)
            elif entity == "sub":
                raise HcbidsError(
                    f"Row {table.lines[row]} of the table has no {table.header[place]}. Give every scan one."
                )
    seen, width = Counter[str](), len(str(len(table.rows)))
    for labels in entities:
        seen[stem := Name(labels).stem] += 1
        labels["run"] = f"{seen[stem]:0{width}}"
    return list(map(Name, entities))
