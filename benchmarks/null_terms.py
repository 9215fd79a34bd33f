"""The null matrix's rows for terms. Every lower-order term has a strong effect, and the term itself has none."""

from typing import Any

import numpy as np
import pandas as pd
from null_designs import REGIONS, Design
from rates import analyse_quietly

_VOLUMES = 150
_FEWER = 0.3
# The target is the term. With "lost", a fifth of the people lack their last session.
TERMS = [
    Design("group:age", "independent", 40, ""),
    Design("group:age", "families", 60, "", "sites covariate"),
    Design("group:sex", "independent", 60, "", "sites"),
    Design("three:age", "independent", 60, "", "covariate"),
    Design("age:dose", "independent", 40, ""),
    Design("group:sex:age", "independent", 90, ""),
    Design("spline(score)", "independent", 40, "", "covariate"),
    Design("group:spline(age)", "independent", 90, ""),
    Design("group:session", "within", 30, "", "lost"),
    Design("session:age", "within", 30, "", "sites lost"),
    Design("session:state", "within", 30, "", "lost"),
    Design("group:dose", "within", 30, "", "covariate lost"),
]


def term_study(seed: int, design: Design) -> tuple[list[pd.DataFrame], pd.DataFrame]:
    """Draw people whose correlations are sums of main effects. Patients are fewer, older, and vary twice as much."""
    random = np.random.default_rng([seed, 5])
    people = np.arange(design.people)
    family = people // 2 if design.relation == "families" else people
    is_patient = random.permutation(design.people) < _FEWER * design.people
    table = pd.DataFrame({"participant_id": people, "family": family, "site": np.array(list("ABC"))[family % 3]})
    table["group"] = np.where(is_patient, "patient", "control")
    table["three"] = np.where(is_patient, "patient", np.where(people % 3 == 0, "relative", "control"))
    # Each group has both sexes, in unlike shares.
    table["sex"] = np.where(table.groupby("group").cumcount() % (2 + ~is_patient) == 0, "F", "M")
    table["age"] = random.uniform(20, 60, design.people) + 15 * is_patient
    table["score"] = random.normal(size=design.people)
    traits = random.uniform(-0.03, 0.03, (2, design.people, len(REGIONS), len(REGIONS)))
    sessions = 3 if design.relation == "within" else 1
    table = table.merge(pd.DataFrame({"session_id": np.arange(sessions) + 1}), how="cross")
    if design.has("lost"):
        table = table.query("session_id < 3 or participant_id % 5 > 0").reset_index(drop=True)
    table["state"] = np.where((table["participant_id"] + table["session_id"]) % 2, "drug", "placebo")
    table["dose"] = random.uniform(0, 1, len(table))
    scans = []
    for row in table.itertuples():
        strength = 0.12 * (row.group == "patient") + 0.1 * (row.sex == "F") + 0.15 * (row.age - 20) / 55
        strength += 0.05 * (row.session_id - 1) + 0.06 * (row.state == "drug") + 0.1 * row.dose
        strength += 0.03 * "ABC".index(row.site)
        own = traits[0, row.family] + traits[1, row.participant_id]
        correlations = strength + (own + own.T) / 4
        np.fill_diagonal(correlations, 1)
        # A patient's volumes repeat, so that their weights are noisier.
        repeats = 1 + 3 * (row.group == "patient")
        draws = np.resize(random.normal(size=(_VOLUMES // repeats, len(REGIONS))), (_VOLUMES, len(REGIONS)))
        scans.append(pd.DataFrame(draws @ np.linalg.cholesky(correlations).T, columns=REGIONS))
    return scans, table


def term_analysis(seed: int, design: Design, **stated: Any) -> Any:
    scans, table = term_study(seed, design)
    covariates = ["sex", "spline(dose)"] if design.relation != "within" else ["state"]
    # Whatever has an effect and follows a variable of the term must be in the model.
    needed = {"group:sex": ["age"], "group:dose": ["session"], "age:dose": ["group"], "session:age": []}
    return analyse_quietly(
        scans,
        table,
        term=design.target,
        covariates=needed.get(design.target, []) + covariates * design.has("covariate"),
        site_column="site" if design.has("sites") else None,
        family_column="family" if design.relation == "families" else None,
        estimators=["pearson", "cumulant"],
        edge_permutations=399,
        random_seed=seed,
        **stated,
    )
