"""Finds the regions that a user has named."""

import difflib
import functools
from collections import defaultdict
from collections.abc import Callable, Sequence

from hcbids.bids.tables.reader import category_key, column_key, is_number, tidy, to_number
from hcbids.errors import UsageError, listing, option
from hcbids.group.cohort.value import Cohort
from hcbids.signals.atlases.networks import networks_of

# From the strictest on. A spreadsheet turns 007 into 7.
_SPELLINGS: list[Callable[[str], object]] = [
    tidy,
    category_key,
    lambda name: to_number(name) if is_number(name) else column_key(name).replace("_", ""),
]


class OtherRegions(UsageError):
    """The stated edges are of regions that this atlas or view does not have."""


class Names:
    """Some names, which are looked up however they are spelt, as long as that fits only one."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(dict.fromkeys(names))
        self._by_spelling = [defaultdict[object, list[str]](list) for _ in _SPELLINGS]
        for spell, found in zip(_SPELLINGS, self._by_spelling, strict=True):
            for name in self.names:
                found[spell(name)].append(name)

    def get(self, typed: str) -> str | None:
        """Return the name that is meant, or None."""
        matches = (found.get(spell(typed), []) for spell, found in zip(_SPELLINGS, self._by_spelling, strict=True))
        return next((match[0] for match in matches if len(match) == 1), None)

    def nearest(self, typed: str) -> list[str]:
        """List the three names that are most like a mistyped one."""
        ratio = functools.partial(_likeness, typed.casefold())
        return sorted(self.names, key=ratio, reverse=True)[:3]


def _likeness(typed: str, name: str) -> float:
    return difflib.SequenceMatcher(None, typed, name.casefold()).ratio()


class RegionNames:
    """The regions of a cohort's view, and those of its whole atlas."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        self._atlas = cohort.all_runs[0].atlas_regions
        self._regions = Names([*cohort.all_regions.names, *(() if cohort.all_regions.members else self._atlas.names)])

    def find(self, typed: str, where: str) -> str:
        """Return a region's own name, or refuse it with the nearest ones."""
        if name := self._regions.get(typed):
            return name
        cohort = self._cohort
        remedy = f"The nearest names are {listing(self._regions.nearest(typed))}."
        if cohort.all_regions.members and Names(self._atlas.names).get(typed):
            remedy = f"It is a region: leave out {option('networks')}."
        elif not cohort.all_regions.members and Names(networks_of(self._atlas, cohort.atlas).assigned).get(typed):
            remedy = f"It is a network: add {option('networks', True)}."
        raise OtherRegions(f"{where}: '{typed}' is not among the {cohort.nodes}. {remedy}")
