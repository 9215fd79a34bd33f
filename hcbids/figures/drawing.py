"""What all figures share. They never touch pyplot, and leave global settings as they were."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from PIL import Image

from hcbids.connectome import Connectome, Regions
from hcbids.plugin.settings import request_text

DPI = 150
# A journal's column and its page, in inches; and sizes of type in points, for figures that are printed at those widths.
COLUMN, PAGE = 3.5, 7.0
TINY, SMALL, LARGE = 6, 7, 8
POSITIVE, NEGATIVE, NEUTRAL, MISSING = "#b2182b", "#2166ac", "#555555", "#999999"
DASHED: dict[str, Any] = {"color": NEUTRAL, "linestyle": "--", "linewidth": 0.9}
# Okabe and Ito's colours, which stay apart under colour blindness, then matplotlib's.
PALETTE = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#7f7f00",
    *colormaps["tab20b"](range(0, 20)),
)
_REAL_FONTS: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "hcbids"}
_MOST_LOBES = 20
_MOST_NAMED_TICKS = 20
_LEGEND_LETTER, _LEGEND_ROW, _LEGEND_LIMIT = 0.056, 0.15, 40


def literal(text: object, limit: int = 60) -> str:
    """Shorten users' text, and keep it from being read as mathematics."""
    text = str(text)
    if len(text) > limit:
        text = f"{text[: limit // 2 - 1]}…{text[-(limit // 2) :]}"
    return text.replace("$", r"\$")


def wrapped(text: object, width: int, lines: int = 2) -> str:
    """Break users' text into a few lines, and shorten it if it needs more."""
    limit = width * lines
    while len(broken := textwrap.wrap(literal(text, limit).replace("\\$", "$"), width)) > lines:
        limit -= 2
    return "\n".join(broken).replace("$", r"\$")


def tick_labels(names: Sequence[str], most_wrapped: int = 8) -> list[str]:
    """Give each name two lines if they are few enough for that, and else shorten it to one."""
    return [wrapped(name, 17, 2 if len(names) <= most_wrapped else 1) for name in names]


def without_shared_start(names: Sequence[str]) -> list[str]:
    """Drop the words that all of some long names start with, such as 17Networks_."""
    words, shared = [name.split("_") for name in names], 0
    while max(map(len, names)) > 14 and all(
        len(name) > shared + 1 and name[shared] == words[0][shared] for name in words
    ):
        shared += 1
    return ["_".join(name[shared:]) for name in words]


def spread_out(positions: np.ndarray, gap: float, low: float, high: float) -> np.ndarray:
    """Move rising positions apart until each is a gap from the next, within limits."""
    steps = gap * np.arange(positions.size)
    pushed_up = np.maximum.accumulate(positions - steps)
    pushed_down = np.minimum.accumulate((positions - steps)[::-1])[::-1]
    return ((pushed_up + pushed_down) / 2).clip(low, high - steps[-1]) + steps


def colour(place: int) -> Any:
    """Pick from the palette, which repeats."""
    return PALETTE[place % len(PALETTE)]


def title_of(connectome: Connectome) -> str:
    """Name a connectome by its estimator and settings, as in "tc: order=3, eps=1"."""
    order = {"order": connectome.order} if connectome.order > 2 else {}
    return request_text(connectome.estimator, order | dict(connectome.parameters)).replace(":", ": ").replace(",", ", ")


