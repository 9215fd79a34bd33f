"""Says which files came nearest to what was wanted, and why each was passed over.

Each step that drops a file notes its reason. A message quotes those notes, so it cannot deny a file that is there.
"""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path

from hcbids.bids.dataset import is_processed_further, why_no_input
from hcbids.bids.names import Name
from hcbids.errors import counted, spelled_out

Reasons = dict[Path, str]
_MOST_REASONS = 4
_FUNC = re.compile(r"(.*/)?sub-[^/]+(/ses-[^/]+)?/func(/task-[^/]+)?")


def nearest(reasons: Mapping[Path, str], order: Iterable[Path] | None = None) -> str:
    """Give a sentence for each of the first few reasons, with a space before each."""
    alike = defaultdict(list)
    for path in reasons if order is None else order:
        alike[reasons[path]].append(path)
    groups, text = list(alike.items()), ""
    for reason, (path, *others) in groups[:_MOST_REASONS]:
        text += f" Of {path}{f' and {len(others):,} like it' if others else ''}: {reason}."
    rest = sum(len(paths) for _, paths in groups[_MOST_REASONS:])
    return text + (f" Further off: {counted(rest, 'more file')}." if rest else "")


def why_unread(path: Path, root: Path, is_desc_chosen: bool = False) -> str | None:
    """Say what keeps a file from being a run of this dataset, whatever the other files and the atlas are."""
    name = Name.of(path)
    if fault := why_no_input(name):
        return fault
    place = _FUNC.fullmatch(Path(os.path.abspath(path.parent)).as_posix())  # noqa: PTH100 (links stay unresolved)
    if not place:
        return f"it lies outside func/; move it into {name.path(root).parent}"
    if (dataset := Path(place[1])) != Path(os.path.abspath(root)):  # noqa: PTH100
        return f"it is of the dataset {dataset}; give that as BIDS_DIR"
    if is_processed_further(name) and not is_desc_chosen:
        choice = json.dumps({"bold": {"desc": name.get("desc")}})
        return (
            "of images, only desc-preproc is read unasked; to read this one, give --bids-filter-file a file that "
            f"holds {choice}, and add --denoise-strategy none if it is denoised already"
        )
    return None


def why_not_called(path: Path, expected: Path) -> str:
    """Say how a file's name and place differ from those of a run's own."""
    name, wanted = Name.of(path), Name.of(expected)
    keys = [key for key in {**name.entities, **wanted.entities} if name.get(key) != wanted.get(key)]
    has = [f"{key}-{name.entities[key]}" if key in name.entities else f"no {key}-" for key in keys]
    if (name.suffix, name.extension) != (wanted.suffix, wanted.extension):
        has.append(f"the ending {name.suffix}{name.extension}")
    faults = [f"its name has {spelled_out(has)}"] if has else []
    faults += ["it lies in another folder"] * (path.parent != expected.parent)
    return " and ".join(faults) or "its name has a part that is no entity"
