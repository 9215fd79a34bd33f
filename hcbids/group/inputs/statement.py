"""Which edges the user has stated, as a list or by seeds, and the estimators that those need."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from hcbids.errors import HcbidsError, UsageError, option
from hcbids.evaluation.features.estimators import EstimatorGrid, grids_of, methods_in
from hcbids.group.inputs.edge_list import TRIPLE_ESTIMATOR, EdgeList, StatedEdge
from hcbids.plugin.registry import name_key
from hcbids.plugin.settings import Method, expand, parse_request


@dataclass(frozen=True)
class Statement:
    """A list of edges, or the names of seeds."""

    edge_list: EdgeList | None = None
    seeds: tuple[str, ...] = ()

    @classmethod
    def of(cls, edge_list: EdgeList | None, seeds: Sequence[str]) -> "Statement | None":
        """Return what the options state, or None if they state nothing."""
        if edge_list and seeds:
            raise UsageError(f"Give {option('test_edges')} or {option('seed_regions')}, and not both.")
        if edge_list and not edge_list.edges:
            lack = "no significant row, so there is nothing to confirm" if edge_list.is_of_findings else "no rows"
            remedy = (
                "To test its rows all the same, remove its column p_fwe" if edge_list.is_of_findings else "Add some"
            )
            raise HcbidsError(f"{edge_list.path} has {lack}. {remedy}.")
        return cls(edge_list, tuple(dict.fromkeys(seeds))) if edge_list or seeds else None

    @property
    def option(self) -> str:
        return option("test_edges" if self.edge_list else "seed_regions")

    @property
    def description(self) -> dict[str, Any]:
        """Return what tells its analysis from others."""
        return {"TestEdges": self.edge_list.digest} if self.edge_list else {"SeedRegions": list(self.seeds)}

    def estimators(
        self, grids_for: Callable[[Sequence[str]], list[EstimatorGrid]], are_chosen: bool
    ) -> list[EstimatorGrid]:
        """Return the estimators to analyse. `grids_for` finds those of some requests, or without any the usual ones.

        Where the usual ones `are_chosen` by the user, no other is added.
        """
        if not self.edge_list:
            grids = grids_for([])
            of_triples = [method for method in methods_in(grids) if method.order == 3]
            # Only a signed weight can say which way a third region changes the seeds' connection.
            lacks_sign = of_triples and not any(method.plugin.signed for method in of_triples)
            extra = grids_for([TRIPLE_ESTIMATOR]) if len(self.seeds) == 2 and lacks_sign and not are_chosen else []
            return grids + extra
        edges = list({(edge.estimator, len(edge.regions)): edge for edge in self.edge_list.edges}.values())
        methods = methods_in(grids_for([])) if are_chosen or not all(edge.estimator for edge in edges) else []
        for edge in edges:
            if edge.estimator and not are_chosen:
                with suppress(UsageError):  # its row will say why
                    methods += methods_in(grids_for([request_of(edge)]))
        used = [[method] for method in methods if any(is_for(edge, method) for edge in edges)]
        if not used:
            raise UsageError(
                f"No row of {self.edge_list.path} can be tested. {edges[0].where}: {why_no_method(edges[0])}"
            )
        return grids_of(used)


def request_of(edge: StatedEdge) -> str:
    """Write the request for a row's estimator, at the order of its number of regions."""
    if "order" in parse_request(edge.estimator)[1]:
        return edge.estimator
    return f"{edge.estimator}{',' if ':' in edge.estimator else ':'}order={len(edge.regions)}"


def is_for(edge: StatedEdge, method: Method) -> bool:
    """Say whether a row is to be tested with this method."""
    if method.order != len(edge.regions):
        return False
    with suppress(UsageError):
        name, wanted = parse_request(edge.estimator)
        has_settings = all(any(method.has(key, value) for value in values) for key, values in wanted.items())
        return not name or (name_key(name) == name_key(method.name) and has_settings)
    return False


def why_no_method(edge: StatedEdge) -> str:
    """Say why none of the analysed methods is for this row."""
    if not edge.estimator:
        example = "pearson" if len(edge.regions) == 2 else TRIPLE_ESTIMATOR if len(edge.regions) == 3 else "cumulant"
        return (
            f"No estimator of order {len(edge.regions)} was analysed. Name one in a column 'estimator', as {example}."
        )
    try:
        expand("estimator", request_of(edge))
    except UsageError as error:
        return str(error)
    return f"{edge.estimator} at order {len(edge.regions)} is not among those of {option('estimators')}."
