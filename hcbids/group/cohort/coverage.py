"""Which regions are analysed, so that missing ones cannot pass for a difference between the groups.

Where an edge depends on regions outside it, as a partial correlation does, a missing region changes the edges that
are left. Such an estimator is computed again, on regions that everyone has.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from hcbids.connectome import Regions
from hcbids.connectome.edges import Edges
from hcbids.connectome.estimation import joined, usable_regions, weight_blocks
from hcbids.errors import HcbidsError, collected_warnings, counted, listing, warn
from hcbids.group.cohort.observations import Runs
from hcbids.group.inputs.runs import Run
from hcbids.plugin.settings import Method

MOST_MISSING_PARTICIPANTS = 0.1
_MOST_MISSING_REGIONS = 0.5
# Of the smallest class. So few participants can move a score by no more than that share.
_HARMLESS_SHARE = 0.02
# A network, and one of its regions.
Member = tuple[str, str]


@dataclass(frozen=True)
class Coverage:
    """The regions that are analysed.

    `recomputed` and `leaking` name methods whose edges depend on other regions: mended ones, and the rest.
    It `is_patchy` if so many runs lack some of the kept regions that it could matter. It has
    `unlike_means` if so many lack some regions of their networks.
    """

    kept: np.ndarray
    recomputed: tuple[str, ...] = ()
    leaking: tuple[str, ...] = ()
    is_patchy: bool = False
    unlike_means: bool = False


def missing_regions(runs: Sequence[Run]) -> set[str]:
    """Name the regions that all these runs lack."""
    return set.intersection(*(set(run.missing_regions) for run in runs))


def are_alike(first: Regions, second: Regions) -> bool:
    """Say whether these are the same regions, in any order."""
    return first.take(np.argsort(first.names)) == second.take(np.argsort(second.names))


def lacks_most_regions(runs: Sequence[Run]) -> bool:
    """Say whether these runs all lack over half of the regions."""
    regions = runs[0].regions
    if regions.members and not runs[0].view.left_out:
        lacking = frozenset.intersection(*(run.missing_members for run in runs))
        return len(lacking) > _MOST_MISSING_REGIONS * sum(len(members.names) for members in regions.members)
    return len(missing_regions(runs)) > _MOST_MISSING_REGIONS * len(regions.names)


def with_common_members(runs: Runs, smallest_class: int) -> Runs:
    """Leave out of everyone's network means the regions that some lack, since a mean of fewer regions is noisier.

    That is not done where very few observations lack any, or where it would cost most of the regions.
    """
    patchy, every = _patchy_members(list(runs.values()), smallest_class)
    if not patchy or len(patchy) > _MOST_MISSING_REGIONS * len(every):
        return runs
    names = tuple(sorted({name for _, name in patchy}))
    warn(f"Everyone's network means leave out {counted(len(names), 'region')} that some runs lack: {listing(names)}.")
    return {key: [run.under(replace(run.view, left_out=names)) for run in its_runs] for key, its_runs in runs.items()}


def _patchy_members(runs: Sequence[Sequence[Run]], smallest_class: int) -> tuple[set[Member], set[Member]]:
    """Return the members that some runs lack, unless that is harmless, and all the members."""
    present = [[_members_in(run) for run in its_runs] for its_runs in runs]
    every = set[Member]().union(*chain.from_iterable(present))
    gaps = [every - set.intersection(*of_runs) for of_runs in present]
    is_harmless = sum(map(bool, gaps)) <= max(1, _HARMLESS_SHARE * smallest_class)
    return set() if is_harmless else set[Member]().union(*gaps), every


def _members_in(run: Run) -> set[Member]:
    networks = zip(run.regions.names, run.regions.members or (), strict=False)
    return {(network, name) for network, own in networks for name in own.names if name not in run.missing_members}


def means_have_gaps(runs: Runs, smallest_class: int) -> bool:
    """Say whether the runs' network means are of unlike regions, in so many observations that it could matter."""
    return bool(_patchy_members(list(runs.values()), smallest_class)[0])


def choose_regions(
    runs: Sequence[Sequence[Run]], regions: Regions, methods: Sequence[Method], smallest_class: int
) -> Coverage:
    """Drop the regions that too many observations lack. `runs` has the runs of each observation."""
    lacking = Counter(name for its_runs in runs for name in missing_regions(its_runs))
    kept = np.array([lacking[name] <= MOST_MISSING_PARTICIPANTS * len(runs) for name in regions.names])
    _tell_of_dropped(regions, ~kept, f"missing in over {MOST_MISSING_PARTICIPANTS:.0%} of participants")
    gaps = np.array(
        [np.isin(regions.names, [name for run in its_runs for name in run.missing_regions]) for its_runs in runs]
    )
    harmless = max(1, _HARMLESS_SHARE * smallest_class)
    if gaps.any(axis=1).sum() <= harmless:
        return Coverage(kept)
    kinds = {method.full_name: _depends_on_other_regions(method, runs[0][0]) for method in methods}
    dependent, unknown = (tuple(name for name, answer in kinds.items() if answer is kind) for kind in (True, None))
    is_patchy = bool(gaps[:, kept].any(axis=1).sum() > harmless)
    if dependent and is_patchy:
        common = kept & ~gaps.any(axis=0)
        if common.sum() < max(_MOST_MISSING_REGIONS * kept.size, *(method.order for method in methods)):
            return Coverage(kept, leaking=dependent + unknown, is_patchy=True)
        _tell_of_dropped(regions, kept & ~common, f"that some runs lack, which {listing(dependent)} would give away")
        return Coverage(common, dependent, unknown)
    return Coverage(kept, dependent, unknown, is_patchy)


def _tell_of_dropped(regions: Regions, dropped: np.ndarray, reason: str) -> None:
    if names := regions.take(np.flatnonzero(dropped)).names:
        warn(f"Dropped {counted(len(names), 'region')} {reason}: {listing(names)}.")


def _depends_on_other_regions(method: Method, run: Run) -> bool | None:
    """Try whether an edge changes when another region is left out, so that a plugin need not say.

    The answer is None where the plugin or the series is gone.
    """
    try:
        method = method.installed()
        series = run.series()
        places = np.flatnonzero(usable_regions(series))[: method.order + 3]
        series, facts = series[:, places], run.facts(run.regions.take(places).names)
        count = series.shape[1]
        edges, others = Edges(count, method.order, method.plugin.repeats), np.arange(count) > 0
        with collected_warnings():
            whole, without = (
                joined(weight_blocks(method, series, chosen, facts), edges.count) for chosen in (others | True, others)
            )
    except HcbidsError:
        return None
    shared = edges.within(others)
    return bool(method.plugin.stage) or not np.allclose(whole[shared], without[shared], 1e-4, 1e-6, equal_nan=True)
