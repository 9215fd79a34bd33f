"""The strongest edges of a connectome, as a table or in the Hypergraph Interchange Format."""

import math
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.names import Name, sidecar_of
from hcbids.bids.tables import tsv
from hcbids.connectome import Connectome
from hcbids.errors import UsageError


def export_edges(connectome: Connectome, path: Path, count: int | None, threshold: float | None) -> int:
    """Write the strongest edges in the format that the path's extension names, and return their number."""
    if path.suffix not in (".tsv", ".json", ".hif"):
        raise UsageError(f"Cannot tell the format of {path}. End its name in .tsv, or in .json or .hif for HIF.")
    if threshold is not None and not math.isfinite(threshold):
        raise UsageError(f"The threshold must be a finite number, not {threshold}.")
    if Name.of(path).suffix in ("relmat", "hyperedges") and sidecar_of(path).exists():
        raise UsageError(f"{path} is a connectome's own file. Export under another name.")
    if files.stored_sidecar(path):
        raise UsageError(f"{path} would replace a file of an hcbids output folder. Export under another name.")
    top = connectome.top_edges(count, threshold=threshold)
    rows = list(zip(*(top[column].to_numpy() for column in top), strict=True))
    if path.suffix == ".tsv":
        files.write_bytes(path, tsv.table_bytes(list(top), rows))
    else:
        files.write_json(path, _interchange(connectome, rows))
    return len(rows)


def _interchange(connectome: Connectome, rows: list[tuple]) -> dict[str, Any]:
    regions = connectome._regions
    nodes = [
        {"node": name, "attrs": {"lobe": regions.lobes[place]} if regions.lobes else {}}
        for place, name in enumerate(regions.names)
    ]
    # xgi drops an edge's top-level weight, so it is among the attributes too.
    edges = [
        {"edge": edge, "weight": float(weight), "attrs": {"weight": float(weight), "regions": members}}
        for edge, (*members, weight) in enumerate(rows)
    ]
    incidences = [{"edge": edge, "node": name} for edge, row in enumerate(rows) for name in dict.fromkeys(row[:-1])]
    metadata = {"estimator": connectome.estimator, "order": connectome.order, "parameters": dict(connectome.parameters)}
    return {
        "network-type": "undirected",
        "metadata": metadata,
        "nodes": nodes,
        "edges": edges,
        "incidences": incidences,
    }
