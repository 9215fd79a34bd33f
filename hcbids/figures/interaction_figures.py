"""One interaction: where it lies, each observation's weight, and how one region changes the others' correlation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator

from hcbids.connectome import Regions
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import finite_mean
from hcbids.figures.brain_figures import draw_triple_from_above, mark_members
from hcbids.figures.drawing import (
    COLUMN,
    DASHED,
    LARGE,
    NEUTRAL,
    PAGE,
    SMALL,
    Lobes,
    colour,
    literal,
    tick_labels,
    tidy,
    without_shared_start,
    wrapped,
)
from hcbids.figures.place_figures import draw_by_target, room_for


@dataclass(frozen=True)
class TripleData:
    """What is drawn of one triple. `views` has each observation's weight, and then its three correlations."""

    members: np.ndarray
    title: str
    study: Study
    views: np.ndarray


def interaction_figure(
    triple: TripleData, regions: Regions, classes: Sequence[str], target: str, prefix: str = ""
) -> Figure:
    """Draw the three panels. The `prefix` says what was done to the values, as in "change in "."""
    figure = Figure(figsize=(PAGE, 2.7 + room_for(classes)), layout="constrained")
    where, weights, correlations = figure.subplots(1, 3, width_ratios=[1.05, 1, 1.15])
    figure.suptitle(wrapped(triple.title, 100, 3), fontsize=LARGE)
    if regions.centroids and all(regions.centroids[region] for region in triple.members):
        draw_triple_from_above(where, regions, triple.members)
    else:
        _draw_on_ring(where, regions, triple.members)
    draw_by_target(weights, triple.views[:, 0], triple.study, classes, target)
    weights.set_ylabel(f"{prefix}partial cumulant", fontsize=SMALL)
    weights.axhline(0, color=NEUTRAL, linewidth=0.6, linestyle=":", zorder=0)
    _draw_correlations(correlations, triple, classes)
    correlations.set_ylabel(f"{prefix}correlation of regions 1 and 2", fontsize=SMALL)
    correlations.set_xlabel("volumes in which region 3 is", fontsize=SMALL)
    return figure


def correlations_figure(triple: TripleData, regions: Regions, classes: Sequence[str], prefix: str = "") -> Figure:
    """Draw the last panel alone."""
    figure = Figure(figsize=(COLUMN, 1.9 if len(classes) < 5 else 2.3), layout="constrained")
    names = without_shared_start(regions.names)
    first, second = (literal(names[region], 24) for region in triple.members[:2])
    _draw_correlations(axes := figure.add_subplot(), triple, classes)
    axes.set_ylabel(f"{prefix}correlation of\n{first}\nand {second}", fontsize=SMALL)
    axes.set_xlabel(wrapped(f"volumes in which {names[triple.members[2]]} is", 32, 3), fontsize=SMALL)
    return figure


def strongest_triples(sizes: np.ndarray, detectable: float, symbol: str) -> Figure:
    """Draw the largest effects that were seen, beside the size that would have been found."""
    figure = Figure(figsize=(COLUMN, 1.7), layout="constrained")
    axes = tidy(figure.add_subplot())
    axes.scatter(np.arange(1, sizes.size + 1), np.sort(np.abs(sizes))[::-1], s=5, color="black")
    axes.axhline(detectable, **DASHED)
    axes.set_ylim(0, 1.1 * max(detectable, np.abs(sizes).max(initial=0)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    axes.set_xlabel("the strongest triples, by rank", fontsize=SMALL)
    axes.set_ylabel(f"size of {symbol}", fontsize=SMALL)
    return figure


def _draw_correlations(axes: Axes, triple: TripleData, classes: Sequence[str]) -> None:
    groups = triple.study.goal.groups(triple.study.target)
    for place, label in enumerate(tick_labels(classes, 6)):
        values = triple.views[groups == place, 1:]
        means = finite_mean(values)
        errors = np.sqrt(finite_mean(np.square(values - means)) / np.maximum(1, np.isfinite(values).sum(axis=0) - 1))
        x = np.arange(3) + 0.06 * (place - (len(classes) - 1) / 2)
        # The space keeps matplotlib from hiding a name that starts with an underscore.
        axes.errorbar(x, means, errors, color=colour(place), marker="o", markersize=3, label=f" {label}")
    tidy(axes).set_xticks(range(3), ["low", "middling", "high"])
    axes.set_xlim(-0.4, 2.4)
    if len(classes) > 1:
        axes.legend(
            loc="center left",
            bbox_to_anchor=(0.95, 0.5),
            fontsize=SMALL,
            frameon=False,
            handletextpad=0,
            handlelength=1.2,
        )


def _draw_on_ring(axes: Axes, regions: Regions, members: np.ndarray) -> None:
    lobes = Lobes(regions)
    points, every = lobes.ring_points(), np.arange(lobes.order.size)
    axes.scatter(
        points[:, 0], points[:, 1], s=min(10, 400 / every.size), c=lobes.colours(every), alpha=0.6, linewidths=0
    )
    axes.add_patch(Polygon(points[members], facecolor=NEUTRAL, edgecolor="black", alpha=0.25))
    mark_members(axes, regions, members, points[members])
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal")
    axes.set_axis_off()