def shape_for(count: int, most_columns: int) -> tuple[int, int]:
    """Choose rows and columns, as even as can be: with up to three columns, four panels are 2 x 2."""
    rows = -(-count // most_columns)
    return rows, -(-count // rows)


def column_of(place: int, count: int, columns: int) -> float:
    """Return a panel's column, so that a short last row is centred."""
    is_last = place // columns == (count - 1) // columns
    return place % columns + is_last * (-count % columns) / 2


def grid(count: int, columns: int, width: float, height: float, footer: float = 0.0) -> tuple[Figure, list[Any]]:
    """Make a figure, and for each panel a function from inches within the panel to a rectangle of the figure.

    Placing by hand takes half the time of matplotlib's layout engines.
    """
    rows, columns = shape_for(count, columns)
    full_width, full_height = columns * width, rows * height + footer

    def placer(place: int) -> Any:
        left, bottom = column_of(place, count, columns) * width, full_height - (place // columns + 1) * height
        return lambda x, y, w, h: ((left + x) / full_width, (bottom + y) / full_height, w / full_width, h / full_height)

    return Figure(figsize=(full_width, full_height)), [placer(place) for place in range(count)]


def figure_of(axes: Axes) -> Figure:
    """Return the whole figure that holds these axes, even if they lie in a subfigure."""
    figure = axes.get_figure(root=True)
    assert figure
    return figure


def tidy(axes: Axes) -> Axes:
    """Hide the top and right spines, shrink the tick labels, and return the axes."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelsize=SMALL)
    return axes


class Lobes:
    """The regions grouped by lobe, in the order in which the lobes first appear."""

    def __init__(self, regions: Regions) -> None:
        self.regions = regions
        names = list(dict.fromkeys(regions.lobes or ()))
        self.names = names if len(names) <= _MOST_LOBES else []
        self.numbers = np.zeros(len(regions.names), int)
        if self.names and regions.lobes:
            self.numbers = np.array([names.index(lobe) for lobe in regions.lobes])
        self.order = np.argsort(self.numbers, kind="stable")
        dealt = regions.colour_order or names
        self.shades = [colour(dealt.index(name)) for name in names]

    def colours(self, places: Sequence[int] | np.ndarray) -> list[Any]:
        """Give each of these regions its lobe's colour."""
        if self.regions.members:  # each is a lobe of its own, even where they are too many to be named
            return [self.shades[place] for place in places]
        return [self.shades[self.numbers[place]] if self.names else colour(0) for place in places]

    def ring_points(self) -> np.ndarray:
        """Place every region on a ring of radius 1, clockwise from the top."""
        angles = 2 * np.pi * (np.argsort(self.order) + 0.5) / self.order.size
        return np.c_[np.sin(angles), np.cos(angles)]

    def ticks(self) -> tuple[np.ndarray, list[str]] | None:
        """Return ticks for an axis on which the ordered regions lie at 1, 2, 3 ..., or None where numbers must do."""
        if self.names:
            sizes = np.bincount(self.numbers)
            labels = tick_labels(self.names)
            gap = self.order.size / (_MOST_NAMED_TICKS / 2.4 if "\n" in "".join(labels) else _MOST_NAMED_TICKS)
            middles = spread_out(np.cumsum(sizes) - sizes / 2, gap, gap / 2, self.order.size - gap / 2)
            return middles + 0.5, labels
        if self.order.size <= _MOST_NAMED_TICKS:
            return np.arange(1, self.order.size + 1), tick_labels(without_shared_start(self.regions.names))
        return None

    def legend_height(self, width: float, shown: np.ndarray | slice = slice(None)) -> float:
        """Return the inches that the legend of the shown regions' lobes needs in a figure so wide."""
        rows = -(-np.unique(self.numbers[shown]).size // self._legend_columns(width))
        return 0.12 + _LEGEND_ROW * rows if self.names else 0.0

    def _legend_columns(self, width: float) -> int:
        longest = min(_LEGEND_LIMIT, max(map(len, self.names), default=0))
        return max(1, int(width / (0.3 + _LEGEND_LETTER * longest)))

    def add_legend(self, figure: Figure, shown: np.ndarray | slice = slice(None)) -> None:
        """Name the shown regions' lobes at the foot of the figure, if there are lobes."""
        if self.names:
            numbers = np.unique(self.numbers[shown]).tolist()
            handles = [
                Line2D([], [], marker="s", markersize=5, linestyle="", color=self.shades[number]) for number in numbers
            ]
            # The space keeps matplotlib from hiding a name that starts with an underscore.
            labels = [f" {literal(self.names[number], _LEGEND_LIMIT)}" for number in numbers]
            options: dict[str, Any] = {"fontsize": SMALL, "frameon": False, "handletextpad": 0, "columnspacing": 0.8}
            columns = self._legend_columns(figure.get_figwidth())
            figure.legend(handles, labels, loc="lower center", ncols=columns, handlelength=1.2, **options)


def rendered(figure: Figure, file_format: str = "png") -> bytes:
    """Render a figure without dates, so that the same figure gives the same file."""
    buffer = io.BytesIO()
    if file_format != "png":
        with rc_context(_REAL_FONTS):
            undated = {"CreationDate" if file_format == "pdf" else "Date": None}
            figure.savefig(buffer, format=file_format, dpi=2 * DPI, metadata=undated)
        return buffer.getvalue()
    dpi = DPI if figure.get_figwidth() > PAGE else 200  # a page enlarges the narrow ones
    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    figure.set_layout_engine(None)  # or a vector file would take two more passes to find the same layout
    image = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
    every = [panel for axes in figure.axes for panel in (axes, *axes.child_axes)]
    # A palette makes line drawings a quarter of the size, but would coarsen a colour map.
    if not any(
        axes.images or any(isinstance(collection, QuadMesh) for collection in axes.collections) for axes in every
    ):
        image = image.quantize(256, Image.Quantize.FASTOCTREE)
        image.putpalette([255 if level > 250 else level for level in image.getpalette() or []])  # keep white white
    image.save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()
