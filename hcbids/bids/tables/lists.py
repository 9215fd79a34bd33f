"""Cells that hold several values, such as one for each visit."""

import re
from collections.abc import Collection, Iterable, Sequence

from hcbids.bids.tables.reader import category_key, is_missing, is_number

_BRACKETED = re.compile(r"\[.*\]|\{.*\}|c?\(.*\)", re.DOTALL)
_HALF_OPEN = re.compile(r"\(.*,.*\]|\[.*,.*\)")
_BETWEEN = re.compile(r"\s*(?:[,;|/\\&\n]|\band\b)\s*")
_PAIR = re.compile(r"(\d+),(\d+)")
_SURE_DECIMAL = re.compile(r"-?(0,\d+|\d+,0\d*)")
_QUARTERS = {"25", "5", "50", "75"}


def first_list(cells: Sequence[str], as_numbers: bool, levels: Collection[str] = ()) -> str | None:
    """Find a cell that lists values. Names such as "Paris, France" or "deep sleep" are told apart by the other cells.

    With `as_numbers`, several numbers are a list whatever the other cells are. The keys in `levels` are no lists.
    """
    distinct = list(dict.fromkeys(cells))
    alone = set(map(category_key, distinct)) | set(levels)
    has_bands = any(map(_HALF_OPEN.fullmatch, distinct))
    # Genotypes, as in 3/4.
    are_alleles = all(re.fullmatch(r"\d/\d", cell) for cell in distinct)
    for cell in [cell for cell in distinct if category_key(cell) not in levels]:
        if are_alleles or (as_numbers and is_number(cell)) or (has_bands and cell[0] in "[("):
            continue
        is_bracketed = bool(_BRACKETED.fullmatch(cell))
        inner = re.sub(r"^c?.|.$", "", cell) if is_bracketed else cell
        parts = _parts(inner)
        words = [word for part in parts for word in part.split()]
        if len(words) < 2:
            continue
        is_worded = all(word in alone or word == "na" for word in words)
        is_numeric = as_numbers and all(is_number(word) or is_missing(word) for word in words) and not _is_one(cell)
        is_marked = is_bracketed or bool(re.search(r"[;|]", cell)) or alone.issuperset(parts)
        has_known = "," in cell and not is_number(cell) and (len(set(parts)) == 1 or not alone.isdisjoint(parts))
        if is_worded or is_numeric or (len(parts) > 1 and (is_marked or has_known)):
            return cell
    return None


def doubtful_pair(cells: Sequence[str], whole_table: Iterable[str]) -> str | None:
    """Find a cell such as 24,25, if the column's commas could as well part two values as start a fraction."""
    found = [pair for cell in cells if (pair := _PAIR.fullmatch(cell))]
    if not found or all(pair[2] == "5" for pair in found) or any(map(_SURE_DECIMAL.fullmatch, whole_table)):
        return None
    pairs = [(float(pair[1]), float(pair[2])) for pair in found]
    wholes = [float(cell) for cell in cells if cell.isdecimal()]
    are_alike = all(first / 2 <= second <= 2 * first for first, second in pairs)
    # Measured fractions leave few whole numbers, unless they are halves or quarters.
    are_sparse = 3 * len(wholes) >= len(cells) and not _QUARTERS.issuperset(pair[2] for pair in found)
    largest = max(wholes + [first for first, _ in pairs])
    return found[0][0] if are_alike or (are_sparse and all(second <= 2 * largest for _, second in pairs)) else None


def _parts(text: str) -> list[str]:
    parts = _BETWEEN.split(re.sub(r"(?i)\bn/a\b", "na", text))
    return [key for part in parts if (key := category_key(part.strip(" '\"")))]


def _is_one(cell: str) -> bool:
    """Say whether a cell is a date, or a number with its thousands marked, which other checks speak of."""
    return bool(re.fullmatch(r"\d\d?/\d\d?/\d{4}|\d{4}/\d\d?/\d\d?|-?\d{1,3}([, .]\d{3})+([.,]\d+)?", cell))
