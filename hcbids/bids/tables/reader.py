"""The one reader of users' tables, as spreadsheets and people save them."""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from hcbids.bids.files import read_small
from hcbids.bids.tables.workbook import UNCOMPUTED, workbook_text
from hcbids.errors import GIVEN_EDGES, GIVEN_EVENTS, GIVEN_TABLE, HcbidsError, listing, suggestion, warn

_MISSING = {"", "n/a", "na", "nan", "n.a.", "#n/a", "null", "<na>", "-", "?", "."}
# Of Excel in any language, of Google Sheets and of LibreOffice; and a column too narrow for its number.
_ERROR = re.compile(r"#[¡¿]?[^\W\d][\w/. ]{1,20}[!?]|#\w/\w|#(NV|YOK|GETTING_DATA|HIÁNYZIK)|#{3,}|Err: ?\d{3}", re.I)
_AS_ASCII = str.maketrans("\u2212０１２３４５６７８９．－", "-0123456789.-")  # noqa: RUF001
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ARCHIVE, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_INVISIBLE = str.maketrans({"\ufeff": None, "\u200b": None, "\x1a": None, "\xa0": " ", "\u202f": " "})
# XCP-D's multiverse layout ends every column's name with this.
_XCP_D_MARK = re.compile(r"_hash-[0-9A-Za-z+]+$")
_SPACES = " "
_SAVE_AGAIN = "Save it as tab-separated UTF-8 text."


def is_missing(cell: str) -> bool:
    """Say whether a cell is empty or a spelling of n/a."""
    return cell.casefold() in _MISSING


def is_error(cell: str) -> bool:
    """Say whether a cell is a spreadsheet's error, such as #REF!, other than #N/A, which is missing."""
    return _ERROR.fullmatch(cell) is not None and not is_missing(cell)


def is_number(cell: str) -> bool:
    """Say whether a cell is a number, with a decimal point or comma."""
    return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_AS_ASCII)) is not None


def to_number(cell: str) -> float:
    """Convert a cell that `is_number` accepts."""
    return float(cell.replace(",", ".").translate(_AS_ASCII))


def plain_numbers(text: str) -> np.ndarray | None:
    """Read numbers that commas part, with NaN for n/a or nan, if all are spelled as in JSON. That is quickest."""
    if text.encode().translate(None, b"0123456789eE.+-,n/a"):
        return None
    if "n" in text:  # one letter is found a hundred times as fast as a word
        text = text.replace("n/a", "null").replace("nan", "null")
    try:
        return np.array(orjson.loads(f"[{text}]"), float)
    except ValueError:
        return None


def column_key(name: str) -> str:
    """Reduce a column's name so that case, spaces, hyphens and the Unicode form do not matter."""
    return re.sub(r"[\s_-]+", "_", _folded(name).strip())


def category_key(cell: str) -> str:
    """Reduce a cell so that spellings of one category are equal."""
    return re.sub(r"(?<=[^\W\d])\.$", "", tidy(_folded(cell)))


