"""Label files that are no tables: XML, JSON, lines with spaces in their names, and bare names."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

from hcbids.bids.tables.reader import Table, is_comment
from hcbids.errors import HcbidsError

_JSON_LISTS = ("labels", "regions", "rois", "names", "parcels")
_NUMBER = r"[\d.]+"
_NUMBERED_LINES = (
    rf'(\d+)(?:\s+{_NUMBER})+\s+"(.*)"',  # ITK-SNAP
    rf"(\d+)(?: +{_NUMBER}){{3}} +(\D.*|\d+\D.*)",  # FSLeyes: colours, then the name
    rf"(\d+) +([^\t]*?\S)(?: +{_NUMBER}){{4}}",  # FreeSurfer: the name, then colours
    rf"(\d+) +([^\t]*?\S)(?: +{_NUMBER}){{3}}",
)


def from_xml(path: Path, text: str) -> Table:
    """Read labels from AAL's or FSL's XML.

    AAL's has index and name as elements. FSL's probabilistic atlases count their volumes from 0.
    """
    try:
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise HcbidsError(f"{path} is not the XML of an atlas ({error}). Copy it again.") from None
    counts_volumes = (root.findtext("header/type") or "").strip().casefold().startswith("prob")
    rows = []
    for label in root.iter("label"):
        index = (label.get("index") or label.findtext("index") or "").strip()
        shift = counts_volumes and "index" in label.attrib and index.isdecimal()
        rows.append([str(int(index) + 1) if shift else index, (label.findtext("name") or label.text or "").strip()])
    return Table(path, ["index", "name"], rows, list(range(1, len(rows) + 1)))


def from_json(path: Path, text: str) -> Table:
    """Read labels from a list of names or of records, or from an object that is keyed by label or by name."""
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise HcbidsError(f"{path} is not valid JSON ({error}). Mend it, or copy it again.") from None
    if isinstance(content, dict):
        content = next((value for key, value in content.items() if key.casefold() in _JSON_LISTS), content)
    records = []
    if isinstance(content, list):
        records = [item if isinstance(item, dict) else {"name": item} for item in content]
    elif isinstance(content, dict) and all(key.isdecimal() for key in content):
        records = [
            (item if isinstance(item, dict) else {"name": item}) | {"index": key} for key, item in content.items()
        ]
    elif isinstance(content, dict) and all(isinstance(label, int) for label in content.values()):
        records = [{"index": label, "name": name} for name, label in content.items()]
    if not records:
        raise HcbidsError(
            f'{path} lists no regions. Write {{"1": "NAME", "2": ...}}, or give a table with an index and a name.'
        )
    header = list(dict.fromkeys(key for record in records for key in record))
    rows = [["n/a" if record.get(key) is None else str(record[key]) for key in header] for record in records]
    return Table(path, header, rows, list(range(1, len(rows) + 1)))


def _from_mrtrix(path: Path, lines: list[str], numbers: list[int]) -> Table | None:
    """Read lines of a label, a short name, a long name and a colour. A label has a line for each of its long names."""
    found = [match for line in lines if (match := re.fullmatch(r"(\d+)\s+(\S+)\s+(\D\S*)(?:\s+\d+){4}", line))]
    short = {match[1]: match[2] for match in found}
    # In names of two words, such as Left Amygdala, either word comes again under another label.
    are_distinct = len(set(short.values())) == len(short) and len({match[3] for match in found}) == len(found)
    if len(found) < len(lines) or not are_distinct or any(short[match[1]] != match[2] for match in found):
        return None
    long = {label: [match[3] for match in found if match[1] == label] for label in short}
    names = {
        label: min(its) if all(name.startswith(min(its)) for name in its) else short[label]
        for label, its in long.items()
    }
    return Table(path, ["index", "name"], [[match[1], names[match[1]]] for match in found], numbers)


def from_lines(path: Path, text: str) -> Table | None:
    """Read labels from a list of lines, or return None where the text has none of the known forms."""
    numbered = [
        (n, line.strip()) for n, line in enumerate(text.split("\n"), 1) if line.strip() and not is_comment(line.strip())
    ]
    if not numbered:
        return None
    numbers, lines = [n for n, _ in numbered], [re.sub(r" +# .*", "", line) for _, line in numbered]
    placed = [match for line in lines if (match := re.fullmatch(r"(\d+) +([^\t]*?\S)" + r" +(-?[\d.]+)" * 3, line))]
    if len(placed) == len(lines) and any(cell.startswith("-") for match in placed for cell in match.groups()[2:]):
        return Table(path, ["index", "name", "x", "y", "z"], [list(match.groups()) for match in placed], numbers)
    colours = [re.fullmatch(r"(\d+)(?:\s+\d+){4}", line) for line in lines]
    if len(lines) % 2 == 0 and all(colours[1::2]) and not any(colours[::2]):  # Workbench: a name, then its colours
        rows = [[line.split()[0], name] for name, line in zip(lines[::2], lines[1::2], strict=True)]
        return Table(path, ["index", "name"], rows, numbers[1::2])
    if table := _from_mrtrix(path, lines, numbers):
        return table
    for pattern in _NUMBERED_LINES:
        found = [match for line in lines if (match := re.fullmatch(pattern, line))]
        if len(found) == len(lines):
            return Table(path, ["index", "name"], [list(match.groups()) for match in found], numbers)
    # AAL's second number is its label in another release of the image. AAL3 lacks it on some lines.
    aal = [match for line in lines if (match := re.fullmatch(r"(\d+) +([^\s,;|]+)(?: +(\d+))?", line))]
    if len(aal) == len(lines) < 2 * sum(bool("_" in match[2] and match[3]) for match in aal):
        return Table(path, [], [list(match.groups(match[1])) for match in aal], numbers)
    if all(re.fullmatch(r"\d+ +[^\s,;|][^\t]*", line) for line in lines):
        return Table(path, ["index", "name"], [line.split(None, 1) for line in lines], numbers)
    has_cells = sum(bool(re.search(r'[\t;|]|^"?\d+"?[ ,]|, *"?\d+"?(,|$)', line)) for line in lines)
    if 2 * has_cells >= len(lines) or re.search(r"(^|,) *name *,|, *name *$", lines[0], re.IGNORECASE):
        return None
    first = int(
        lines[0].strip('"').casefold() in ("name", "names", "label", "labels", "region", "regions", "roi", "rois")
    )
    return Table(path, ["name"], [[line.strip('"')] for line in lines[first:]], numbers[first:])
