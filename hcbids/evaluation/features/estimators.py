"""The estimators that an analysis compares."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hcbids.connectome.edges import Edges
from hcbids.errors import HcbidsError, UsageError, option
from hcbids.plugin import Estimator
from hcbids.plugin.settings import Method, grid_text


@dataclass(frozen=True)
class EstimatorGrid:
    """One estimator at one order, which is a row of the scores. Inner folds choose among several `methods`."""

    methods: Sequence[Method]
    title: str = ""

    @property
    def order(self) -> int:
        return self.methods[0].order

    @property
    def key(self) -> dict[str, Any]:
        """Return the columns that name it in every table."""
        parameters = grid_text([method.parameters for method in self.methods])
        return {"estimator": self.methods[0].name, "order": self.order, "parameters": parameters}

    @property
    def has_stage(self) -> bool:
        return self.methods[0].plugin.stage is not None

    @property
    def is_from_pairs(self) -> bool:
        return bool(self._plugin and self._plugin.from_pairs)

    @property
    def is_lagged(self) -> bool:
        """Say whether it is a function of correlations, some of which are between one volume and a later one."""
        return bool(self._plugin and self._plugin.from_pairs and "kept_volumes" in self._plugin.needs)

    @property
    def _plugin(self) -> Estimator | None:
        with suppress(HcbidsError):  # its plugin is gone, which the controls will report
            return self.methods[0].installed().plugin
        return None


def edges_of_method(method: Method, regions: int) -> Edges:
    """Return the edges that a method gives weights to."""
    return Edges(regions, method.order, method.plugin.repeats)


def with_plugin(method: Method) -> Method:
    """Look up the plugin of a method whose connectomes cannot be analysed without it."""
    try:
        return method.installed()
    except UsageError as error:
        raise UsageError(
            f"The connectomes of {method.full_name} cannot be analysed without their plugin. {error} Install it "
            f"again, or choose the others with {option('estimators')}."
        ) from None


def titled_methods(grids: Sequence[EstimatorGrid]) -> list[tuple[str, Method]]:
    """List the methods, each under its grid's title if it is alone there, and else under its full name."""
    return [
        (grid.title if len(grid.methods) == 1 else method.full_name, method)
        for grid in grids
        for method in grid.methods
    ]


def methods_in(grids: Sequence[EstimatorGrid]) -> list[Method]:
    """List the methods of all the grids."""
    return [method for grid in grids for method in grid.methods]


def grids_of(requests: Sequence[Sequence[Method]]) -> list[EstimatorGrid]:
    """Make a grid for each order of each request's methods, with a title just long enough to tell the grids apart."""
    grids: dict[tuple[str, ...], EstimatorGrid] = {}
    for methods in requests:
        for order in sorted({method.order for method in methods}):
            of_order = [method for method in methods if method.order == order]
            grids[tuple(method.full_name for method in of_order)] = EstimatorGrid(of_order)
    return [replace(grid, title=_title(grid, list(grids.values()))) for grid in grids.values()]


def _title(grid: EstimatorGrid, grids: Sequence[EstimatorGrid]) -> str:
    name = grid.methods[0].name
    orders = Counter(other.order for other in grids if other.methods[0].name == name)
    details = [f"order={grid.order}"] if len(orders) > 1 else []
    if orders[grid.order] > 1:
        details.append(grid.key["parameters"])
    return f"{name}:{','.join(details)}" if details else name