def tidy(cell: str) -> str:
    """Spell a category with single spaces and composed letters, and a whole number without its zero fraction."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", " ".join(unicodedata.normalize("NFC", cell).split()))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold()


@dataclass
class Table:
    """A table of trimmed text cells in rows of one width. The header is empty where the file has none.

    `empty_lines` are those that have every cell, and nothing in any.
    """

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[Any]
    empty_lines: Sequence[int] = ()

    def with_header(self) -> "Table":
        """Take the first row as the header."""
        mark = "#" if is_comment(self.rows[0][0]) else ""
        header = [_XCP_D_MARK.sub("", unescaped(cell.lstrip(mark).strip())) for cell in self.rows[0]]
        return Table(self.path, header, self.rows[1:], self.lines[1:], self.empty_lines)

    def find(self, *names: str) -> int | None:
        """Return the place of the first of these columns that exists, whatever its letter case."""
        for name in names:
            places = [place for place, title in enumerate(self.header) if column_key(title) == column_key(name)]
            exact = [place for place in places if self.header[place] == name]
            if len(exact or places) > 1:
                raise HcbidsError(f"{self.path} has several columns called '{name}'. Rename all but one.")
            if places:
                return (exact or places)[0]
        return None

    def require(self, name: str, exit_code: int) -> int:
        """Return a column's index, or fail with the nearest names."""
        place = self.find(name)
        if place is None:
            raise HcbidsError(f"{self.path} has no column '{name}'. {suggestion(name, self.header)}", exit_code)
        return place

    def where(self, row: int) -> str:
        """Name a row for a message: by its line in a file, or by its position in a table of `hcbids.analyse`."""
        is_given = str(self.path) in (GIVEN_TABLE, GIVEN_EDGES, GIVEN_EVENTS)
        return f"{self.path}, {'row' if is_given else 'line'} {self.lines[row]}"

    def column(self, place: int) -> list[str]:
        """Return the cells of the column at this index."""
        cells = [row[place] for row in self.rows]
        self._require_computed(cells)
        return cells

    def _require_computed(self, cells: list[str]) -> None:
        if UNCOMPUTED in cells:
            raise HcbidsError(
                f"{self.path} has formulas without their results. Open it in a spreadsheet, and save it again."
            )

    def numbers(self, places: Sequence[int]) -> np.ndarray:
        """Read these columns as numbers, with NaN for missing cells."""
        is_whole = bool(self.rows) and list(places) == list(range(len(self.rows[0])))
        rows = self.rows if is_whole else [[row[place] for place in places] for row in self.rows]
        values = plain_numbers(",".join(map(",".join, rows)))
        if values is not None and values.size == len(rows) * len(places):  # or a cell has a comma
            return values.reshape(len(rows), len(places))
        cells = [cell for row in rows for cell in row]
        if re.fullmatch(r"[0-9eE.+-]*", "".join(cells).replace("n/a", "")):
            with suppress(ValueError):
                values = np.array([np.nan if cell == "n/a" else float(cell) for cell in cells])
                if not np.isinf(values).any():
                    return values.reshape(len(rows), len(places))
        return self._spelled_numbers(cells, places).reshape(len(self.rows), len(places))

    def _spelled_numbers(self, cells: list[str], places: Sequence[int]) -> np.ndarray:
        def refusal(position: int, cause: str) -> HcbidsError:
            row, column = divmod(position, len(places))
            name = f"'{self.header[places[column]]}'" if self.header else places[column] + 1
            return HcbidsError(
                f"{self.where(row)}, column {name}: '{cells[position][:40]}' {cause}. "
                "Write plain numbers with a decimal point, and n/a where there is none."
            )

        self._require_computed(cells)
        values = np.full(len(cells), np.nan)
        for position, cell in enumerate(cells):
            if is_number(cell):
                values[position] = to_number(cell)
            if np.isinf(values[position]) or not (is_number(cell) or is_missing(cell)):
                raise refusal(position, "is not a number")
        commas = [position for position, cell in enumerate(cells) if "," in cell]
        if commas and all(_MAYBE_THOUSANDS.fullmatch(cells[position]) for position in commas):
            raise refusal(commas[0], "may have a decimal comma or a thousands separator")
        if commas and any("." in cell and is_number(cell) for cell in cells):
            raise refusal(commas[0], "has a comma, where other numbers have a point")
        return values


def read_table(path: Path, pad_short_rows: bool = False, key_columns: Collection[str] = ()) -> Table:
    """Read all rows from the header on, or from the first data row if there is no header.

    Of a workbook's sheets, one with any of the `key_columns` is preferred.
    """
    text = read_text(path, key_columns)
    try:
        every = _split(text, _delimiter(text))
    except csv.Error as error:
        raise HcbidsError(f"{path} has an unclosed quotation mark or an overlong cell ({error}). Mend it.") from None
    if not (numbered := [(line, row) for line, row in every if any(row)]):
        raise HcbidsError(f"{path} has no rows. Copy or make it again.")
    filled = Counter(len(row) - row.count("") for _, row in numbered).most_common(1)[0][0]
    width = Counter(len(row) for _, row in numbered).most_common(1)[0][0]
    first = next((place for place, (_, row) in enumerate(numbered) if not _is_title(row, filled, width)), 0)
    # pandas leaves the cell above its row numbers empty, so its header of one name looks like a title.
    if first and numbered[first][1][0] == "0" and [*map(bool, numbered[first - 1][1])] == [False, True]:
        first -= 1
    numbered = [
        (line, row)
        for place, (line, row) in enumerate(numbered[first:])
        if place == 0 or not (is_comment(row[0]) and not any(row[1:]))
    ]
    lines, rows = [line for line, _ in numbered], [row for _, row in numbered]
    empty = [line for line, row in every if len(row) == width > 1 and not any(row)]
    return Table(path, [], _of_one_width(path, rows, lines, pad_short_rows), lines, empty)


def is_comment(text: str) -> bool:
    """Say whether a line or its first cell starts with #, and is no spreadsheet's error."""
    return text.startswith("#") and not _ERROR.fullmatch(text.strip("#") and text)


def read_text(path: Path, key_columns: Collection[str] = ()) -> str:
    """Decode a text file or a workbook, with plain line ends, composed letters and no invisible characters."""
    text = _decoded(path, key_columns).translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")
    return unicodedata.normalize("NFC", text)


