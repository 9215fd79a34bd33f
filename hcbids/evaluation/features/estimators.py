"""The estimators that an analysis compares."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hcbids.connectome.edges import Edges
from hcbids.errors import HcbidsError, UsageError
from hcbids.plugin import Estimator
from hcbids.plugin.settings import Method, grid_text, request_text, resolve


@dataclass(frozen=True, eq=False)
class Variant:
    """One estimator with one set of parameters, as it was when its connectomes were made.

    Its plugin may be gone since. `uninstalled` is a plugin that was handed over in Python, and not found by its name.
    """

    name: str
    order: int
    parameters: dict[str, Any]
    signed: bool
    repeats: bool
    has_stage: bool
    package: str
    version: str
    diagonal: float = 0.0
    uninstalled: Estimator | None = None

    @classmethod
    def of(cls, method: Method) -> "Variant":
        plugin = method.plugin
        traits = (
            plugin.signed,
            plugin.repeats,
            plugin.stage is not None,
            method.package,
            method.version,
            plugin.diagonal,
        )
        return cls(method.name, method.order, method.parameters, *traits, None if method.is_installed else plugin)

    def __str__(self) -> str:
        return request_text(self.name, ({"order": self.order} if self.order > 2 else {}) | self.parameters)

    @property
    def sort_key(self) -> tuple[Any, ...]:
        values = [(value, 0) if isinstance(value, str) else ("", value) for value in self.parameters.values()]
        return self.order, self.name, values

    def edges(self, regions: int) -> Edges:
        return Edges(regions, self.order, self.repeats)

    def method(self) -> Method:
        """Look up its plugin, or raise an error if that is no longer installed."""
        return resolve("estimator", self.uninstalled or self.name, self.parameters, self.order)

    def needed_method(self) -> Method:
        """Look up its plugin, without which its connectomes cannot be analysed."""
        try:
            return self.method()
        except UsageError as error:
            raise UsageError(
                f"The connectomes of {self} cannot be analysed without their plugin. {error} Install it again, or "
                "choose the others with --estimator."
            ) from None


@dataclass(frozen=True)
class EstimatorRow:
    """A row of the scores. Where it has several variants, inner folds choose among them."""

    variants: Sequence[Variant]
    title: str = ""

    @property
    def order(self) -> int:
        return self.variants[0].order

    @property
    def key(self) -> dict[str, Any]:
        """Return the columns that name it in every table."""
        parameters = grid_text([variant.parameters for variant in self.variants])
        return {"estimator": self.variants[0].name, "order": self.order, "parameters": parameters}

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
            return self.variants[0].method().plugin
        return None


def variants_in(rows: Sequence[EstimatorRow]) -> list[Variant]:
    return [variant for row in rows for variant in row.variants]


def rows_of(requests: Sequence[Sequence[Variant]]) -> list[EstimatorRow]:
    """Make a row for each order of each request's variants, with a title just long enough to tell the rows apart."""
    rows: dict[tuple[str, ...], EstimatorRow] = {}
    for variants in requests:
        for order in sorted({variant.order for variant in variants}):
            of_order = [variant for variant in variants if variant.order == order]
            rows[tuple(map(str, of_order))] = EstimatorRow(of_order)
    return [replace(row, title=_title(row, list(rows.values()))) for row in rows.values()]


def _title(row: EstimatorRow, rows: Sequence[EstimatorRow]) -> str:
    name = row.variants[0].name
    orders = Counter(other.order for other in rows if other.variants[0].name == name)
    details = [f"order={row.order}"] if len(orders) > 1 else []
    if orders[row.order] > 1:
        details.append(row.key["parameters"])
    return f"{name}:{','.join(details)}" if details else name


def titled_variants(rows: Sequence[EstimatorRow]) -> list[tuple[str, Variant]]:
    """List the variants, each under its row's title if it is alone there, and else under its full name."""
    return [
        (row.title if len(row.variants) == 1 else str(variant), variant) for row in rows for variant in row.variants
    ]
