"""Edges as a table, or in the Hypergraph Interchange Format."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from hcbids.bids import files
from hcbids.bids.names import Name, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.connectome import Connectome, Regions
from hcbids.errors import UsageError


class ExportedEdge(NamedTuple):
    """An edge's regions and its weight, with whatever else is known of it."""

    regions: Sequence[str]
    weight: float
    details: Mapping[str, Any]


def check_export(path: Path, threshold: float | None) -> None:
    """Refuse an output whose format is unknown, or that would replace one of hcbids' own files."""
    if path.suffix not in (".tsv", ".json", ".hif"):
        raise UsageError(f"Cannot tell the format of {path}. End its name in .tsv, or in .json or .hif for HIF.")
    if threshold is not None and not math.isfinite(threshold):
        raise UsageError(f"The threshold must be a finite number, not {threshold}.")
    if Name.of(path).suffix in ("relmat", "hyperedges") and sidecar_of(path).exists():
        raise UsageError(f"{path} is a connectome's own file. Export under another name.")
    if files.stored_sidecar(path):
        raise UsageError(f"{path} would replace a file of an hcbids output folder. Export under another name.")


def export_edges(connectome: Connectome, path: Path, count: int | None, threshold: float | None) -> int:
    """Write the strongest edges in the format that the path's extension names, and return their number."""
    check_export(path, threshold)
    top = connectome.top_edges(count, threshold=threshold)
    rows = list(zip(*(top[column].to_numpy() for column in top), strict=True))
    if path.suffix == ".tsv":
        files.write_bytes(path, tsv.table_bytes(list(top), rows))
    else:
        edges = [ExportedEdge(members, float(weight), {}) for *members, weight in rows]
        about = {
            "estimator": connectome.estimator,
            "order": connectome.order,
            "parameters": dict(connectome.parameters),
        }
        write_interchange(path, connectome._regions, edges, about)
    return len(rows)


def write_interchange(path: Path, regions: Regions, edges: Sequence[ExportedEdge], metadata: dict[str, Any]) -> None:
    """Write a hypergraph as HIF."""
    nodes = [
        {"node": name, "attrs": {"lobe": regions.lobes[place]} if regions.lobes else {}}
        for place, name in enumerate(regions.names)
    ]
    # xgi drops an edge's top-level weight, so it is among the attributes too.
    described = [
        {"edge": number, "weight": weight, "attrs": {"weight": weight, "regions": list(members), **details}}
        for number, (members, weight, details) in enumerate(edges)
    ]
    incidences = [
        {"edge": number, "node": name} for number, edge in enumerate(edges) for name in dict.fromkeys(edge.regions)
    ]
    content = {"metadata": metadata, "nodes": nodes, "edges": described, "incidences": incidences}
    files.write_json(path, {"network-type": "undirected", **content})
