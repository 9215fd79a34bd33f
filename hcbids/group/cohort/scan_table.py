"""The table of `hcbids.analyse`, which has a row for each scan."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from hcbids.bids.names import Name, strip_prefix
from hcbids.bids.tables.participants import ID_COLUMNS, SESSION_COLUMNS, Participants
from hcbids.bids.tables.reader import Table, is_missing
from hcbids.errors import GIVEN_TABLE, HcbidsError, UsageError, counted
from hcbids.group.cohort.variables import TR_COLUMNS, Reading, Variable, Variables, cells_of
from hcbids.group.inputs.array_runs import ArrayRun
from hcbids.group.inputs.runs import Run

# Messages name a table by its path.
TABLE = Path(GIVEN_TABLE)
_ENTITY_COLUMNS = {"sub": ID_COLUMNS, "ses": SESSION_COLUMNS, "task": ("task",)}


@dataclass(frozen=True)
class ScanVariables(Variables):
    """The variables of a table with a row for each scan.

    `names` has the participant, session, task and run of each scan.
    """

    table: Participants
    names: Sequence[Name] = ()

    @classmethod
    def of(cls, given: Any, scans: int) -> "ScanVariables":
        """Read a DataFrame or a dict of columns, which must be empty or have a row for each scan."""
        table = _as_table(given)
        if table.rows == [] == table.header:  # every scan is a person, of whom nothing more is known
            table = Table(TABLE, [], [[] for _ in range(scans)], list(range(scans)))
        if len(table.rows) != scans:
            raise UsageError(
                f"The table has {counted(len(table.rows), 'row')} for {counted(scans, 'scan')}. Give it a row for each "
                "scan, in the same order."
            )
        names, rows = _run_names(table), defaultdict(list)
        for row, name in enumerate(names):
            rows[name.entities["sub"]].append(row)
        return cls(Participants(table, dict(rows), []), (), list(rows), names)

    @property
    def repetition_times(self) -> list[float | None]:
        column = next(filter(self.table.has, TR_COLUMNS), None)
        cells = self.table.value_cells(column) if column else [None] * len(self.names)
        return [cell if isinstance(cell, float) else None for cell in cells]

    def _from_table(self, table: Participants, name: str, reading: Reading) -> Variable:
        """Read a column at the coarsest of participants, sessions, tasks and runs within which it does not vary."""
        cells = cells_of(table, name, reading)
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


def cell_text(value: object) -> str:
    """Write a value as it would stand in a file, so that both are read by the same rules."""
    return "n/a" if pd.isna(value) is True else str(value).strip()


def _as_table(given: Any) -> Table:
    try:
        frame = pd.DataFrame(given)
    except (TypeError, ValueError) as error:
        raise UsageError(f"The table must be a DataFrame or a dict of columns ({error}).") from None
    if named := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(named)
    rows = [list(map(cell_text, row)) for row in frame.itertuples(index=False)]
    return Table(TABLE, [str(name).strip() for name in frame.columns], rows, list(range(len(rows))))


def _run_names(table: Table) -> list[Name]:
    """Name each row's run. Without a column of participants, each row is one, and they are numbered from 1."""
    width = len(str(len(table.rows)))
    entities = [{"sub": f"{row + 1:0{width}}"} for row in range(len(table.rows))]
    for entity, columns in _ENTITY_COLUMNS.items():
        if (place := table.find(*columns)) is None:
            continue
        for row, cell in enumerate(table.column(place)):
            if not is_missing(cell):
                entities[row][entity] = strip_prefix(cell, entity)
            elif entity == "sub":
                raise HcbidsError(f"Row {row} of the table has no {table.header[place]}. Give every scan one.")
    seen, width = Counter[str](), len(str(len(table.rows)))
    for labels in entities:
        seen[stem := Name(labels).stem] += 1
        labels["run"] = f"{seen[stem]:0{width}}"
    return list(map(Name, entities))
