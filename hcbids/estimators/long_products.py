"""Products of many counts, with the exponent moved aside before it overflows. They take a single logarithm."""

import math
from typing import Any

import numpy as np

from hcbids.runtime.jit import helper
from hcbids.runtime.simd import convert, load, log, reinterpret, store

_LOG_2 = math.log(2)


@helper
def safe_factors(largest: int) -> int:
    """Say how many counts up to `largest` can be multiplied before float32 overflows."""
    return int(126 / math.log2(largest + 1))


@helper
def put_aside(product: Any, place: int, mantissas: np.ndarray, exponents: np.ndarray) -> None:
    """Store a product's mantissas, and add its exponents to those kept so far."""
    bits = reinterpret(product, np.int32)
    store(mantissas, place, reinterpret((bits & 0x007FFFFF) | 0x3F800000, np.float32))
    store(exponents, place, load(exponents, place) + ((bits >> 23) - 127))


@helper
def log_product(mantissas: np.ndarray, exponents: np.ndarray, place: int) -> Any:
    """Return the natural logarithms of the products that were put aside."""
    logs = convert(log(convert(load(mantissas, place), np.float64)), np.float64)
    return logs + convert(load(exponents, place), np.float64) * _LOG_2