def _decoded(path: Path, key_columns: Collection[str]) -> str:
    content = read_small(path)
    if content.startswith(_ARCHIVE):
        return workbook_text(path, content, lambda name: column_key(name) in key_columns)
    if content.startswith(_OLD_WORKBOOK):
        raise HcbidsError(f"{path} is a workbook in the old .xls format, or is encrypted. {_SAVE_AGAIN}")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    if encoding is None and content[:200].count(0) > len(content[:200]) // 4:
        encoding = "utf-16-le" if content[1:200:2].count(0) > content[:200:2].count(0) else "utf-16-be"
    for candidate in [encoding] if encoding else ["utf-8", "cp1252"]:
        try:
            text = content.decode(candidate)
        except UnicodeDecodeError:
            continue
        if "\0" in text:
            break
        if candidate == "cp1252":
            if re.search(rb"\xc3[\x80-\xbf]", content):  # one class would be read as two
                raise HcbidsError(f"{path} mixes UTF-8 with another encoding. {_SAVE_AGAIN}")
            words = dict.fromkeys(word for word in re.split(r"[\t\r\n,;]", text) if not word.isascii())
            warn(
                f"{path} is not UTF-8 and was read as Windows-1252: {listing(words, 3)}. If that is wrong, "
                "save it as UTF-8."
            )
        return text
    raise HcbidsError(f"{path} is not text in a known encoding. {_SAVE_AGAIN}")


def _delimiter(text: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]
    sample = list(islice((line for line in io.StringIO(text) if line.strip()), 60))
    sample = [line for line in sample if not line.startswith("#")] or sample
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" \n") for line in sample]
    for delimiter in ("\t", ";", ",", "|", _SPACES):
        if 2 * sum(delimiter in line for line in unquoted) > len(sample):
            return delimiter
    return "\t"


def _split(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    if delimiter == _SPACES:
        # Trim each line, and join a leading # to its first name.
        text = re.sub(r"(?m)^#[ \t]+|^[ \t]+|[ \t]+$", lambda found: found[0].strip(), text).replace("\t", " ")
    elif '"' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n)', '"', text)
    if text.count('"') % 2 and re.search(rf'(^|\n|{re.escape(delimiter)}) *"[^"]*\Z', text):
        line = text.count("\n", 0, text.rindex('"')) + 1
        raise csv.Error(f"line {line}")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    numbered = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        # Two stray quotation marks would swallow the rows between them.
        if any("\n" in cell and cell.count(delimiter) >= len(row) - 1 > 0 for cell in cells):
            raise csv.Error(f"before line {reader.line_num}")
        if cells and not (reader.line_num == 1 and cells[0].startswith("sep=")):
            numbered.append((reader.line_num, cells))
    return numbered


def _is_title(row: list[str], usual_cells: int, usual_width: int) -> bool:
    if row[0].startswith("#") and len(row) != usual_width:
        return True
    cells = [cell for cell in row if cell]
    return 2 * len(cells) <= usual_cells and not all(map(is_number, cells))


def _of_one_width(path: Path, rows: list[list[str]], lines: list[int], pad_short_rows: bool) -> list[list[str]]:
    def used(row: list[str]) -> int:
        return next(place for place in range(len(row), 0, -1) if row[place - 1])

    # R writes no header cell above its row names.
    if len(rows) > 1 and all(used(row) == len(rows[0]) + 1 and row[0] == str(n) for n, row in enumerate(rows[1:], 1)):
        rows[0].insert(0, "")
    width = min(len(rows[0]), max(map(used, rows)))
    short = [line for line, row in zip(lines, rows, strict=True) if len(row) < width]
    for line, row in zip(lines, rows, strict=True):
        if used(row) > width or (len(row) < width and not pad_short_rows):
            raise HcbidsError(
                f"{path}, line {line}, has {len(row)} cells, but line {lines[0]} has {width}. "
                "Give every row the same cells, with n/a for empty ones, and remove any notes."
            )
    if short:
        warn(f"{path}: lines {listing(short)} have fewer cells than the header; their last cells count as n/a.")
    return [row if len(row) == width else row[:width] + [""] * (width - len(row)) for row in rows]


def unescaped(cell: str) -> str:
    """Undo the apostrophe that keeps a spreadsheet from taking a name for a formula."""
    return cell[1:] if re.match(r"'[=+@-]", cell) else cell


def made_unique(path: Path, names: Sequence[str], numbers: Sequence[object]) -> tuple[str, ...]:
    """Make region names unique. A region's number stands in for a blank name, and is added to a repeated one."""
    if errors := list(filter(is_error, names)):
        warn(f"{path} has a spreadsheet's error for a name ({listing(errors)}), so the region's number stands in.")
    plain = ["" if is_error(name) else " ".join(unicodedata.normalize("NFC", name).split()) for name in names]
    named = [name or str(number) for name, number in zip(plain, numbers, strict=True)]
    repeated = [name for name, times in Counter(named).items() if times > 1]
    if repeated:
        warn(f"{path} gives several regions one name ({listing(repeated)}); each gets its number added.")
    return tuple(
        f"{name} ({number})" if name in repeated else name for name, number in zip(named, numbers, strict=True)
    )
