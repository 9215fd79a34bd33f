"""One column of a table of participants, read as categories or as numbers."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection

import numpy as np

from hcbids.bids.tables import lists, missing_codes
from hcbids.bids.tables.dictionary import Entry
from hcbids.bids.tables.reader import Table, category_key, is_error, is_missing, is_number, tidy
from hcbids.errors import ExitCode, HcbidsError, counted, listing, warn

_MOST_NUMBERED_CATEGORIES = 5
# Ages from 89 on are capped for privacy, and other measures at the limit of their instrument.
_CAPPED = re.compile(r"[<>≤≥]=? ?(\d[\d.,]*)|(\d[\d.,]*) ?(?:\+|(?:or|and) (?:older|over|above|more))")


class Column:
    """A column with its dictionary's entry. `used` are the rows of those who have scans.

    `cells` is empty wherever there is no value: for n/a, a spreadsheet's error, or a code that means unknown.
    """

    def __init__(self, table: Table, name: str, entry: Entry, used: Collection[int]) -> None:
        self.table = table
        self.name = name
        self.entry = entry
        self.used = used
        self.written = table.column(table.require(name, ExitCode.USAGE))
        self.cells = [
            "" if is_missing(cell) or is_error(cell) or category_key(cell) in entry.unknown else cell
            for cell in self.written
        ]
        self.known = [cell for row, cell in enumerate(self.cells) if cell and row in used]
        self.title = f"{table.path}, column '{name}'"

    def categories(self, strict: bool = True) -> list[str | None]:
        """Read categories, and unless some are chosen by name be `strict` with lists and with codes for missing.

        Spellings that differ only in case or spaces, or as 1 and 1.0 do, are one category.
        """
        self._tell_of_no_values()
        spellings: dict[str, Counter[str]] = defaultdict(Counter)
        for cell in filter(None, self.cells):
            spellings[category_key(cell)][tidy(cell)] += 1
        if strict:
            self._refuse_lists(as_numbers=False)
            self._check_categories(list(spellings))
        for variants in spellings.values():
            if len(variants) > 1:
                warn(f"{self.title}: {listing(variants)} are taken as one value.")
        usual = {key: variants.most_common(1)[0][0] for key, variants in spellings.items()}
        return [usual[category_key(cell)] if cell else None for cell in self.cells]

    def values(self, by_levels: bool = True) -> list:
        """Read numbers if most cells are, so that one typing slip cannot turn age into categories.

        With `by_levels`, codes that the dictionary lists are categories.
        """
        if by_levels and self.entry.makes_categories(self.known):
            return self.categories()
        self._refuse_lists(as_numbers=True)
        caps = {cell: cap[1] or cap[2] for cell in self.cells if (cap := _CAPPED.fullmatch(cell))}
        # A note in the row of someone who has no scans stops nothing.
        uncapped = [
            caps.get(cell, cell) if row in self.used or is_number(cell) else "" for row, cell in enumerate(self.cells)
        ]
        cells = list(filter(None, uncapped))
        looks_numeric = sum(is_number(cell) or bool(re.fullmatch(r"[\d.,' ]+%?", cell)) for cell in cells)
        # Bands such as <30 and 30+ are categories.
        is_numeric = 2 * looks_numeric > len(cells) or len(set(filter(is_number, cells))) > _MOST_NUMBERED_CATEGORIES
        if not is_numeric or (caps and set(cells) <= set(caps.values())):
            return self.categories()
        self._tell_of_no_values()
        if pair := lists.doubtful_pair(cells, (cell for row in self.table.rows for cell in row)):
            raise HcbidsError(
                f"{self._where(pair)}: {self.name} '{pair}' may be two values, or one with a decimal comma. Give each "
                "session a row, with a column session_id; or write decimals with a point."
            )
        numbers = Table(self.table.path, [self.name], [[cell] for cell in uncapped], self.table.lines).numbers([0])[
            :, 0
        ]
        if caps:
            taken = listing(f"{cell} as {number}" for cell, number in caps.items())
            warn(f"{self.title}: capped values are taken at their cap ({taken}).")
        self._check_outliers(np.where(np.isin(self.cells, list(caps)), np.nan, numbers))
        return [None if np.isnan(number) else float(number) for number in numbers]

    def _tell_of_no_values(self) -> None:
        dropped = [self.written[row] for row in sorted(self.used) if not self.cells[row]]
        if errors := [cell for cell in dropped if is_error(cell)]:
            warn(
                f"{self._where(errors[0])}: '{self.name}' has a spreadsheet's error ({listing(dict.fromkeys(errors))}) "
                f"in {counted(len(errors), 'row')}, which is taken as n/a. Mend the formula, or write n/a."
            )
        if codes := [cell for cell in dropped if not (is_error(cell) or is_missing(cell))]:
            warn(
                f"{self.title}: {listing(dict.fromkeys(codes))} is taken as n/a in {counted(len(codes), 'row')}, "
                f"since the Levels in {self.entry.path} say that it means unknown."
            )

    def _refuse_lists(self, as_numbers: bool) -> None:
        if cell := lists.first_list(self.known, as_numbers, self.entry.levels):
            raise HcbidsError(
                f"{self._where(cell)}: {self.name} '{cell}' is a list of values. Keep one, or give each session a row, "
                "with a column session_id. If it is one category, join its parts with _ instead."
            )

    def _check_categories(self, keys: list[str]) -> None:
        for cell in self.cells:
            if cell.startswith("-") and missing_codes.is_code(tidy(cell)) and not self.entry.vouches_for(cell):
                raise self._code_refusal(self.cells.index(cell), cell)
        for code in missing_codes.among_categories(keys):
            if not self.entry.vouches_for(code):
                warn(f"{self.title}: {code} is taken as a value. If it means missing, write n/a.")
        unlisted = [cell for cell in dict.fromkeys(self.known) if not self.entry.vouches_for(cell)]
        if unlisted and self.entry.makes_categories(self.known):
            warn(
                f"{self.title}: {listing(unlisted)} is taken as a category, though the Levels in {self.entry.path} "
                "lack it. Correct it, or add it there."
            )

    def _check_outliers(self, numbers: np.ndarray) -> None:
        """Refuse codes for missing values, and warn of outliers.

        A code such as -9999 flattens the fitted slope, and the covariate is then not removed at all.
        """
        codes, suspects = missing_codes.among_numbers(numbers)
        for number in [*codes, *suspects]:
            row = int(np.argmax(numbers == number))
            if self.entry.vouches_for(self.cells[row]):
                continue
            if number in codes:
                raise self._code_refusal(row, f"{number:.10g}")
            warn(f"{self.table.where(row)}: {self.name} {number:g} {suspects[number]}. If it means missing, write n/a.")

    def _code_refusal(self, row: int, code: str) -> HcbidsError:
        remedy = "add a small fraction to it, such as 0.01"
        if self.entry.path:
            remedy = f'say so in {self.entry.path}: {{"{self.name}": {{"Levels": {{"{code}": "a true value"}}}}}}'
        return HcbidsError(
            f"{self.table.where(row)}: {self.name} {code} looks like a code for missing. Write n/a wherever it stands; "
            f"or, if it is a true value, {remedy}."
        )

    def _where(self, cell: str) -> str:
        return self.table.where(self.written.index(cell) if cell in self.written else 0)
