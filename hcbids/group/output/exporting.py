"""An analysis's significant edges or triples, for tools that draw or measure hypergraphs."""

import math
from pathlib import Path
from typing import Any

from hcbids.bids import files
from hcbids.bids.derivatives.connectomes import SUFFIXES
from hcbids.bids.derivatives.export import ExportedEdge, check_export, write_interchange
from hcbids.bids.names import Name
from hcbids.bids.tables import tsv
from hcbids.connectome import Regions
from hcbids.errors import UsageError
from hcbids.group.inputs.edge_list import StatedEdge, read_edge_list

_CONTRAST = ("LabelColumn", "Classes", "OutcomeColumn", "ChangeBetween", "Covariates", "SiteColumn", "Software")


def is_connectome(path: Path) -> bool:
    """Say whether a file is to be exported as a connectome, and not as a table of findings."""
    is_named_so = Name.of(path).suffix in SUFFIXES
    return is_named_so or path.suffix in (".npy", ".json") or "Signed" in files.stored_sidecar(path)


def export_findings(table: Path, path: Path, count: int | None, threshold: float | None) -> int:
    """Write the significant rows with t as their weight, the strongest first, and return their number."""
    check_export(path, threshold)
    found = read_edge_list(table)
    if not found.is_of_findings or any(math.isnan(edge.t) for edge in found.edges):
        raise UsageError(f"{table} has no tests. Give a connectome, or an analysis's edges.tsv or interactions.tsv.")
    strong = sorted((edge for edge in found.edges if abs(edge.t) >= (threshold or 0)), key=lambda edge: -abs(edge.t))
    edges = [ExportedEdge(edge.regions, float(edge.t), _details(edge)) for edge in strong[:count]]
    if path.suffix == ".tsv":
        columns = [f"region_{place + 1}" for place in range(max([2, *(len(edge.regions) for edge in edges)]))]
        records = [
            dict(zip(columns, edge.regions, strict=False)) | {"weight": edge.weight, **edge.details} for edge in edges
        ]
        header = dict.fromkeys([*columns, "weight", *(key for record in records for key in record)])
        files.write_bytes(path, tsv.records_bytes(list(header), records))
    else:
        names = dict.fromkeys(name for edge in edges for name in edge.regions)
        about = {key: found.sidecar[key] for key in _CONTRAST if found.sidecar.get(key)}
        write_interchange(path, Regions(tuple(names)), edges, {"source": table.name, "weight": "t", **about})
    return len(edges)


def _details(edge: StatedEdge) -> dict[str, Any]:
    numbers = {"t": edge.t, "effect_size": edge.effect_size, "p_fwe": edge.p_fwe}
    texts = {"estimator": edge.estimator, "slope": edge.slope, "status": edge.status}
    known = {key: float(value) for key, value in numbers.items() if math.isfinite(value)}
    return {key: text for key, text in texts.items() if text} | known
