"""Applies the part of a filter that is about raw scans.

fMRIPrep asks its filter of the raw dataset. Its outputs lack the echo, and most fields of the raw sidecars. So a run
passes if a raw scan that it was made from does.
"""

import functools
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hcbids.bids.dataset import input_kind, is_raw
from hcbids.bids.files import read_json
from hcbids.bids.inputs.filter_file import Filter
from hcbids.bids.inputs.layout import merged_sidecars
from hcbids.bids.inputs.passed_over import Reasons
from hcbids.bids.inputs.runs import Run, with_sources
from hcbids.bids.names import SCAN, Name, sidecar_of
from hcbids.errors import HcbidsError, counted, warn

Facts = dict[str, Any]


def raw_keys(rules: Filter) -> list[str]:
    """List the keys of a filter that a derivative's name may not answer."""
    return [key for key in rules.values if key in ("echo", "part", *rules.fields)]


def left_by_raw_scans(runs: Sequence[Run], rules: Filter, bids_dir: Path | None) -> Reasons:
    """Say why each run fails the filter's `raw_keys`, if it does, and warn where that cannot be known."""
    rules = rules.only(raw_keys(rules))
    if not (rules.values and runs):
        return {}
    datasets = [*with_sources(runs[0].root), *(with_sources(bids_dir) if bids_dir else [])]
    finder = _Finder(list(dict.fromkeys(datasets)), rules.fields)
    scans = {run.path: finder.facts(run, rules) for run in runs}
    for key in [key for key in rules.values if key != "part"]:
        unknown = [path for path, facts in scans.items() if key not in facts[0]]
        # A field that other runs state is no longer a thing that this pipeline drops.
        is_absent = key != "echo" and len(unknown) < len(scans)
        if unknown:
            warn(
                f"{rules.path} filters on {key}, which cannot be known for {counted(len(unknown), 'file')}, such as "
                f"{unknown[0].name}, since the raw scans were not found. "
                f"{'It counts as absent' if is_absent else 'That key leaves none of them out'}. To apply it, name the "
                f'raw folder in {runs[0].root / "dataset_description.json"}, as "DatasetLinks": {{"raw": "FOLDER"}}.'
            )
        for path in unknown if is_absent else ():
            scans[path] = [facts | {key: None} for facts in scans[path]]
    verdicts = iter(rules.why_not([facts for its_scans in scans.values() for facts in its_scans]))
    reasons = {path: [next(verdicts) for _ in its_scans] for path, its_scans in scans.items()}
    return {path: found[0] for path, found in reasons.items() if all(found)}


def scan_of(name: Name) -> set[tuple[str, str]]:
    """Return the entities that tell one scan from another. Older fMRIPrep writes run-01 as run-1."""
    return {(key, value.lstrip("0") if key == "run" else value) for key, value in name.only(SCAN).entities.items()}


class _Finder:
    """Finds what is known of the raw scans behind runs, and reads each folder and sidecar once."""

    def __init__(self, datasets: list[Path], fields: list[str]) -> None:
        self._datasets = datasets
        self._fields = fields
        self._names_in = functools.cache(_names_in)
        self._sidecar = functools.cache(_raw_sidecar)

    def facts(self, run: Run, rules: Filter) -> list[Facts]:
        """Give the echo, part and fields of each scan that a run came from. What is unknown has no key."""
        name = run.name
        neighbours = self._names_in(run.path.parent)
        copies = {path: other for path, other in neighbours.items() if scan_of(other) == scan_of(name)}
        copies = {path: other for path, other in copies.items() if input_kind(other)}
        own: Facts = {"part": name.get("part")}
        # Where echoes are offered beside their combination, the filter chooses among them by name.
        twins = [other for other in copies.values() if other.get("echo") and other.without(["echo"]) == name]
        if name.get("echo") or (twins and (name.get("space") or name.suffix != "bold")):
            own["echo"] = name.get("echo")
        stated = _stated_echoes([run.path, *copies]) if "echo" in rules.values and "echo" not in own else []
        echoes = [own["echo"]] if own.get("echo") else stated
        raw = [(path, scan) for path, scan in self._raw(name) if not echoes or scan.get("echo") in echoes]
        if raw:
            kept = {key: value for key, value in own.items() if value or key == "echo"}
            return [self._of_raw(run, path, scan) | kept for path, scan in raw]
        own |= self._own_fields(run, list(copies))
        echoes = echoes or [other.get("echo") for other in copies.values() if other.get("echo")]
        return [own] if "echo" in own else [own | {"echo": echo} for echo in echoes] or [own]

    def _raw(self, name: Name) -> list[tuple[Path, Name]]:
        """List the run's raw scans, or else those that it may have been joined from."""
        for dataset in self._datasets:
            found = self._names_in(name.path(dataset).parent).items()
            raw = [(path, scan) for path, scan in found if is_raw(scan) and scan.get("part") in (None, "mag")]
            same = [(path, scan) for path, scan in raw if scan_of(scan) == scan_of(name)]
            if fitting := same or [(path, scan) for path, scan in raw if scan_of(scan) > scan_of(name)]:
                return fitting
        return []

    def _of_raw(self, run: Run, path: Path, scan: Name) -> Facts:
        metadata = self._sidecar(path) if self._fields else {}
        fields = {key: metadata[key] if key in metadata else run.metadata.get(key) for key in self._fields}
        return fields | {"echo": scan.get("echo"), "part": scan.get("part")}

    def _own_fields(self, run: Run, copies: list[Path]) -> Facts:
        if not self._fields:
            return {}
        metadata = run.metadata
        if run.name.extension == ".dtseries.nii":  # its sidecar may describe only the mesh
            volumes = [path for path in copies if input_kind(Name.of(path)) == "volume"]
            metadata = (Run(volumes[0], run.root).metadata if volumes else {}) | metadata
        return {key: metadata[key] for key in self._fields if key in metadata}


def _names_in(folder: Path) -> dict[Path, Name]:
    return {path: Name.of(path) for path in sorted(folder.glob("sub-*"))}


def _raw_sidecar(path: Path) -> Facts:
    name = Name.of(path)
    return merged_sidecars(name, path.parents[: len(name.path(Path()).parents)])


def _stated_echoes(paths: list[Path]) -> list[str | None]:
    """List the echoes of the raw scans that a sidecar names as its sources."""
    for path in paths:
        with suppress(HcbidsError):  # its own job reports a faulty one
            sources = read_json(sidecar_of(path)).get("Sources")
            names = [Name.of(str(source)) for source in sources] if isinstance(sources, list) else []
            if echoes := [name.get("echo") for name in names if is_raw(name)]:
                return echoes
    return []
