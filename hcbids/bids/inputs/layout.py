"""Queries by pybids, and the sidecars and tables that a file inherits from the folders above it.

pybids is given the names to index, and never a folder to walk. So it writes nothing, the folders above a dataset
cannot pass for entities, and other pipelines' spellings can be made the usual ones first.
"""

import functools
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hcbids.bids.files import read_json
from hcbids.bids.names import Name, in_usual_spelling, is_malformed

NUMBERED = ("run", "echo")
_NOWHERE = Path("/hcbids-index")
_MOST_LEVELS, _LEVELS_WITHOUT_DATASET = 5, 3


@functools.cache
def entity_names() -> dict[str, str]:
    """Return pybids' name for each key of a file name, such as 'subject' for 'sub'."""
    from bids.config import get_option

    names = {}
    for config in ("bids", "derivatives"):
        for entity in json.loads(Path(get_option("config_paths")[config]).read_text())["entities"]:
            if key := re.search(r"([a-z]+)-\(", entity["pattern"]):
                names[key[1]] = entity["name"]
    return names


def accepted(key: str, values: Iterable[str | None], wanted: Sequence[Any], regex_search: bool) -> set[str | None]:
    """Keep those values of an entity or a field that pybids' query for `wanted` finds. None stands for its absence."""
    stand_ins = {_NOWHERE / str(place): value for place, value in enumerate(set(values))}
    # pybids sees no run or echo in a label that is no number.
    tags = [{key: None if key in NUMBERED and not str(value).isdecimal() else value} for value in stand_ins.values()]
    with _layout(list(stand_ins), [key], tags) as layout:
        asked = {_indexed_as(key): list(wanted)}
        found = layout.get(return_type="filename", regex_search=regex_search, invalid_filters="allow", **asked)
    return {stand_ins[Path(path)] for path in found}


def applying_to(name: Name, folders: Sequence[Path], suffix: str, *extensions: str) -> list[Path]:
    """List the files of one kind that apply to a name by inheritance, the nearest and most specific first.

    `folders` go from the name's own folder upwards.
    """
    indexed = [_NOWHERE.joinpath(*["up"] * (len(folders) - height)) for height in range(len(folders))]
    real = {
        stand_in / f"{in_usual_spelling(Name.of(path)).but('file', f'.{place}')}": path
        for stand_in, folder in zip(indexed, folders, strict=True)
        for place, path in enumerate(_files_in(folder, suffix, extensions))
    }
    if not real:
        return []
    wanted = in_usual_spelling(name).but("file", ".wanted")
    keys = {key for path in real for key in Name.of(path).entities}
    # pybids compares only the entities that both names have, but one that the name lacks rules a file out.
    lacking = {_indexed_as(key): [None] for key in keys - wanted.entities.keys()}
    with _layout(list(real), [*keys, "suffix"]) as layout:
        found = layout.get_nearest(indexed[0] / str(wanted), all_=True, suffix="file", **lacking)
    return [real[Path(path)] for path in found]


def _indexed_as(key: str) -> str:
    """Name an entity in the index, so that none that a pipeline made up is taken for an argument of `get`."""
    return key if key in ("suffix", "extension") else f"key_{key}"


def _entity(key: str) -> dict[str, str]:
    patterns = {"suffix": r"[_/]([^_/.-]+)\.[^_/]+$", "extension": r"[_/][^_/.]+(\.[^_/]+)$"}
    value, dtype = (r"\d+(?=[_.])", "int") if key in NUMBERED else ("[^_/.]+", "str")
    pattern = patterns.get(key, rf"[_/]{re.escape(key)}-({value})(?=[^/]*$)")
    return {"name": _indexed_as(key), "pattern": pattern, "dtype": dtype}


@contextmanager
def _layout(paths: Sequence[Path], keys: Sequence[str], metadata: Sequence[Mapping[str, Any]] = ()) -> Iterator[Any]:
    """Index these paths by these keys, in memory."""
    from bids.layout import BIDSFile, BIDSLayout, Tag

    def index(layout: Any) -> None:
        entities = layout.config["hcbids"].entities
        for place, path in enumerate(paths):
            layout.session.add(file := BIDSFile(str(path)))
            for key in keys:
                entity = entities[_indexed_as(key)]
                value = metadata[place][key] if metadata else entity.match_file(file)
                if value is not None:
                    layout.session.add(Tag(file, entity, value, "int" if key in NUMBERED else "str"))
        layout.session.commit()

    config = {"name": "hcbids", "entities": list(map(_entity, keys))}
    layout = BIDSLayout(Path(__file__).parent, validate=False, config=[config], indexer=index)
    try:
        yield layout
    finally:
        layout.session.close()
        layout.connection_manager.engine.dispose()


def merged_sidecars(name: Name, folders: Sequence[Path]) -> dict[str, Any]:
    """Merge the JSON sidecars that apply to a name, with the nearest winning."""
    merged: dict[str, Any] = {}
    for path in reversed(applying_to(name, folders, name.suffix, ".json")):
        merged |= read_json(path)
    return merged


def folders_of(path: Path) -> list[Path]:
    """List the folders from a file's own up to its dataset's, or the nearest few if it is in no dataset."""
    folders = list(path.absolute().parents[:_MOST_LEVELS])
    tops = [height for height, folder in enumerate(folders) if os.path.lexists(folder / "dataset_description.json")]
    return folders[: tops[0] + 1 if tops else _LEVELS_WITHOUT_DATASET]


def _files_in(folder: Path, suffix: str, extensions: Sequence[str]) -> list[Path]:
    try:
        names = _listing(folder, suffix, folder.stat().st_mtime_ns)
    except OSError:
        return []
    return [folder / text for text, name in names if name.extension in extensions and not is_malformed(Path(text))]


# A dataset's top folder has an entry for each participant, and every run looks there.
@functools.lru_cache(maxsize=64)
def _listing(folder: Path, suffix: str, modified: int) -> list[tuple[str, Name]]:
    texts = sorted(text for text in os.listdir(folder) if f"{suffix}." in text and not text.startswith("."))  # noqa: PTH208
    return [(text, name) for text in texts if (name := Name.of(text)).suffix == suffix]
