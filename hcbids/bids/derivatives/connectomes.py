"""Connectome files and their sidecars."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from hcbids import __version__
from hcbids.bids import files
from hcbids.bids.names import Name, settings_label, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.connectome import Connectome, Regions
from hcbids.connectome.edges import Edges
from hcbids.connectome.strongest import keep_strongest
from hcbids.errors import UsageError
from hcbids.plugin.registry import name_key
from hcbids.plugin.settings import Method, resolve

SUFFIXES = ("relmat", "hyperedges")
# A memory map reads many pages around each value.
_MOST_SINGLE_READS = 2000


def connectome_name(stem: Name, method: Method, top_k: int | None) -> Name:
    """Name a connectome's file by its estimator, order and changed settings."""
    measure = name_key(method.name) + settings_label(method.changed)
    if method.order == 2:
        return stem.but("relmat", ".tsv", stat=measure)
    if top_k:
        return stem.but("hyperedges", ".tsv", stat=f"{measure}Top{top_k}", order=str(method.order))
    return stem.but("hyperedges", ".npy", stat=measure, order=str(method.order))


def data_path(sidecar_path: Path, sidecar: dict[str, Any]) -> Path:
    """Return the .tsv or .npy file that a connectome's sidecar describes."""
    return sidecar_path.with_suffix(".tsv" if sidecar["Order"] == 2 or sidecar["TopK"] else ".npy")


def describe_method(method: Method, top_k: int | None) -> dict[str, Any]:
    """Return the sidecar fields that say how a connectome was estimated."""
    plugin = method.plugin
    return {
        "Estimator": method.name,
        "Parameters": method.parameters,
        "Order": method.order,
        "Plugin": method.package,
        "PluginVersion": method.version,
        "RelationshipMeasure": plugin.description or method.name,
        "Citation": plugin.citation,
        "Directed": False,
        "Weighted": True,
        "ValidDiagonal": plugin.repeats,
        "RepeatedNodes": plugin.repeats,
        "Signed": plugin.signed,
        "Diagonal": plugin.diagonal,
        "FittedStage": plugin.stage is not None,
        "TopK": top_k if method.order > 2 else None,
        "Software": f"hcbids {__version__}",
    }


def method_of(sidecar: dict[str, Any]) -> Method:
    """Look up a sidecar's estimator. This needs the plugin to be installed, which reading its files does not."""
    return resolve("estimator", sidecar["Estimator"], sidecar["Parameters"], sidecar["Order"])


def describe_regions(regions: Regions) -> dict[str, Any]:
    """Return what a sidecar says of the regions."""
    described = {"Nodes": regions.names, "NodeLobes": regions.lobes, "NodeCoordinates": regions.centroids}
    later = {"NodeNetworks": regions.networks, "NodeMembers": list(map(describe_regions, regions.members or ()))}
    return described | {key: value for key, value in later.items() if value}


def regions_of(sidecar: dict[str, Any]) -> Regions:
    """Rebuild the regions from a sidecar."""
    lobes, centroids = sidecar["NodeLobes"], sidecar["NodeCoordinates"]
    return Regions(
        tuple(sidecar["Nodes"]),
        lobes and tuple(lobes),
        centroids and tuple(item and tuple(item) for item in centroids),
        tuple(sidecar.get("NodeNetworks", ())) or None,
        tuple(map(regions_of, sidecar.get("NodeMembers", ()))) or None,
    )


def edges_of(sidecar: dict[str, Any]) -> Edges:
    return Edges(len(sidecar["Nodes"]), sidecar["Order"], sidecar["RepeatedNodes"])


def write_weights(file: IO[bytes], sidecar: dict[str, Any], blocks: Iterable[np.ndarray]) -> None:
    """Write a connectome's weights.

    Above order 2, no more than a block is ever in memory.
    """
    edges, nodes = edges_of(sidecar), sidecar["Nodes"]
    if edges.order == 2:
        matrix = edges.square(np.concatenate([block.copy() for block in blocks]), sidecar["Diagonal"])
        missing = [nodes.index(name) for name in sidecar["MissingNodes"]]
        matrix[missing, missing] = np.nan
        file.write(tsv.matrix_bytes(["Node", *nodes], matrix, nodes))
    elif sidecar["TopK"]:
        indices, weights = keep_strongest(blocks, sidecar["TopK"], sidecar["Signed"])
        header = ["edge", "weight", *(f"region_{place + 1}" for place in range(edges.order))]
        rows = zip(indices, weights, *np.array(nodes, dtype=object)[edges.at(indices)].T, strict=True)
        file.write(tsv.table_bytes(header, rows))
    else:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f4", "fortran_order": False, "shape": (edges.count,)})
        for block in blocks:
            file.write(np.ascontiguousarray(block, dtype="<f4").data)


