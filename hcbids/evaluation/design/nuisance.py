"""Centring, regression of covariates and sites, and one overall scale, all fitted on training rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

# By name: numbers, categories, or the observations x columns of a term.
Columns = Mapping[str, np.ndarray]
Encoding = list[dict[str, Any]]


def fit_encoding(columns: Columns, train: np.ndarray) -> Encoding:
    """Record each number's mean and SD, and each category's levels and shares, in the training rows."""
    encoding = []
    for name, values in columns.items():
        if values.ndim == 2:
            spreads = np.where(np.ptp(values[train], axis=0) > 1e-12, values[train].std(axis=0), 0)
            encoding.append({"Name": name, "Means": values[train].mean(axis=0).tolist(), "SDs": spreads.tolist()})
        elif values.dtype.kind == "f":
            spread = float(values[train].std()) if np.ptp(values[train]) else None
            encoding.append({"Name": name, "Mean": float(values[train].mean()), "SD": spread})
        else:
            levels, counts = np.unique(values[train], return_counts=True)
            encoding.append({"Name": name, "Levels": levels.tolist(), "Shares": (counts / train.size).tolist()})
    return encoding


def encode(encoding: Encoding, columns: Columns, count: int) -> np.ndarray:
    """Turn the columns into numbers whose training mean is zero.

    A category or site that training never saw gets zero too.
    """
    parts = [np.empty((count, 0))]
    for item in encoding:
        values = columns[item["Name"]][:, None]
        if "Means" in item:
            parts.append((values[:, 0] - item["Means"]) / np.where(item["SDs"], item["SDs"], np.inf))
        elif "Levels" in item:
            members = values == np.array(item["Levels"])
            parts.append((members - np.array(item["Shares"])) * members.any(axis=1, keepdims=True))
        else:
            parts.append((values - item["Mean"]) / (item["SD"] or np.inf))
    return np.hstack(parts)


def design_of(columns: Columns, count: int, train: np.ndarray | None = None) -> np.ndarray:
    """Turn the columns into numbers that are centred on the training rows, or else on all the observations."""
    return encode(fit_encoding(columns, np.arange(count) if train is None else train), columns, count)


def without_nuisance(values: np.ndarray, columns: Columns) -> np.ndarray:
    """Take the columns' linear effects out of all the observations' values, which keep their mean."""
    model = NuisanceModel.fit(columns, np.arange(len(values)), len(values))
    return values - model.design @ model.effects_on(values)


@dataclass(frozen=True)
class NuisanceModel:
    """The regression on the nuisance columns in one training set. `design` has a row for every observation."""

    encoding: Encoding
    design: np.ndarray
    train: np.ndarray
    inverse: np.ndarray

    @classmethod
    def fit(cls, columns: Columns, train: np.ndarray, count: int) -> "NuisanceModel":
        """Encode the columns of `count` observations, and invert the design of the training rows."""
        encoding = fit_encoding(columns, train)
        design = encode(encoding, columns, count)
        return cls(encoding, design, train, np.linalg.pinv(design[train], rtol=1e-10))

    def effects_on(self, values: np.ndarray) -> np.ndarray:
        """Return the least-squares slopes of the values on the design, in the training rows."""
        return self.inverse @ (values[self.train] - values[self.train].mean(axis=0))


@dataclass(frozen=True)
class Adjustment:
    """What is taken from the features: their training mean and the nuisance columns' effects, and then a scale."""

    nuisance: NuisanceModel
    mean: np.ndarray
    effects: np.ndarray
    scale: float

    @classmethod
    def fit(cls, rows: np.ndarray, nuisance: NuisanceModel) -> tuple["Adjustment", np.ndarray]:
        """Fit the adjustment, and return it with the adjusted training rows, whose mean squared norm is 1."""
        residuals = rows[nuisance.train]
        mean = residuals.mean(axis=0)
        residuals -= mean
        before = np.vdot(residuals, residuals)
        effects = nuisance.inverse @ residuals
        if effects.size:
            residuals -= nuisance.design[nuisance.train] @ effects
        after = np.vdot(residuals, residuals)
        # Where nothing but rounding error is left, scaling would blow it up into features.
        scale = float(np.sqrt(after / len(residuals))) if after > 1e-12 * before else np.inf
        residuals /= scale
        return cls(nuisance, mean, effects, scale), residuals

    def apply(self, rows: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Centre, regress and scale the chosen rows as the training rows were."""
        return (rows[chosen] - self.mean - self.nuisance.design[chosen] @ self.effects) / self.scale
