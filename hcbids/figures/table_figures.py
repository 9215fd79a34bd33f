"""Figures that are drawn from an analysis's tables alone."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hcbids.connectome import Regions
from hcbids.errors import UsageError, suggestion
from hcbids.evaluation.design.goals import Classification, Goal, Regression
from hcbids.evaluation.significance import ALPHA
from hcbids.figures.connectome_figures import DRAWN_FINDINGS, add_sign_legend, findings_on_ring
from hcbids.figures.forest_figure import Effect, forest
from hcbids.figures.score_figures import ScoreRow, split_scores
from hcbids.plugin.registry import name_key


def scores_from_tables(scores: pd.DataFrame, splits: pd.DataFrame, ax: Axes | None) -> Figure:
    """Draw each model's scores by split, from the tables of scores and of splits."""
    goal: Goal = Regression() if "r2" in scores else Classification(round(1 / scores["chance_balanced_accuracy"][0]))
    keys, metric = list(scores.columns[:5]), goal.metric
    by_model = [frame[metric].to_numpy() for _, frame in splits.groupby(keys, sort=False, dropna=False)]
    means = scores[[metric, f"{metric}_low", f"{metric}_high"]].itertuples(index=False)
    titles = _titles(scores[keys])
    rows = [ScoreRow(title, values, *mean) for title, values, mean in zip(titles, by_model, means, strict=True)]
    return split_scores(rows, goal, ax)


def edges_from_tables(edges: pd.DataFrame, regions: pd.DataFrame, estimator: str | None, ax: Axes | None) -> Figure:
    """Draw the strongest significant edges of one estimator, by default the first, on a ring."""
    title, found = _edges_of(edges, estimator)
    if "slope" in found:  # the two slopes may have opposite signs, so only that of the strongest edge is drawn
        slope = found["slope"].iloc[0]
        title, found = f"{title} {slope} people", found[found["slope"] == slope]
    found = found[found["p_fwe"] < ALPHA].head(DRAWN_FINDINGS)
    names = found.filter(regex=r"^region_\d+$").iloc[:, : int(found["order"].max()) if len(found) else 2].to_numpy()
    # A model that is not linear has no table of regions.
    regions = regions.drop_duplicates("region") if len(regions) else pd.DataFrame({"region": pd.unique(names.ravel())})
    known = Regions(tuple(regions["region"]), tuple(regions["network"]) if "network" in regions else None)
    members, t = pd.Index(known.names).get_indexer(names.ravel()).reshape(names.shape), found["t"].to_numpy()
    heading = f"{title}: the strongest significant edges ({t.size})" if t.size else f"{title}: no edge is significant"
    figure = findings_on_ring(known, members, t, members.ravel(), heading, ax)
    if ax is None and (edges["t"] < 0).any() and t.size:
        add_sign_legend(figure, t)
    return figure


def forest_from_table(hypotheses: pd.DataFrame, estimator: str | None, ax: Axes | None) -> Figure:
    """Draw the first tested rows of one estimator, by default the first."""
    title, rows = _edges_of(hypotheses.dropna(subset="t"), estimator)
    effects = []
    for _, row in rows.head(DRAWN_FINDINGS).iterrows():
        name = " + ".join(row.filter(regex=r"^region_\d+$").dropna()) + (f" ({row.slope})" if "slope" in row else "")
        effects.append(
            Effect(
                name,
                row.effect_size,
                row.effect_size_low,
                row.effect_size_high,
                row.p_fwe < ALPHA,
                row.first_effect_size,
            )
        )
    return forest(effects, f"effect size, of {title}", ax=ax)


def _edges_of(edges: pd.DataFrame, estimator: str | None) -> tuple[str, pd.DataFrame]:
    """Pick the rows of one variant, which is asked for by its name and as many settings as tell it from the others."""
    variants = [frame for _, frame in edges.groupby(["estimator", "order", "parameters"], sort=False, dropna=False)]
    keys = pd.concat([frame[:1] for frame in variants])[["estimator", "order", "parameters"]]
    titled = dict(zip(_titles(keys), variants, strict=True))
    if estimator is None:
        return next(iter(titled.items()))
    name, _, settings = str(estimator).partition(":")
    matching = [
        title
        for title, key in zip(titled, keys.itertuples(), strict=True)
        if name_key(key.estimator) == name_key(name)
        and set(filter(None, settings.split(","))) <= {f"order={key.order}", *str(key.parameters).split(",")}
    ]
    if len(matching) != 1:
        cause = "means several of those" if matching else "is not among those"
        raise UsageError(f"The estimator '{estimator}' {cause} that were tested. {suggestion(name, titled)}")
    return matching[0], titled[matching[0]]


def _titles(keys: pd.DataFrame) -> list[str]:
    """Name each row by its estimator, and by the other columns in which that estimator's rows differ."""
    varies = keys.groupby("estimator").transform("nunique", dropna=False) > 1
    titles = []
    for (_, key), (_, telling) in zip(keys.iterrows(), varies.iterrows(), strict=True):
        details = [
            f"order={key[column]}" if column == "order" else str(key[column])
            for column in varies
            if telling[column] and pd.notna(key[column])
        ]
        titles.append(f"{key['estimator']}:{','.join(details)}" if details else key["estimator"])
    return titles
