"""Reads a:b and spline(a) as names of variables. Nothing that a user wrote is ever run as code."""

import functools
import re
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from hcbids.bids.tables.reader import column_key
from hcbids.errors import HcbidsError, UsageError, collected_warnings, listing
from hcbids.evaluation.design.nuisance import Columns
from hcbids.evaluation.design.terms import Factor, Term
from hcbids.group.cohort.variables import Variables

_SPLINE = re.compile(r"spline\s*\((.*)\)", re.I | re.S)
_FEWEST_FOR_SPLINE = 4
_MOST_FACTORS = 4


class Named(NamedTuple):
    """A factor as it was written."""

    name: str
    is_spline: bool = False


def mentions(text: str, name: str) -> bool:
    """Say whether a term has a plain factor of this name."""
    return name in map(column_key, re.split(r"[:*]", text))


def factors_in(text: str, variables: Variables) -> list[Named]:
    """Split a term into factors that the variables have. A column whose own name looks like a term comes first."""

    @functools.cache
    def is_known(name: str) -> bool:
        try:
            with collected_warnings():
                variables.find(name)
        except HcbidsError:
            return column_key(name) in map(column_key, variables.columns)  # it is faulty, which its use will say
        return True

    found = _split(text, is_known) or [_plainest(part) for part in re.split(r"[:*]", text)]
    if len({column_key(factor.name) for factor in found}) < len(found):
        raise UsageError(f"'{text}' has a variable twice. For a curve, write spline({found[0].name}).")
    if len(found) > _MOST_FACTORS:
        raise UsageError(f"'{text}' has {len(found)} factors, and the most are {_MOST_FACTORS}.")
    return found


def _split(text: str, is_known: Callable[[str], bool]) -> list[Named]:
    """Return the factors with the longest first name under which all are known, or none."""
    ends = [len(text), *(mark.start() for mark in reversed(list(re.finditer(r"[:*]", text))))]
    for end in ends:
        first = next((factor for factor in _readings(text[:end]) if is_known(factor.name)), None)
        if first and end == len(text):
            return [first]
        if first and (rest := _split(text[end + 1 :], is_known)):
            return [first, *rest]
    return []


def _readings(part: str) -> list[Named]:
    part = part.strip()
    spline = _SPLINE.fullmatch(part)
    return [Named(part), Named(part.strip("`")), *([Named(spline[1].strip().strip("`"), True)] if spline else [])]


def _plainest(part: str) -> Named:
    """Read a factor of a term that has an unknown one, so that the message can name that."""
    return _readings(part)[-1]


def is_plain(factors: Sequence[Named]) -> bool:
    """Say whether these are one variable, and no product or spline."""
    return len(factors) == 1 and not factors[0].is_spline


def fitted_term(factors: Sequence[Named], values: Columns, levels: Mapping[str, Sequence[str]] | None = None) -> Term:
    """Fit a term's scales and knots to its variables' values. Categories are in alphabetical order, or as `levels`."""
    fitted = []
    for name, is_spline in factors:
        own = values[name]
        distinct = np.unique(own).tolist()
        if len(distinct) < 2:
            raise UsageError(f"'{name}' is {distinct[0]} for everyone, so it can be no part of a term. Leave it out.")
        if is_spline and (own.dtype.kind != "f" or len(distinct) < _FEWEST_FOR_SPLINE):
            raise UsageError(
                f"spline({name}) needs a number with {_FEWEST_FOR_SPLINE} values or more, and '{name}' has "
                f"{listing(distinct, 5)}. Write {name} alone."
            )
        is_number = own.dtype.kind == "f"
        fitted.append(
            Factor.of_numbers(name, own, is_spline) if is_number else Factor(name, (levels or {}).get(name, distinct))
        )
    return Term(fitted)


def empty_cell(term: Term, values: Columns) -> str:
    """Name a combination of the term's categories that nobody has, or in which one of its numbers does not vary."""
    size = len(values[term.factors[0].name])
    for levels in product(*(factor.levels for factor in term.categories)):
        pairs = list(zip(term.categories, levels, strict=True))
        inside = np.all([np.ones(size, bool), *(values[factor.name] == level for factor, level in pairs)], axis=0)
        cell = " and ".join(f"{factor.name} {level}" for factor, level in pairs)
        if not inside.any():
            return f"nobody has {cell}"
        if flat := [factor.name for factor in term.numbers if not np.ptp(values[factor.name][inside])]:
            return f"{flat[0]} does not vary among those with {cell}"
    return ""
