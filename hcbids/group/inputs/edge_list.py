"""A list of edges: the findings of another analysis, or a table that someone typed."""

import difflib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids import files
from hcbids.bids.names import digest, sidecar_of
from hcbids.bids.tables.reader import (
    Table,
    category_key,
    column_key,
    is_error,
    is_missing,
    is_number,
    read_table,
    tidy,
    to_number,
    unescaped,
)
from hcbids.errors import HcbidsError, listing, warn
from hcbids.evaluation.design.study import BETWEEN, WITHIN
from hcbids.evaluation.significance import ALPHA

# The key of a DataFrame's attrs that holds its analysis's sidecar, as JSON.
SIDECAR_ATTRIBUTE = "hcbids"
TRIPLE_ESTIMATOR = "partial-cumulant"

_REGION = re.compile(r"(region|roi|node|network)_?(\d+|[a-h])")
_SIGN_COLUMNS = ("sign", "expected_sign", "direction", "expected_direction")
_ESTIMATOR_COLUMNS = ("estimator", "estimators")
_SIGNS = {
    1: "+ pos positive plus up higher greater increase increased >",
    -1: "- \u2212 \u2013 \u2014 neg negative minus down lower less decrease decreased <",
    0: "\u00b1 +- +/- +/\u2212 both either any none two-sided",
}
_READ_ELSEWHERE = ("order", "parameters", "slope", "t", "effect_size", "p_fwe", "status")


@dataclass(frozen=True)
class StatedEdge:
    """One row. `estimator` is a request such as "tc:eps=1", or empty for every one of its order.

    A `sign` of 0 expects none. The last four are what the first study found, where that is known.
    """

    regions: tuple[str, ...]
    estimator: str = ""
    sign: int = 0
    slope: str = ""
    where: str = field(default="", compare=False)
    effect_size: float = field(default=np.nan, compare=False)
    t: float = field(default=np.nan, compare=False)
    p_fwe: float = field(default=np.nan, compare=False)
    status: str = field(default="", compare=False)


@dataclass(frozen=True)
class EdgeList:
    """The rows that are to be tested, of the `path`, which is only a name for a DataFrame.

    Where it `is_of_findings`, they are an analysis's significant ones. That may have left its `sidecar`, and its
    `classes` in the names of columns.
    """

    path: Path
    edges: Sequence[StatedEdge]
    is_of_findings: bool
    sidecar: dict[str, Any]
    classes: Sequence[str]

    @property
    def digest(self) -> str:
        return digest([[edge.regions, edge.estimator, edge.sign, edge.slope] for edge in self.edges])


def read_edge_list(path: Path) -> EdgeList:
    """Read a file, with the sidecar that hcbids wrote beside it if there is one."""
    if path.suffix == ".json":
        raise HcbidsError(f"{path} is no table. Give the .tsv file of that name.")
    table = read_table(path, pad_short_rows=True, key_columns=("region_1", "region1")).with_header()
    sidecar = {}
    if sidecar_of(path).exists():
        with suppress(HcbidsError):  # a data dictionary of the user's own
            sidecar = files.read_sidecar(path)
    if "Verdict" in sidecar and files.fault_of(path, sidecar):
        warn(f"{path} has changed since hcbids wrote it. If you did not edit it, copy it again.")
    return edge_list_of(table, sidecar if "Verdict" in sidecar else {})


def sidecar_in(attributes: dict[Any, Any]) -> dict[str, Any]:
    """Return the sidecar that a table of an `AnalysisResult` carries in its attrs."""
    return json.loads(attributes.get(SIDECAR_ATTRIBUTE, "{}"))


def edge_list_of(table: Table, sidecar: dict[str, Any]) -> EdgeList:
    """Make the list of a table. One with the column p_fwe gives only its significant rows."""
    places = _region_columns(table)
    is_of_findings = table.find("p_fwe") is not None
    if not is_of_findings and all(table.find(name) is not None for name in ("order", "mean", "sd")):
        raise HcbidsError(
            f"{table.path} describes one cohort, and has no tests. Give that analysis's interactions.tsv, or a table "
            "with only the columns of regions."
        )
    _warn_of_near_names(table, places)
    t, sizes, p_fwe, orders = (_numbers(table, name, is_of_findings) for name in ("t", "effect_size", "p_fwe", "order"))
    classes = sidecar.get("Classes") or (_classes(table, t) if is_of_findings and not sidecar else [])
    signs = _signs(table, t if len(classes) <= 2 and sidecar.get("TermColumns", 1) == 1 else np.zeros_like(t))
    estimators = _estimators(table)
    slopes = _texts(table, "slope")
    statuses = _texts(table, "status")
    edges = []
    for row in np.flatnonzero(p_fwe < ALPHA).tolist() if is_of_findings else range(len(table.rows)):
        slope = slopes[row].casefold() if slopes[row].casefold() in (BETWEEN, WITHIN) else ""
        stated = (_regions(table, row, places), estimators[row], signs[row], slope)
        if is_of_findings and orders[row] > len(stated[0]):
            raise HcbidsError(f"{table.where(row)} has the order {orders[row]:g}, and fewer regions. Restore them.")
        edges.append(StatedEdge(*stated, table.where(row), sizes[row], t[row], p_fwe[row], statuses[row]))
    return EdgeList(table.path, edges, is_of_findings, sidecar, classes)


