"""What the participant level has written: each participant's files, and the description of each atlas."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hcbids.bids import files
from hcbids.bids.dataset import CACHE, functional_files
from hcbids.bids.derivatives.connectomes import SUFFIXES, data_path
from hcbids.bids.names import Name, digest, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.connectome.series import RunFacts
from hcbids.errors import ExitCode, HcbidsError, counted, listing
from hcbids.runtime import cores

_OF_THE_SERIES = ("SeriesDigest", "MeanFramewiseDisplacement", "TaskRegression")
_LATEST_NODES: dict[str, Any] = {}
# What every release has written, and finding a participant's outputs relies on.
_KEYS = {
    "status": {"Status", "Reason", "Unusable"},
    "timeseries": {"SeriesDigest", "Nodes", "Sources", "NumberOfVolumes"},
    **{suffix: {"SeriesDigest", "Nodes", "Sources", "Estimator", "Order", "TopK"} for suffix in SUFFIXES},
}


@dataclass(frozen=True)
class Output:
    """Pair a written file with its sidecar's content."""

    path: Path
    sidecar: dict[str, Any]

    @property
    def name(self) -> Name:
        return Name.of(self.path)


@dataclass
class SubjectOutputs:
    """One participant's outputs.

    `connectomes` leaves out those of a series that has since changed; `statuses` are of runs that failed.
    `halves` are connectomes that lack their sidecar, and sidecars that lack their connectome.
    """

    series: list[Output] = field(default_factory=list)
    connectomes: list[Output] = field(default_factory=list)
    outdated: list[Output] = field(default_factory=list)
    statuses: list[Output] = field(default_factory=list)
    halves: list[Path] = field(default_factory=list)


def series_name(stem: Name) -> Name:
    """Name the file of a run's denoised series."""
    return stem.but("timeseries", ".tsv", stat="mean")


def series_digest(values: np.ndarray) -> str:
    """Hash a series by its values, so that copies of one scan are recognised."""
    return digest(np.nan_to_num(values + 0.0).tobytes())


def status_name(stem: Name) -> Name:
    """Name the file that says why a run failed or was excluded."""
    return stem.but("status", ".json")


def _with_shared_nodes(sidecar: dict[str, Any]) -> dict[str, Any]:
    """Use the earlier sidecar's lists of nodes where they are equal. A copy for each would take most of the memory."""
    for key, value in sidecar.items():
        if key.startswith("Node"):
            earlier = _LATEST_NODES.get(key)
            sidecar[key] = earlier if earlier == value else value
            _LATEST_NODES[key] = sidecar[key]
    return sidecar


def read_outputs(out_dir: Path, subject: str) -> SubjectOutputs:
    """Gather a participant's outputs from their sidecars, without those of unusable runs."""
    outputs = SubjectOutputs()
    connectomes = []
    paths = list(functional_files(out_dir, subject))
    names = {path.name for path in paths}
    for path in paths:
        suffix = path.stem.rpartition("_")[2]
        if suffix in SUFFIXES and path.suffix in (".tsv", ".npy") and f"{path.stem}.json" not in names:
            outputs.halves.append(path)
        # Another job may be replacing the file just now.
        if suffix not in _KEYS or path.suffix != ".json" or not path.exists():
            continue
        sidecar = _with_shared_nodes(files.read_sidecar(path))
        if lacking := _KEYS[suffix] - sidecar.keys():
            raise files.damaged(path, f"it lacks {listing(sorted(lacking))}")
        if suffix == "status":
            outputs.statuses.append(Output(path, sidecar))
        elif suffix == "timeseries" and path.with_suffix(".tsv").exists():
            outputs.series.append(Output(path.with_suffix(".tsv"), sidecar))
        elif suffix in SUFFIXES and data_path(path, sidecar).exists():
            connectomes.append(Output(data_path(path, sidecar), sidecar))
        elif suffix in SUFFIXES:
            outputs.halves.append(path)
    excluded = {status.name.stem for status in outputs.statuses if status.sidecar["Unusable"]}
    outputs.series = [item for item in outputs.series if item.name.but(stat=None).stem not in excluded]
    series = {item.path.name: item.sidecar for item in outputs.series}
    for item in connectomes:
        source = source_name(item)
        current = source not in series or _is_made_from(item.sidecar, series[source])
        if Name.of(source).but(stat=None).stem not in excluded:
            (outputs.connectomes if current else outputs.outdated).append(item)
    return outputs


