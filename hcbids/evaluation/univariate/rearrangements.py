"""The largest partial R² of any column under each rearrangement of a linear model.

A partial R² is tested² / (1 - nuisance²), of a unit column's products with the vectors. Few columns come near the
largest so far. So rough products screen all columns, and only those that may pass it are fitted in full.
"""

import functools
from dataclasses import dataclass

import numpy as np

from hcbids.evaluation.screening.byte_products import PANEL
from hcbids.evaluation.screening.rough_products import Screen
from hcbids.runtime.jit import summing_kernel
from hcbids.runtime.simd import LANES, absolute, all_true, load, multiply_add, splat, store

_LEAST_LEFT = 1e-6
# Past this margin, so many columns pass that it is quicker to screen with the nuisance vectors too.
_WIDEST_MARGIN = 0.5


@dataclass(frozen=True)
class Rearrangements:
    """The model's orthonormal vectors under each rearrangement of one kind.

    `vectors` is rearrangements x vectors x observations: first the tested `contrasts`, and then the nuisance vectors
    whose fit the rearrangement changes. Those explain at most the `margin` of any column.
    """

    vectors: np.ndarray
    contrasts: int
    margin: float

    @classmethod
    def of(cls, stack: np.ndarray, contrasts: int, variance: float) -> "Rearrangements":
        """Take a stack of rearrangements x observations x vectors.

        Over the rearrangements, a column's product with a nuisance vector has at most this `variance`.
        """
        vectors = np.ascontiguousarray(stack.swapaxes(1, 2), np.float32)
        return cls(vectors, contrasts, _margin(vectors[:, contrasts:], variance))

    @property
    def screened(self) -> int:
        """Count the vectors that all columns are multiplied with."""
        return self.contrasts if self.margin <= _WIDEST_MARGIN else self.vectors.shape[1]

    def max_partial_r2(self, unit: np.ndarray, floors: np.ndarray) -> np.ndarray:
        """Return each rearrangement's largest partial R² among the `unit_columns`, or its floor if that is larger."""
        least_left = self._least_left
        maxima = floors.copy()
        # No column passes the bars of the padding.
        bars = np.full(floors.size + -floors.size % PANEL, np.inf, np.float32)
        bars[: floors.size] = least_left * floors
        own_error = self._screen.errors().max()
        for part, products, errors in self._screen.products(unit):
            _refit(products, errors + own_error, unit[part], self.vectors, self.contrasts, least_left, bars, maxima)
        return maxima

    def partial_r(self, unit: np.ndarray) -> np.ndarray:
        """Return rearrangements x the partial correlations of a few unit columns. Several contrasts give no sign."""
        products = (self.vectors.reshape(-1, unit.shape[1]) @ unit.T).reshape(*self.vectors.shape[:2], len(unit))
        tested, nuisance = np.split(products, [self.contrasts], axis=1)
        left = np.maximum(1 - np.square(nuisance).sum(axis=1), _LEAST_LEFT)
        return (tested[:, 0] if self.contrasts == 1 else np.linalg.norm(tested, axis=1)) / np.sqrt(left)

    def passing(self, unit: np.ndarray, partial_r2: float) -> np.ndarray:
        """List where a partial R² passes a value, as rows of: rearrangement, 1 for a negative sign, column."""
        own_error = self._screen.errors().max()
        found = [np.empty((0, 3), np.int32)]
        for part, products, errors in self._screen.products(unit):
            hits = _passing(
                products, errors + own_error, unit[part], self.vectors, self.contrasts, self._least_left, partial_r2
            )
            hits[:, 2] += part.start
            found.append(hits)
        return np.concatenate(found)

    @property
    def _least_left(self) -> float:
        """Return the least share of a column that the nuisance vectors which are not screened leave."""
        return max(0.0, 1 - self.margin) if self.screened < self.vectors.shape[1] else 1.0

    @functools.cached_property
    def _screen(self) -> Screen:
        padding = ((0, 0), (0, -len(self.vectors) % PANEL), (0, 0))
        return Screen(np.ascontiguousarray(np.pad(self.vectors[:, : self.screened].swapaxes(0, 1), padding)))