def _classes(table: Table, t: np.ndarray) -> list[str]:
    """Name the classes after the columns of means. Of two, the first is that whose means t follows."""
    columns = [name for name in table.header if column_key(name).startswith("mean_")]
    if len(columns) == 2:
        first, second = (_numbers(table, name, False) for name in columns)
        columns = columns[::-1] if np.nansum(t * np.sign(first - second)) < 0 else columns
    return [name[len("mean_") :] for name in columns] if len(columns) > 1 else []


def _region_columns(table: Table) -> list[int]:
    places = [place for place, name in enumerate(table.header) if _REGION.fullmatch(column_key(name))]
    kinds = [re.split(r"_|\d|[a-h]$", column_key(table.header[place]))[0] for place in places]
    # A table of regions may name their networks too.
    first = next((kind for kind in ("region", "roi", "node", "network") if kinds.count(kind) > 1), None)
    if first is None:
        raise HcbidsError(
            f"{table.path} needs the columns region_1 and region_2, and has {listing(table.header)}. Give a table with "
            "that header, or the edges.tsv or interactions.tsv of an analysis."
        )
    return [place for place, kind in zip(places, kinds, strict=True) if kind == first]


def _warn_of_near_names(table: Table, places: list[int]) -> None:
    """Warn of a column that is not read, though it looks like one that is. Its test would be another in silence."""
    known = [*_SIGN_COLUMNS, *_ESTIMATOR_COLUMNS, *_READ_ELSEWHERE]
    for place, name in enumerate(table.header):
        is_unread = place not in places and column_key(name) not in known
        if is_unread and (
            near := difflib.get_close_matches(column_key(name), ["sign", "estimator", "region_3"], 1, 0.74)
        ):
            warn(f"The column '{name}' of {table.path} is not read. If it is meant as '{near[0]}', rename it.")


def _texts(table: Table, *names: str) -> list[str]:
    """Return the cells of the first of these columns that exists, with nothing for those that are missing."""
    place = table.find(*names)
    cells = [""] * len(table.rows) if place is None else table.column(place)
    return ["" if is_missing(cell) else unescaped(cell) for cell in cells]


def _numbers(table: Table, name: str, is_strict: bool) -> np.ndarray:
    """Read a column of an analysis. A paper's "<0.001" stands for its bound."""
    cells = [cell.lstrip("< ") for cell in _texts(table, name)]
    for row, cell in enumerate(cells):
        if cell and not is_number(cell) and (is_strict or name == "t"):
            raise HcbidsError(f"{table.where(row)}: {name} is '{cell}', which is no number. Mend it, or write n/a.")
    return np.array([to_number(cell) if is_number(cell) else np.nan for cell in cells])


def _signs(table: Table, t: np.ndarray) -> list[int]:
    """Read the stated signs, or else take those of t. An analysis's own t comes before what it expected."""
    place = table.find(*_SIGN_COLUMNS)
    if place is None or (column_key(table.header[place]) == "expected_sign" and table.find("t") is not None):
        return np.sign(np.nan_to_num(t)).astype(int).tolist()
    by_word = {word: sign for sign, words in _SIGNS.items() for word in words.split()}
    signs = []
    for row, cell in enumerate(table.column(place)):
        word = category_key(cell.removeprefix("'"))
        if word in by_word:  # first, since a dash is otherwise a missing value
            signs.append(by_word[word])
        elif is_number(word := word.replace("\u2013", "-")) and to_number(word) in (-1, 0, 1):
            signs.append(int(to_number(word)))
        elif is_missing(word):
            signs.append(0)
        else:
            raise HcbidsError(
                f"{table.where(row)}: '{cell}' is no sign. Write positive or negative (or + and -, or 1 and -1), or "
                "n/a for a two-sided test."
            )
    return signs


def _estimators(table: Table) -> list[str]:
    """Write each row's estimator as a request, with the settings that an analysis has in a column of their own."""
    if table.find(*_ESTIMATOR_COLUMNS) is None and None not in map(table.find, ("status", "t")):
        return [TRIPLE_ESTIMATOR] * len(table.rows)
    requests = []
    for name, parameters in zip(_texts(table, *_ESTIMATOR_COLUMNS), _texts(table, "parameters"), strict=True):
        separator = "," if ":" in name else ":"
        requests.append(name + separator + parameters if name and parameters else name)
    return requests


def _regions(table: Table, row: int, places: list[int]) -> tuple[str, ...]:
    cells = [table.rows[row][place] for place in places]
    if errors := list(filter(is_error, cells)):
        raise HcbidsError(f"{table.where(row)} has the error {errors[0]} in place of a region. Mend it.")
    names = tuple(tidy(unescaped(cell)) for cell in cells if not is_missing(cell))
    if len(names) < 2:
        raise HcbidsError(
            f"{table.where(row)} has fewer than two regions ({listing(names)}). Complete that row, or remove it."
        )
    return names


def turned(edge: StatedEdge) -> StatedEdge:
    """Return a row as it reads with the classes in the other order."""
    return replace(edge, sign=-edge.sign, effect_size=-edge.effect_size, t=-edge.t)
