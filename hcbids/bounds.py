"""The ranges of numeric options, which hold on the command line and in Python alike."""

import math
from argparse import ArgumentTypeError
from typing import Any


class Number:
    """An argparse type that reads a number and checks its bounds."""

    def __init__(self, kind: type, lowest: float, highest: float = math.inf, above: bool = False) -> None:
        self.kind, self.lowest, self.highest, self.above = kind, lowest, highest, above

    def __call__(self, text: str) -> Any:
        try:
            value = self.kind(text)
        except ValueError:
            value = math.nan
        if not (self.lowest <= value <= self.highest and value != math.inf) or (self.above and value == self.lowest):
            kind = "a whole number" if self.kind is int else "a number"
            upper = f" to {self.highest}" if math.isfinite(self.highest) else ""
            raise ArgumentTypeError(f"'{text}' is not {kind} {'above' if self.above else 'from'} {self.lowest}{upper}")
        return value


COUNT = Number(int, 1)
POSITIVE = Number(float, 0, above=True)
SEED = Number(int, 0, 2**32 - 1)
ORDER = Number(int, 2, 1000)
VOLUMES = Number(int, 2)
PERMUTATIONS = Number(int, 0)
EDGE_PERMUTATIONS = Number(int, 0, 100_000)


def counts(text: str) -> tuple[int, ...]:
    """Read counts that are joined by slashes, as in 10/100."""
    return tuple(sorted(set(map(COUNT, text.split("/")))))


def by_condition(text: str) -> tuple[str, tuple[str, ...]]:
    """Read volumes or trials, and the names of any conditions after a colon."""
    mode, _, names = text.partition(":")
    if mode not in ("volumes", "trials"):
        raise ArgumentTypeError(f"'{mode}' is neither volumes, which is for blocks, nor trials, for brief events")
    return mode, tuple(filter(None, map(str.strip, names.split(","))))
