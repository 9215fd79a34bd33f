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
        least_left = max(0.0, 1 - self.margin) if self.screened < self.vectors.shape[1] else 1.0
        maxima = floors.copy()
        # No column passes the bars of the padding.
        bars = np.full(floors.size + -floors.size % PANEL, np.inf, np.float32)
        bars[: floors.size] = least_left * floors
        own_error = self._screen.errors().max()
        for part, products, errors in self._screen.products(unit):
            _refit(products, errors + own_error, unit[part], self.vectors, self.contrasts, least_left, bars, maxima)
        return maxima

    def max_partial_r(self, unit: np.ndarray) -> np.ndarray:
        """Return each rearrangement's highest partial correlation among the unit columns, for a single contrast."""
        products = (self.vectors.reshape(-1, unit.shape[1]) @ unit.T).reshape(*self.vectors.shape[:2], len(unit))
        left = np.maximum(1 - np.square(products[:, 1:]).sum(axis=1), _LEAST_LEFT)
        return (products[:, 0] / np.sqrt(left)).max(axis=1)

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
def _squares(vectors: np.ndarray, column: np.ndarray) -> float:
    """Return the sum of a column's squared products with the vectors."""
    total = 0.0
    for part in range(len(vectors)):
        product = np.float32(0)
        for observation in range(column.size):
            product += vectors[part, observation] * column[observation]
        total += float(product) ** 2
    return total
