"""What a search may be asked for."""

from hcbids.connectome.budget import MAX_CORE_SECONDS, duration_text, lifting_clause
from hcbids.connectome.gaussian_family import FAMILY
from hcbids.errors import UsageError, suggestion
from hcbids.plugin.registry import name_key


def family_name(estimator: str) -> str:
    """Return the usual spelling of a Gaussian measure's name, and refuse any other estimator."""
    for name in FAMILY:
        if name_key(name) == name_key(str(estimator)):
            return name
    raise UsageError(f"Only Gaussian measures can be searched, not '{estimator}'. {suggestion(str(estimator), FAMILY)}")


def check_orders(name: str, orders: range, regions: int, volumes: int) -> None:
    """Refuse orders that the measure lacks with so many regions and volumes."""
    lowest, highest = 3 if FAMILY[name].dual < 0 else 2, min(regions, volumes - 1)
    if not lowest <= orders.start < orders.stop <= highest + 1:
        raise UsageError(
            f"{name} on {regions} usable regions and {volumes} volumes has the orders {lowest} to {highest}, not "
            f"{orders.start} to {orders.stop - 1}. Choose among those."
        )


def check_time(core_seconds: float, allow_large: bool) -> None:
    """Refuse a search that would pass the limit on time, unless that is lifted."""
    if core_seconds > MAX_CORE_SECONDS and not allow_large:
        raise UsageError(
            f"This search would take about {duration_text(core_seconds)}, and the limit is "
            f"{duration_text(MAX_CORE_SECONDS)}. Lower the orders; {lifting_clause()}."
        )
