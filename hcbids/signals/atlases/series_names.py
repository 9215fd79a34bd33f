"""Names the columns of an extracted series, and puts them in one order."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hcbids.bids.tables.reader import Table
from hcbids.connectome import Regions
from hcbids.errors import HcbidsError, listing
from hcbids.signals.atlases.atlas_labels import read_labels


def aligned(values: np.ndarray, names: tuple[str, ...], order: tuple[str, ...]) -> tuple[np.ndarray, Regions]:
    """Put the columns in the given order, if that has the same names."""
    if sorted(names) != sorted(order):
        return values, Regions(names)
    return values[:, [names.index(name) for name in order]], Regions(order)


def _by_number(values: np.ndarray, names: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Put names that differ only in a number, such as ROI_10 and ROI_2, in the order of that number."""
    found = [match for name in names if (match := re.fullmatch(r"(.*?)(\d+)(?:\.0+)?", name))]
    if len(found) < len(names) or len({match[1] for match in found}) > 1:
        return values, names
    order = np.argsort([float(match[2]) for match in found], kind="stable")
    return values[:, order], tuple(names[place] for place in order)


def _bare(name: str) -> str:
    """Reduce a name to what stays when a tool changes its case or its marks, or puts 'atlas.' in front as CONN does."""
    return re.sub(r"^(atlas|networks)\.|[\W_]", "", name.casefold())


def labelled(
    values: np.ndarray, names: tuple[str, ...], table: Path | Table, series: Path
) -> tuple[np.ndarray, Regions]:
    """Name the columns from a table of labels.

    Columns are matched by their label where they carry one, else by name, else by place.
    """
    values, names = _by_number(values, names)
    places = list(range(1, len(names) + 1))
    found = [re.fullmatch(r"(?:Mean_)?(\d+)(?:\.0+)?", name) for name in names]
    numbers = [int(match[1]) for match in found if match]
    # Plain counting may be the reader's own, or the pipeline's from 0.
    is_counting = names in (tuple(map(str, places)), tuple(str(place - 1) for place in places))
    if len(set(numbers)) == len(names) and not is_counting and min(numbers) > 0:
        labels, regions = read_labels(table, series, sorted(numbers))
        whole = np.full((len(values), len(labels)), np.nan)
        whole[:, np.searchsorted(labels, numbers)] = values
        return whole, regions
    _, regions = read_labels(table, series, places, in_order=True)
    if all(name.isdecimal() for name in regions.names) and not any(found):  # an atlas image without names
        return values, replace(regions, names=names)
    if sorted(map(_bare, names)) == sorted(bare := list(map(_bare, regions.names))) and len(set(bare)) == len(bare):
        names = tuple(regions.names[bare.index(_bare(name))] for name in names)
    if sorted(names) == sorted(regions.names):
        return aligned(values, names, regions.names)[0], regions
    if moved := [
        name for name, placed in zip(names, regions.names, strict=True) if name != placed and name in regions.names
    ]:
        path = table.path if isinstance(table, Table) else table
        raise HcbidsError(
            f"{series} and {path} share some names, but in other places ({listing(moved, 4)}). "
            "Give a table with all of the series' names, or leave out --atlas-labels."
        )
    return values, regions
