"""The final model, fitted on everyone, and what drives it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hcbids.connectome.edges import blocks_of
from hcbids.connectome.strongest import Strongest
from hcbids.evaluation.design.nuisance import Encoding
from hcbids.evaluation.design.splits import Scheme, Split, make_splits
from hcbids.evaluation.design.study import Study
from hcbids.evaluation.features.edge_matrix import Features, Tile
from hcbids.evaluation.prediction.confound_checks import BINS, MotionDependence, correlation_counts
from hcbids.evaluation.prediction.fitting import Candidate, Fold, ModelSpec, Task, Tuner
from hcbids.evaluation.prediction.scorers import scorer_for
from hcbids.evaluation.prediction.spaces import Direction, Mixture, Space, in_tile

_TOP_EDGES = 100
_HALVINGS = 10


@dataclass(frozen=True)
class LinearModel:
    """A final model, with its weights on edges.

    decisions = (features - centre) @ weights + design @ nuisance_weights + intercepts
    """

    chosen: Candidate
    encoding: Encoding
    arrays: dict[str, np.ndarray]
    state: dict[str, np.ndarray]


@dataclass(frozen=True)
class EdgeWeights:
    """The strongest edges of one decision, and sums over all the edges that hold each region."""

    members: np.ndarray
    weights: np.ndarray
    patterns: np.ndarray
    stability: np.ndarray
    region_sums: dict[str, np.ndarray]


@dataclass(frozen=True)
class Explanation:
    """Hold a final model, the edges that drive it, the class means, and how the edges follow motion."""

    variant: int
    class_matrices: list[np.ndarray]
    drivers: list[EdgeWeights]
    model: LinearModel | None
    motion: MotionDependence | None


def explain(
    spaces: Sequence[Space],
    spec: ModelSpec,
    study: Study,
    seed: int,
    halves: Sequence[Split],
    motion: np.ndarray | None,
) -> Explanation:
    """Fit the model on everyone, and find the edges that drive it.

    A classifier that is not linear has no drivers and no model, only class means.
    """
    labels = study.target
    chosen, fold, fitted = Tuner(spaces, spec, study, seed, everyone(study)).fit()
    space, terms = spaces[chosen.variant], fitted.linear_terms(fold.train)
    assert space.features
    source, groups = space.features, study.goal.groups(labels)
    members = np.eye(groups.max() + 1)[groups]
    directions: dict[str, Direction] = {"class_means": Mixture(members / members.sum(axis=0))}
    if terms:
        weights = terms[0] / fold.adjustment.scale
        decisions = fold.train @ terms[0]
        # Haufe's pattern, scaled to the change of an edge per standard deviation of the decision. The
        # decisions are already free of covariates, so the edges need no adjusting here.
        pattern = decisions / np.maximum(decisions.std(axis=0), 1e-300) / labels.size
        directions |= {"weights": space.direction(spec.gram, weights, fold.places), "patterns": Mixture(pattern)}
    of_halves = [_direction_on(half, space, chosen, study, seed) for half in halves if terms]
    columns, strongest, counts = _on_edges(source, directions, of_halves, motion)
    dependence = None if motion is None else MotionDependence(counts, study.size)
    matrices = [_summed(source, means + columns["centre"]) for means in columns["class_means"].T]
    if not terms:
        return Explanation(chosen.variant, matrices, [], None, dependence)
    arrays = {
        "centre": columns["centre"],
        "weights": columns["weights"],
        "nuisance_weights": fold.task.target_effects[:, None] - fold.adjustment.effects @ weights,
        "intercepts": terms[1] - fold.adjustment.mean @ weights,
    }
    drivers = [_drivers(source, columns, n, strongest[n :: weights.shape[1]]) for n in range(weights.shape[1])]
    model = LinearModel(chosen, fold.task.nuisance.encoding, arrays, space.state or {})
    return Explanation(chosen.variant, matrices, drivers, model, dependence)


def disjoint_halves(study: Study, seed: int) -> list[Split]:
    """Split the cohort in half several times. The splits come in twos, whose training sets share no unit."""
    splits = make_splits(study, Scheme("kfold", {"folds": 2, "repeats": _HALVINGS}), seed)
    unusable = {split.repeat for split in splits if not study.goal.can_learn(study.target[split.train])}
    return [split for split in splits if split.repeat not in unusable]


def _direction_on(half: Split, space: Space, chosen: Candidate, study: Study, seed: int) -> Direction:
    fold = Fold.of(space, chosen, Task.of(study, half))
    fitted = scorer_for(study.goal).learner(chosen.method, seed, fold.training_set, fold.train_target)
    terms = fitted.linear_terms(fold.train)
    if terms is None:
        raise chosen.method.fault("is linear on all participants, but not on half of them")
    return space.direction(chosen.method.plugin.gram, terms[0], fold.places)


def everyone(study: Study) -> Split:
    """Make the split that trains on all observations and tests on none."""
    return Split(np.arange(study.size), np.arange(0))


def _top_count(edges: int) -> int:
    return min(_TOP_EDGES, max(10, edges // 10))


def _stable_count(edges: int) -> int:
    """Say how many of the strongest edges count towards stability.

    They are so few that the luckiest edge of a whole sample is seldom among them in both of its halves.
    """
    return min(_TOP_EDGES, max(5, edges // 200))


def _on_edges(
    source: Features, directions: dict[str, Direction], of_halves: list[Direction], motion: np.ndarray | None
) -> tuple[dict[str, np.ndarray], list[Strongest], np.ndarray]:
    """Turn directions into weights on edges, in one pass over the connectomes.

    Of the halves' weights, only the strongest of each column are kept.
    """
    count = source.kept_edges.count
    columns: dict[str, np.ndarray] = {
        name: np.empty((count, vector.values.shape[1]), np.float32) for name, vector in directions.items()
    }
    columns["centre"] = np.empty(count, np.float32)
    strongest = [Strongest(_stable_count(count), np.abs, 0) for half in of_halves for _ in half.values.T]
    counts = np.zeros(BINS.size - 1, int)

    def work(tile: Tile) -> tuple[list[np.ndarray], np.ndarray | int]:
        weights = in_tile([*directions.values(), *of_halves], tile)
        columns["centre"][tile.part] = tile.means
        for name, values in zip(directions, weights, strict=False):
            columns[name][tile.part] = values
        by_half = [column for values in weights[len(directions) :] for column in values.T]
        return by_half, 0 if motion is None else correlation_counts(tile.centred, motion)

    for results in source.map_tiles(work):
        by_tile, tile_counts = zip(*results, strict=True)
        counts += sum(tile_counts)
        for keeper, *pieces in zip(strongest, *by_tile, strict=True):
            keeper.add(np.concatenate(pieces))
    return columns, strongest, counts


def _summed(source: Features, weights: np.ndarray) -> np.ndarray:
    edges = source.kept_edges
    return edges.square(weights, np.nan) if edges.order == 2 else edges.sums(weights)[0]


def _drivers(
    source: Features, columns: dict[str, np.ndarray], decision: int, of_halves: list[Strongest]
) -> EdgeWeights:
    edges = source.kept_edges
    weights, patterns = (columns[name][:, decision] for name in ("weights", "patterns"))
    top = Strongest(_top_count(edges.count), np.abs, floor=0)
    for block in blocks_of(weights):
        top.add(block)
    summed = {"weight": weights, "absolute_weight": np.abs(weights), "pattern": patterns}
    sums = {name: edges.sums(values)[1] for name, values in summed.items()}
    again = [np.isin(_signed_places(top), _signed_places(half)) for half in of_halves]
    stability = np.mean(np.logical_and(again[::2], again[1::2]), axis=0) if again else np.full(top.indices.size, np.nan)
    return EdgeWeights(edges.at(top.indices), top.weights, patterns[top.indices], stability, sums)


def _signed_places(top: Strongest) -> np.ndarray:
    return 2 * top.indices + (top.weights < 0)
