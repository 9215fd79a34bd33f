"""Which triples depend on each other, whether that is beyond their pairs, and what may cause it."""

from hcbids.group.questions.dependence.question import Dependence

__all__ = ["Dependence"]