def read_weights(path: Path, sidecar: dict[str, Any]) -> tuple[np.ndarray, np.ndarray | None]:
    """Read the weights, memory-mapped where they are many, and their indices if only the strongest were kept."""
    files.require_content(path)
    edges = edges_of(sidecar)
    try:
        if path.suffix == ".npy":
            weights = np.load(path, mmap_mode="r", allow_pickle=False)
            if weights.shape != (edges.count,) or weights.dtype != np.float32:
                raise ValueError(f"it holds {weights.dtype} of shape {weights.shape}, not {edges.count} float32 values")
            return weights, None
        if sidecar["TopK"]:
            rows = [line.split("\t", 2) for line in path.read_text(encoding="utf-8").split("\n")[1:-1]]
            return np.array([row[1] for row in rows], np.float32), np.array([row[0] for row in rows], np.int64)
        matrix = tsv.read_matrix(path, range(1, edges.regions + 1))
        if len(matrix) != edges.regions:
            raise ValueError(f"it has {len(matrix)} rows for {edges.regions} regions")
        return edges.flat(matrix).astype(np.float32), None
    except (ValueError, EOFError, IndexError) as error:
        raise files.damaged(path, str(error)) from None


class DiskWeights:
    """The weights in a file, read slice by slice. A memory map would stay resident and hold the file open.

    `identity` stands for their values in a fingerprint.
    """

    dtype = np.dtype("<f4")

    def __init__(self, path: Path, offset: int, identity: object = None) -> None:
        self._path = path
        self._offset = offset
        self.identity = identity

    def __getitem__(self, part: slice) -> np.ndarray:
        # Not np.fromfile, whose set-up takes longer than reading a slice.
        descriptor = os.open(self._path, os.O_RDONLY)
        try:
            return np.frombuffer(
                os.pread(descriptor, 4 * (part.stop - part.start), self._offset + 4 * part.start), "<f4"
            )
        finally:
            os.close(descriptor)

    def take(self, places: np.ndarray) -> np.ndarray:
        """Read the weights at these indices."""
        if places.size > _MOST_SINGLE_READS:
            return np.array(np.memmap(self._path, "<f4", "r", self._offset)[places])
        with self._path.open("rb", buffering=0) as file:
            values = [os.pread(file.fileno(), 4, self._offset + 4 * place) for place in places.tolist()]
        return np.frombuffer(b"".join(values), "<f4")


def open_weights(path: Path, sidecar: dict[str, Any]) -> np.ndarray | DiskWeights:
    """Read the weights of a table, or open those of an .npy file to be read in slices. The caller has checked it."""
    weights, _ = read_weights(path, sidecar)
    if not isinstance(weights, np.memmap):
        return weights
    content = sidecar.get("FileChecksum") or files.checksum(path)
    return DiskWeights(path, weights.offset, [sidecar["Fingerprint"], content])


def load(path: str | os.PathLike[str]) -> Connectome:
    """Open a connectome that hcbids wrote.

    Parameters
    ----------
    path : str or path
        A `relmat` or `hyperedges` file. Its JSON sidecar must lie beside it.

    Returns
    -------
    Connectome

    Examples
    --------
    >>> import hcbids
    >>> hcbids.load(PATH).nodes
    ['r1', 'r2', 'r3', 'r4']
    """
    path = Path(path)
    files.require_content(path)
    sidecar = files.read_sidecar(path)
    if "Estimator" not in sidecar or "Signed" not in sidecar:
        raise UsageError(f"{path} is no connectome. Give a *_relmat.tsv or *_hyperedges.npy file.")
    try:
        files.require_whole(data_path(path, sidecar), sidecar)
        weights, indices = read_weights(data_path(path, sidecar), sidecar)
        return connectome_from(sidecar, weights, indices)
    except (KeyError, TypeError) as error:
        raise files.damaged(sidecar_of(path), repr(error)) from None


def connectome_from(sidecar: dict[str, Any], weights: np.ndarray, indices: np.ndarray | None = None) -> Connectome:
    traits = (sidecar["RepeatedNodes"], sidecar["Signed"], sidecar["Diagonal"])
    return Connectome(
        weights, sidecar["Order"], sidecar["Estimator"], regions_of(sidecar), sidecar["Parameters"], indices, *traits
    )
