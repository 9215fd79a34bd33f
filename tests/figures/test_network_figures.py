"""Where networks and fitted sources are drawn, and in which colours."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.colors import to_hex

from hcbids.connectome import Connectome, Regions
from hcbids.errors import UsageError
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.univariate.interactions import SharedSignal
from hcbids.figures.drawing import colour
from hcbids.figures.interaction_figures import TripleData, interaction_figure
from hcbids.figures.source_figure import source_figure

NAMES = ("A", "B", "C", "D")
POINTS = [np.random.default_rng(size).uniform(-50, 50, (size, 3)) for size in (2, 3, 4, 5)]
MEMBERS = tuple(Regions(tuple("vwxyz"[: len(own)]), centroids=tuple(map(tuple, own))) for own in POINTS)
NETWORKS = Regions(NAMES, NAMES, members=MEMBERS)
UNLOCATED = replace(NETWORKS, members=tuple(Regions(own.names) for own in MEMBERS))
SOURCE = SharedSignal(np.array([0, 2, 3]), np.array([0.1, -0.4, 0.2]), np.array([1.0, 2, 4, 3]))


def dots_of(axes):
    return [dots for dots in axes.collections if dots.get_zorder() == 4]


def texts_of(figure):
    return {text.get_text() for text in figure.findobj(lambda artist: hasattr(artist, "get_text"))}


def assert_shows(dots, network, plane):
    """A small brain is only moved and scaled."""
    drawn, true = (points - points.mean(axis=0) for points in (np.array(dots.get_offsets()), POINTS[network][:, plane]))
    assert drawn / np.abs(drawn).max() == pytest.approx(true / np.abs(true).max())
    assert to_hex(dots.get_facecolor()[0]) == to_hex(colour(network))


def test_a_triple_shows_every_region_of_its_networks_under_their_names():
    study = Study.of(np.zeros(8, int))
    triple = TripleData(np.array([0, 2, 3]), "title", study, np.random.default_rng(0).normal(size=(8, 4)))
    axes = interaction_figure(triple, NETWORKS, ["all"], "").axes[0]
    across = {text.get_text(): text.get_position()[0] for text in axes.texts if text.get_position()[1] > 1}
    dots = dots_of(axes)
    for network, side, above in zip(triple.members, dots[::2], dots[1::2], strict=True):
        assert_shows(side, network, [1, 2])
        assert_shows(above, network, [0, 1])
        assert side.get_offsets()[:, 0].max() < across[NAMES[network]] + 0.1 < above.get_offsets()[:, 0].min()
    assert "partial correlation of\nnetworks 1 and 2" in texts_of(interaction_figure(triple, UNLOCATED, ["all"], ""))


def test_an_edge_runs_between_the_brains_of_its_networks():
    connectome = Connectome(np.arange(6, dtype=np.float32), 2, "pearson", NETWORKS)
    (axes,) = connectome.plot_brain(1).axes
    for network, dots in enumerate(dots_of(axes)):
        assert_shows(dots, network, [0, 1])
    middles = np.array([dots.get_offsets().mean(axis=0) for dots in dots_of(axes)])
    (ends,) = axes.collections[0].get_segments()
    nearest = np.linalg.norm(ends[:, None] - middles, axis=2).argmin(axis=1)
    assert [NAMES[network] for network in nearest] == connectome.top_edges(1).iloc[0, :2].tolist()
    with pytest.raises(UsageError, match="no coordinates"):
        replace(connectome, _regions=UNLOCATED).plot_brain()


def test_a_source_puts_a_networks_value_on_all_its_regions():
    (dots,) = dots_of(source_figure(SOURCE, NETWORKS, None, "Source 1").axes[2])
    drawn = dict(zip(map(tuple, dots.get_offsets().tolist()), map(to_hex, dots.get_facecolor()), strict=True))
    shades = {0: 0.625, 2: 0.0, 3: 0.75}
    assert drawn == {
        (x, y): to_hex(colormaps["RdBu_r"](shade)) for network, shade in shades.items() for x, y, _ in POINTS[network]
    }


def test_without_coordinates_a_source_has_bars_grouped_by_lobe():
    (axes,) = source_figure(SOURCE, Regions(NAMES, ("front", "back", "back", "front")), None, "Source 1").axes
    assert [tuple(bar[1]) for bar in axes.collections[0].get_segments()] == [(1, 0.1), (2, 0.2), (4, -0.4)]


@pytest.mark.parametrize(
    ("motion", "titles"), [([0.1, 0.2, 0.4, np.nan], ["r = 1.00"]), ([0.1, 0.2, np.nan, np.nan], []), ([1] * 4, [""])]
)
def test_a_source_is_set_against_motion_where_three_observations_have_it(motion, titles):
    panels = source_figure(SOURCE, UNLOCATED, np.array(motion, float), "Source 1").axes[1:]
    assert [axes.get_title() for axes in panels] == titles
    for axes in panels:
        assert axes.collections[0].get_offsets()[:3].tolist() == np.c_[motion, SOURCE.skews][:3].tolist()
