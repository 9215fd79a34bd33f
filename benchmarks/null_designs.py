"""The rows of the null matrix: cohorts in which connectivity says nothing of the target, beyond sites and covariates.

People and their scans are drawn first. The target is drawn after them, and follows their site, their covariate and
their number of runs.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from real_series import series_of
from scipy import stats

VOLUMES = 80
CLUSTER_THRESHOLD = 2.0
REGIONS = [f"{network}_{number}" for network in ("Visual", "Motor", "Default") for number in (1, 2, 3)]
_SHARES = {"two": [1 / 2], "three": [1 / 3, 2 / 3], "unequal": [0.3]}
_SITES, _MOST_RUNS = 3, 3


class Design(NamedTuple):
    """One row. `extras` are words: sites, covariate, runs (unequal ones), permutations, selection, real, tangent,
    and networks, which analyses the means of the three networks.

    The target "none" is one cohort. Among `strangers`, nothing marks a person's scans as theirs.
    """

    target: str
    relation: str
    people: int
    scheme: str
    extras: str = ""

    def __str__(self) -> str:
        return " ".join(str(part) for part in self if part)

    def has(self, extra: str) -> bool:
        return extra in self.extras.split()

    @property
    def is_outcome(self) -> bool:
        return self.target not in (*_SHARES, "none", "condition")

    @property
    def sessions(self) -> int:
        if self.relation == "within":
            return 3 if self.target in ("three", "unequal") else 2
        return 2 if self.relation == "change" else 1

    @property
    def cohort_keywords(self) -> dict[str, Any]:
        """Return the keywords that the search has too. Permutations get fewer splits, to save time."""
        fewer = {"kfold": ":folds=3,repeats=1", "split": ":repeats=3"} if self.has("permutations") else {}
        keywords = {
            "outcome_column" if self.is_outcome else "label_column": self.target != "none" and "target",
            "site_column": "site" if self.has("sites") else None,
            "covariates": "dose" if self.has("covariate") else None,
            "family_column": "family" if self.relation == "families" else None,
            "change_between": ("1", "2") if self.relation == "change" else None,
            "cv": self.scheme + fewer.get(self.scheme, ""),
        }
        return {name: value for name, value in keywords.items() if value}

    @property
    def keywords(self) -> dict[str, Any]:
        return self.cohort_keywords | {
            "estimators": ["tangent", "cumulant"] if self.has("tangent") else ["pearson", "tc"],
            "permutations": 39 if self.has("permutations") else 0,
            "select_edges": 5 if self.has("selection") else None,
            "edge_permutations": 399,
            "cluster_threshold": None if self.target == "none" else CLUSTER_THRESHOLD,
            "networks": self.has("networks"),
        }


# Any two levels of two factors meet in some row, but for leave-site-out without sites.
DESIGNS = [
    Design("two", "independent", 16, "kfold", "runs"),
    Design("two", "within", 16, "split", "sites covariate runs permutations tangent"),
    Design("two", "families", 60, "kfold", "permutations selection real"),
    Design("two", "change", 60, "leave-site-out", "sites selection"),
    Design("three", "independent", 60, "leave-site-out", "sites tangent"),
    Design("three", "within", 16, "split", "sites covariate runs"),
    Design("three", "families", 60, "leave-site-out", "sites covariate runs permutations real tangent"),
    Design("three", "change", 16, "kfold", "selection"),
    Design("unequal", "independent", 16, "kfold", "sites permutations selection real"),
    Design("unequal", "within", 16, "leave-site-out", "sites covariate runs permutations selection tangent"),
    Design("unequal", "families", 60, "kfold", "sites runs selection tangent"),
    Design("unequal", "change", 60, "split", "covariate runs permutations real tangent"),
    Design("normal", "independent", 16, "leave-site-out", "sites covariate permutations real tangent"),
    Design("normal", "within", 60, "split", "permutations real"),
    Design("normal", "families", 16, "split", "sites covariate runs real tangent"),
    Design("normal", "change", 16, "kfold", "sites covariate permutations selection"),
    Design("skewed", "independent", 16, "split", "sites runs selection real"),
    Design("skewed", "within", 16, "kfold", "permutations selection tangent"),
    Design("skewed", "families", 60, "kfold", "sites covariate runs permutations real"),
    Design("skewed", "change", 60, "leave-site-out", "sites covariate permutations selection real tangent"),
]


ONE_COHORT = [
    Design("none", "independent", 16, "", "runs covariate"),
    Design("none", "independent", 60, "", "sites runs real tangent"),
    Design("none", "within", 16, "", "sites covariate real"),
    Design("none", "within", 16, "", "strangers tangent"),
    Design("none", "within", 60, "", "strangers real"),
    Design("none", "families", 60, "", "sites covariate runs"),
    Design("none", "change", 16, "", "covariate tangent"),
]

ON_NETWORKS = [
    Design("unequal", "independent", 16, "kfold", "sites covariate runs real networks"),
    Design("skewed", "within", 60, "split", "covariate tangent networks"),
    Design("none", "families", 60, "", "sites covariate real networks"),
]


def draw_people(design: Design, seed: int, all_runs: bool = False) -> tuple[list[np.ndarray], pd.DataFrame]:
    """Draw the scans, and a table with a row for each that lacks the target. With `all_runs`, nobody has fewer runs."""
    random, visits = np.random.default_rng([seed, 0]), _visits(design, np.random.default_rng([seed, 1]))
    if all_runs:
        visits["runs"] = visits["runs"].max()
    table = visits.loc[visits.index.repeat(visits.pop("runs"))].reset_index(drop=True)
    scanners, families, people, sessions = (
        random.normal(0, spread, (count, 2, len(REGIONS)))
        for count, spread in ((_SITES, 0.4), (design.people, 0.35), (design.people, 0.25), (design.sessions, 0.3))
    )
    choosing = random
    if design.target == "none":  # all cohorts have the same scanners, sessions and regions, and so one true reliability
        choosing = np.random.default_rng(0)
        scanners, sessions = choosing.normal(0, 0.4, scanners.shape), choosing.normal(0, 0.3, sessions.shape)
    if design.has("strangers"):
        families, people = 0 * families, 0 * people
    scans = []
    for series, row in zip(_backgrounds(design, len(table), random, choosing), table.itertuples(), strict=True):
        patterns = [scanners[row.place], families[row.family], people[row.participant_id], sessions[row.session_id - 1]]
        # The covariate acts in the later session alone, or a change would be rid of it.
        acts = design.has("covariate") and (design.relation != "change" or row.session_id == 2)
        loadings = np.vstack([*patterns, np.full(len(REGIONS), np.sqrt(0.2 + 0.1 * row.dose * acts))])
        scans.append(series + random.normal(size=(VOLUMES, len(loadings))) @ loadings)
    return scans, table


def _visits(design: Design, random: np.random.Generator) -> pd.DataFrame:
    """Make a row for each person in each session. `mean_fd` is noise, so that one confound check is always null."""
    person, session = np.divmod(np.arange(design.people * design.sessions), design.sessions)
    family = person // 2 if design.relation == "families" else person
    # What the target follows is a family's, or within people a session's.
    owner = np.arange(person.size) if design.relation == "within" else family
    place = family % _SITES if design.has("sites") else 0 * family
    columns = {
        "participant_id": person,
        "session_id": session + 1,
        "family": family,
        "owner": owner,
        "place": place,
        "dose": random.exponential(size=person.size)[owner],
        "mean_fd": random.gamma(4, 0.04, person.size),
        "runs": random.choice([1, _MOST_RUNS if design.has("runs") else 1], person.size)[owner],
    }
    return pd.DataFrame(columns | ({"site": np.array(list("ABC"))[place]} if design.has("sites") else {}))


def _backgrounds(
    design: Design, count: int, random: np.random.Generator, choosing: np.random.Generator
) -> list[np.ndarray]:
    if not design.has("real"):
        return list(random.normal(size=(count, VOLUMES, len(REGIONS))))
    real = series_of("abide")
    regions = choosing.choice(real[0].shape[1], len(REGIONS), replace=False)
    return [real[scan][:VOLUMES, regions] for scan in random.choice(len(real), count, replace=False)]


def with_target(design: Design, table: pd.DataFrame, seed: int) -> pd.DataFrame:
    values = draw_outcomes(design, table, np.random.default_rng([seed, 2]), 1)[0]
    if not design.is_outcome:
        owners = table.assign(lean=values).groupby("owner").first()
        peers = owners["participant_id"] if design.relation == "within" else 0 * owners["participant_id"]
        shares = owners["lean"].groupby(peers).transform(lambda leans: (stats.rankdata(leans) - 0.5) / len(leans))
        values = np.array(list("abc"))[np.searchsorted(_SHARES[design.target], shares)][table["owner"]]
    return table.assign(target=values).drop(columns=["owner", "place"])


def draw_outcomes(design: Design, table: pd.DataFrame, random: np.random.Generator, count: int) -> np.ndarray:
    """Draw outcomes as count x scans. Classes are cut from such an outcome."""
    owner, shape = table["owner"].to_numpy(), (count, table["owner"].max() + 1)
    noise = random.lognormal(0, 0.8, shape) if design.target == "skewed" else random.normal(size=shape)
    many_runs = np.bincount(owner)[owner] > np.bincount(owner).min()
    lean = 0.7 * table["place"] + 0.7 * table["dose"] * design.has("covariate") + 2 * many_runs
    traits = random.normal(size=(count, design.people)) * (design.relation == "within")
    return lean.to_numpy() + noise[:, owner] + traits[:, table["participant_id"]]