def _margin(nuisance: np.ndarray, variance: float) -> float:
    """Bound the share of a column that the nuisance vectors explain under any one rearrangement.

    For normal values that share is chi-squared times the variance, and passes the first term less than once
    in 10^8 times. An outlier adds at most the leverage of the row that it meets.
    """
    count, leverage = nuisance.shape[1], float(np.einsum("rvo,rvo->ro", nuisance, nuisance).max())
    return count and (count + 8 * count**0.5 + 30) * variance + leverage


@summing_kernel
def _refit(
    products: np.ndarray,
    errors: np.ndarray,
    unit: np.ndarray,
    vectors: np.ndarray,
    contrasts: int,
    least_left: float,
    bars: np.ndarray,
    maxima: np.ndarray,
) -> None:
    """Fit each column whose screened squares may pass a bar, and raise the bars and the maxima by the best ones.

    An R² passes s where tested² + s nuisance² does. The root of that is a length, so it errs as the products do.
    """
    columns, screened, width = products.shape
    lengths = np.sqrt(bars)
    weights = np.minimum(bars, np.float32(1))
    squares = np.empty(LANES, np.float32)
    for column in range(columns):
        if not unit[column].any():
            continue
        for start in range(0, width, LANES):
            total = splat(np.float32(0))
            for part in range(screened):
                values = load(products, (column * screened + part) * width + start)
                total = multiply_add(values, values if part < contrasts else values * load(weights, start), total)
            gaps = load(lengths, start) - errors[column]
            if all_true(total < gaps * absolute(gaps)):
                continue
            store(squares, 0, total)
            for row in range(start, min(start + LANES, len(vectors))):
                if np.sqrt(squares[row - start]) + errors[column] < lengths[row]:
                    continue
                tested = _squares(vectors[row, :contrasts], unit[column])
                if screened == contrasts and tested <= bars[row]:
                    continue
                r2 = tested / max(1 - _squares(vectors[row, contrasts:], unit[column]), _LEAST_LEFT)
                if r2 > maxima[row]:
                    maxima[row] = r2
                    bars[row] = least_left * r2
                    lengths[row] = np.sqrt(bars[row])
                    weights[row] = min(bars[row], 1)


@summing_kernel
def _passing(
    products: np.ndarray,
    errors: np.ndarray,
    unit: np.ndarray,
    vectors: np.ndarray,
    contrasts: int,
    least_left: float,
    partial_r2: float,
) -> np.ndarray:
    """Fit each column whose screened squares may pass one fixed bar, as `_refit` does, and list those that pass."""
    columns, screened, width = products.shape
    bar = least_left * partial_r2
    weight = splat(np.float32(bar))
    squares = np.empty(LANES, np.float32)
    hits = np.empty((columns * len(vectors), 3), np.int32)
    count = 0
    for column in range(columns):
        if not unit[column].any():
            continue
        gap = np.float32(np.sqrt(bar) - errors[column])
        least = gap * abs(gap)
        for start in range(0, width, LANES):
            total = splat(np.float32(0))
            for part in range(screened):
                values = load(products, (column * screened + part) * width + start)
                total = multiply_add(values, values if part < contrasts else values * weight, total)
            if all_true(total < splat(least)):
                continue
            store(squares, 0, total)
            for row in range(start, min(start + LANES, len(vectors))):
                if squares[row - start] < least:
                    continue
                tested = _squares(vectors[row, :contrasts], unit[column])
                if screened == contrasts and tested <= bar:
                    continue
                if tested > partial_r2 * max(1 - _squares(vectors[row, contrasts:], unit[column]), _LEAST_LEFT):
                    hits[count, 0] = row
                    hits[count, 1] = contrasts == 1 and _product(vectors[row, 0], unit[column]) < 0
                    hits[count, 2] = column
                    count += 1
    return hits[:count].copy()


@summing_kernel
def _product(vector: np.ndarray, column: np.ndarray) -> float:
    product = np.float32(0)
    for observation in range(column.size):
        product += vector[observation] * column[observation]
    return float(product)


@summing_kernel
def _squares(vectors: np.ndarray, column: np.ndarray) -> float:
    """Return the sum of a column's squared products with the vectors."""
    total = 0.0
    for part in range(len(vectors)):
        total += _product(vectors[part], column) ** 2
    return total