def _is_made_from(connectome: dict[str, Any], series: dict[str, Any]) -> bool:
    """Say whether a connectome's sidecar tells of the series as it is now: its values, motion, events and regions."""
    nodes = [name for members in connectome.get("NodeMembers", [connectome]) for name in members["Nodes"]]
    is_part = connectome.get("Rois") or connectome.get("Networks")
    has_nodes = set(nodes) <= set(series["Nodes"]) if is_part else nodes == series["Nodes"]
    return has_nodes and all(connectome.get(key) == series.get(key) for key in _OF_THE_SERIES)


def require_whole(outputs: Sequence[Output]) -> None:
    """Check many files against their sidecars, and tell of all that differ in one message."""
    faults = cores.map_threads(lambda output: files.fault_of(output.path, output.sidecar), outputs)
    if found := [(output.path, fault) for output, fault in zip(outputs, faults, strict=True) if fault]:
        others = listing((path.name for path, _ in found[1:]), 3)
        more = f" So it is with {counted(len(found) - 1, 'more file')}: {others}." if found[1:] else ""
        raise HcbidsError(f"{files.damaged(*found[0])}{more}")


def read_series(series: Output) -> np.ndarray:
    """Read a written series as volumes x regions, and refuse one that its sidecar does not describe."""
    files.require_whole(series.path, series.sidecar)
    try:
        values = tsv.read_matrix(series.path, range(len(series.sidecar["Nodes"])))
    except ValueError as error:
        raise files.damaged(series.path, str(error)) from None
    if "FileChecksum" not in series.sidecar and series_digest(values) != series.sidecar["SeriesDigest"]:
        raise files.damaged(series.path, "its values are not those that its sidecar was written for")
    return values


def facts_of(series: Output) -> RunFacts:
    """Return the TR, kept volumes and region names that an estimator may ask for."""
    censored = series.sidecar["CensoredVolumes"]
    kept = np.delete(np.arange(series.sidecar["NumberOfVolumes"] + len(censored)), censored)
    return RunFacts(series.sidecar.get("RepetitionTime"), kept, tuple(series.sidecar["Nodes"]))


def source_of(connectome: Output) -> Output:
    """Find the series that a connectome was made from, and fail if it is gone."""
    path = connectome.path.with_name(source_name(connectome))
    if not (path.exists() and sidecar_of(path).exists()):
        raise HcbidsError(f"{path} or its sidecar is gone. Run the participant level again.", ExitCode.NO_INPUT)
    return Output(path, files.read_sidecar(path))


def source_name(connectome: Output) -> str:
    """Return the file name of the series that a connectome was made from."""
    recorded = connectome.sidecar["Sources"][0].rpartition("/")[2]
    # Of its own participant, so that a file that was copied in from another is seen not to fit.
    return f"{connectome.path.name.partition('_')[0]}_{recorded.partition('_')[2]}"


def describe_motion(displacement: np.ndarray | None) -> dict[str, Any]:
    """Return the sidecar fields on framewise displacement, or none if it is unknown."""
    if displacement is None or not np.isfinite(displacement).any():
        return {}
    steps = [None if np.isnan(step) else round(step, 4) for step in displacement.tolist()]
    return {"MeanFramewiseDisplacement": float(np.nanmean(displacement)), "FramewiseDisplacement": steps}


def _path(folder: Path, name: str) -> Path:
    return folder / f"atlas-{name}_description.json"


def read_records(out_dir: Path) -> dict[str, dict[str, Any]]:
    """Read the record of each atlas, by its name.

    0.1.0 kept its records, which have only a Digest, in the cache.
    """
    paths = [*sorted((out_dir / CACHE).glob("atlas-*.json")), *sorted(out_dir.glob("atlas-*_description.json"))]
    records: dict[str, dict[str, Any]] = {}
    for path in paths:
        records.setdefault(Name.of(path).entities["atlas"], {}).update(files.read_json(path))
    return records


def published_description(folders: Iterable[Path], label: str | None) -> dict[str, Any]:
    """Read the description that came with the atlas, from the first of these folders that has one."""
    for folder in folders if label else ():
        with suppress(HcbidsError):
            return files.read_json(_path(folder, str(label)))
    return {}


def write_record(out_dir: Path, name: str, description: dict[str, Any], identity: dict[str, str]) -> None:
    """Write an atlas's record, and keep what the user has added to it."""
    required = {"Name": name, "License": "Not stated; see the atlas's source"}
    files.write_json(_path(out_dir, name), required | description | published_description([out_dir], name) | identity)
