"""Terms of a linear model, such as a product of two variables or a spline, and their columns."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from hcbids.evaluation.design.nuisance import Columns

# A natural cubic spline has one column less than it has knots.
_KNOT_SHARES = (0, 0.25, 0.5, 0.75, 1)


@dataclass(frozen=True)
class Factor:
    """One variable of a term: categories with their `levels`, a spline with its `knots`, or a number."""

    name: str
    levels: Sequence[str] = ()
    knots: Sequence[float] = ()
    mean: float = 0.0
    spread: float = 1.0

    @classmethod
    def of_numbers(cls, name: str, values: np.ndarray, is_spline: bool) -> "Factor":
        """Fit a number's scale, and a spline's knots at its quartiles and ends."""
        knots = np.unique(np.quantile(values, _KNOT_SHARES)) if is_spline else np.empty(0)
        if is_spline and knots.size < len(_KNOT_SHARES):  # many values are tied
            distinct = np.unique(values)
            knots = np.quantile(distinct, np.linspace(0, 1, min(distinct.size, len(_KNOT_SHARES))))
        return cls(name, (), knots.tolist(), float(values.mean()), float(values.std()) or 1.0)

    def __str__(self) -> str:
        return f"spline({self.name})" if self.knots else self.name

    def coded(self, values: np.ndarray) -> np.ndarray:
        """Return the levels' places, with -1 for an unknown one, or else the standardised numbers."""
        if self.levels:
            places = {level: place for place, level in enumerate(self.levels)}
            return np.array([places.get(value, -1) for value in values])
        return (values - self.mean) / self.spread


@dataclass(frozen=True)
class Term:
    """The product of some factors. Of two levels, the first counts as +1 and the second as -1."""

    factors: Sequence[Factor]

    @classmethod
    def of(cls, described: Sequence[Mapping[str, Any]]) -> "Term":
        """Rebuild a term from its `description`."""
        return cls([Factor(**{key.lower(): value for key, value in factor.items()}) for factor in described])

    @property
    def description(self) -> list[dict[str, Any]]:
        return [{key.capitalize(): value for key, value in asdict(factor).items()} for factor in self.factors]

    def __str__(self) -> str:
        return ":".join(map(str, self.factors))

    @property
    def categories(self) -> list[Factor]:
        return [factor for factor in self.factors if factor.levels]

    @property
    def numbers(self) -> list[Factor]:
        return [factor for factor in self.factors if not factor.levels]

    def columns(self, values: Columns) -> np.ndarray:
        """Return observations x the term's own columns, without those of its lower-order terms."""
        import formulaic
        import pandas as pd

        # Formulaic evaluates its formula as Python. So it sees only these names of ours, and numbers.
        data: dict[str, np.ndarray] = {}
        parts = []
        for place, factor in enumerate(self.factors):
            columns = _columns_of(factor, factor.coded(values[factor.name]))
            data |= {f"v{place}_{number}": column for number, column in enumerate(columns.T)}
            parts.append(f"({' + '.join(f'v{place}_{number}' for number in range(columns.shape[1]))})")
        return np.asarray(formulaic.model_matrix(f"0 + {':'.join(parts)}", pd.DataFrame(data), context={}), float)

    def lower_terms(self) -> list["Term"]:
        """List the products of every smaller set of its factors, the smallest first."""
        sizes = range(1, len(self.factors))
        return [Term(chosen) for size in sizes for chosen in itertools.combinations(self.factors, size)]

    def with_lower_columns(self, values: Columns) -> np.ndarray:
        """Return the columns of its lower-order terms, and then its own."""
        return np.hstack([term.columns(values) for term in [*self.lower_terms(), self]])


def _columns_of(factor: Factor, coded: np.ndarray) -> np.ndarray:
    """Code one factor without an intercept. A level that it does not know gets the mean of the others."""
    from formulaic.transforms import TRANSFORMS
    from formulaic.transforms.contrasts import SumContrasts

    if factor.levels:
        coding = np.asarray(SumContrasts().get_coding_matrix(list(range(len(factor.levels)))), float)
        return np.where(coded[:, None] >= 0, coding[coded], 0)
    if not factor.knots:
        return coded[:, None]
    low, *inner, high = factor.coded(np.array(factor.knots))
    basis = TRANSFORMS["cr"](coded, knots=inner, lower_bound=low, upper_bound=high)
    return np.column_stack(list(basis.values()))[:, 1:]
